//! The members' contributions, packed into one run of bytes.

use serde::{Deserialize, Serialize};

use crate::objects::buffer::Buffer;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Row {
    /// The member that gave it, or a node of the reduction tree.
    key: u64,
    start: usize,
    len: usize,
    /// A row of pieces of unequal size starts with a table of where each ends.
    has_table: bool,
}

const TABLE_ENTRY: usize = size_of::<usize>();

#[derive(Default)]
pub struct Rows {
    pub(super) index: Vec<Row>,
    pub(super) bytes: Vec<u8>,
}

impl Rows {
    pub(super) fn push(&mut self, key: u64, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.index.push(Row { key, start, len: self.bytes.len() - start, has_table: false });
    }

    /// Adds a row with one piece for each member of one instance.
    pub(super) fn push_pieces(
        &mut self,
        key: u64,
        pieces: impl ExactSizeIterator<Item = Buffer>,
        even: bool,
    ) {
        self.push(key, |bytes| {
            let table = bytes.len();
            bytes.resize(table + if even { 0 } else { pieces.len() * TABLE_ENTRY }, 0);
            let data = bytes.len();
            for (position, piece) in pieces.enumerate() {
                piece.pack(bytes);
                if !even {
                    let end = (bytes.len() - data).to_ne_bytes();
                    bytes[table + position * TABLE_ENTRY..][..TABLE_ENTRY].copy_from_slice(&end);
                }
            }
        });
        self.index.last_mut().expect("a row was just added").has_table = !even;
    }

    pub(super) fn append(&mut self, index: &[Row], bytes: &[u8]) {
        let shift = self.bytes.len();
        self.index.extend(index.iter().map(|row| Row { start: row.start + shift, ..*row }));
        self.bytes.extend_from_slice(bytes);
    }

    /// Puts the index in the members' order; with `compact`, the bytes too.
    pub(super) fn sort(&mut self, compact: bool) {
        if self.index.is_sorted_by_key(|row| row.key) {
            return;
        }
        self.index.sort_unstable_by_key(|row| row.key);
        if compact {
            let mut bytes = Vec::with_capacity(self.bytes.len());
            for row in &mut self.index {
                let start = std::mem::replace(&mut row.start, bytes.len());
                bytes.extend_from_slice(&self.bytes[start..][..row.len]);
            }
            self.bytes = bytes;
        }
    }

    /// The length that all rows have, if they have the same.
    pub(super) fn common_len(&self) -> Option<usize> {
        self.index.first().map(|first| first.len).filter(|len| self.index.iter().all(|row| row.len == *len))
    }

    fn row(&self, member: u32) -> Option<&Row> {
        let key = u64::from(member);
        let direct = self.index.get(member as usize).filter(|row| row.key == key);
        direct.or_else(|| self.index.binary_search_by_key(&key, |row| row.key).ok().map(|at| &self.index[at]))
    }

    /// What a member gave.
    pub fn of(&self, member: u32) -> &[u8] {
        self.row(member).map_or(&[], |row| &self.bytes[row.start..][..row.len])
    }

    /// What a member gave for the `position`th of this instance's `pieces` members.
    pub(super) fn piece(&self, member: u32, position: usize, pieces: usize) -> &[u8] {
        let Some(row) = self.row(member) else { return &[] };
        let bytes = &self.bytes[row.start..][..row.len];
        if !row.has_table {
            return &bytes[row.len / pieces * position..][..row.len / pieces];
        }
        let (table, data) = bytes.split_at(pieces * TABLE_ENTRY);
        let end =
            |position: usize| bytemuck::pod_read_unaligned(&table[position * TABLE_ENTRY..][..TABLE_ENTRY]);
        &data[position.checked_sub(1).map_or(0, end)..end(position)]
    }

    /// What each member gave, in the members' order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        self.index.iter().map(|row| &self.bytes[row.start..][..row.len])
    }

    pub(super) fn keyed(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.index.iter().map(|row| row.key).zip(self.iter())
    }
}
