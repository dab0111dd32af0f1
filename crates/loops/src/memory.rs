//! The program's memory, with the interpreter's stores laid over it.

use smallvec::SmallVec;

use crate::value::{Value, mask};

/// Reads one to eight bytes of the program's memory. `None` if they are not mapped.
pub type Peek = fn(u64, u8) -> Option<u64>;

/// A loop that stores to, or loads from, more places than these is at work.
const MOST_STORES: usize = 192;
const MOST_LOADS: usize = 8192;
/// A load is looked for among this many before it.
const RECENT: usize = 16;

/// Some bytes of memory, and what they held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Word {
    pub address: u64,
    pub width: u8,
    pub bits: u64,
}

#[derive(Clone, Copy)]
pub struct Cell {
    pub address: u64,
    pub width: u8,
    pub value: Value,
}

impl Cell {
    pub fn overlaps(&self, address: u64, width: u8) -> bool {
        self.address < address.saturating_add(width.into()) && address < self.address + u64::from(self.width)
    }

    fn byte(&self, address: u64) -> Value {
        let bits = self.value.bits >> (8 * (address - self.address)) & 0xff;
        self.value.derive(bits, self.value.trend.scrambled())
    }
}

pub struct Overlay {
    pub peek: Peek,
    /// None overlaps another.
    pub cells: SmallVec<[Cell; 16]>,
    /// What was loaded from the real memory.
    pub loads: SmallVec<[Word; 16]>,
}

impl Overlay {
    pub fn new(peek: Peek) -> Overlay {
        Overlay { peek, cells: SmallVec::new(), loads: SmallVec::new() }
    }

    fn load_real(&mut self, address: u64, width: u8) -> Option<Value> {
        let word = Word { address, width, bits: (self.peek)(address, width)? };
        if !self.loads.iter().rev().take(RECENT).any(|known| *known == word) {
            self.loads.push(word);
        }
        (self.loads.len() <= MOST_LOADS).then_some(Value::steady(word.bits))
    }

    pub fn load(&mut self, address: u64, width: u8) -> Option<Value> {
        match self.cells.iter().find(|cell| cell.overlaps(address, width)) {
            None => self.load_real(address, width),
            Some(cell) if cell.address == address && cell.width >= width => Some(cell.value.narrowed(width)),
            Some(_) => (0..u64::from(width)).try_fold(Value::steady(0), |low, at| {
                let address = address.checked_add(at)?;
                let byte = match self.cells.iter().find(|cell| cell.overlaps(address, 1)) {
                    Some(cell) => cell.byte(address),
                    None => self.load_real(address, 1)?,
                };
                Some(low.join(byte, low.bits | byte.bits << (8 * at), low.trend.max(byte.trend)))
            }),
        }
    }

    pub fn store(&mut self, address: u64, width: u8, value: Value) -> Option<()> {
        let end = address.checked_add(width.into())?;
        while let Some(at) = self.cells.iter().position(|cell| cell.overlaps(address, width)) {
            let old = self.cells.swap_remove(at);
            let bytes = old.address..old.address + u64::from(old.width);
            let kept = bytes.filter(|byte| !(address..end).contains(byte));
            self.cells.extend(kept.map(|address| Cell { address, width: 1, value: old.byte(address) }));
        }
        self.cells.push(Cell { address, width, value: Value { bits: value.bits & mask(width), ..value } });
        (self.cells.len() <= MOST_STORES).then_some(())
    }
}
