//! The memory of a shared window: on the heap if all members run here, else a file that instances map.

use std::fs::{self, OpenOptions};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

use memmap2::MmapRaw;
use throng_mpi_types::Address;

use super::{Exposed, Flavor};
use crate::objects::allocation::Allocation;
use crate::objects::info::Info;

/// A member's size and displacement unit.
pub type Part = (i64, i32);

pub struct Segment {
    start: Address,
    /// With each member's offset.
    parts: Vec<(i64, Part)>,
    backing: Backing,
}

enum Backing {
    Heap { _memory: Allocation },
    File { _mapping: MmapRaw, name: Name, identity: u64 },
}

/// A file's name, which goes as soon as every instance has opened the file.
struct Name(PathBuf);

impl Name {
    fn remove(&self) {
        // Each instance tries, and the first succeeds.
        let _ = fs::remove_file(&self.0);
    }
}

impl Drop for Name {
    fn drop(&mut self) {
        self.remove();
    }
}

fn map_file(token: u64, bytes: i64) -> io::Result<(Address, Backing)> {
    let name = Name(format!("/dev/shm/throng-window-{token:016x}").into());
    let file =
        OpenOptions::new().read(true).write(true).create(true).truncate(false).mode(0o600).open(&name.0)?;
    // Reserving the space now turns a later SIGBUS into an error.
    // SAFETY: the descriptor is open, and the call touches no memory.
    match unsafe { libc::posix_fallocate(file.as_raw_fd(), 0, bytes.max(1)) } {
        0 => {}
        error => return Err(io::Error::from_raw_os_error(error)),
    }
    let (mapping, status) = (MmapRaw::map_raw(&file)?, file.metadata()?);
    let host = fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let identity = rustc_hash::FxBuildHasher.hash_one((host, status.dev(), status.ino()));
    Ok((
        Address(mapping.as_mut_ptr().expose_provenance()),
        Backing::File { _mapping: mapping, name, identity },
    ))
}

impl Segment {
    /// Names a file that no other window or run uses.
    pub fn fresh_token() -> u64 {
        RandomState::new().hash_one(std::process::id())
    }

    /// Lays the parts end to end. Instances that give the same token share the memory.
    pub fn new(
        members: impl Iterator<Item = Part>,
        token: Option<u64>,
        hints: &Info,
    ) -> Result<Segment, String> {
        let mut total = 0i64;
        let mut place = |size: i64| {
            let offset = total;
            total = total.saturating_add(size);
            offset
        };
        let parts = members.map(|part| (place(part.0), part)).collect();
        let (start, backing) = match token {
            Some(token) => map_file(token, total).map_err(|error| {
                format!("cannot share {total} bytes between instances in /dev/shm: {error}")
            })?,
            None => {
                let memory =
                    Allocation::new(total as usize, hints).map_err(|error| error.cause().to_owned())?;
                (memory.start(), Backing::Heap { _memory: memory })
            }
        };
        Ok(Segment { start, parts, backing })
    }

    /// Equal on two instances only if they really share the memory.
    pub fn identity(&self) -> u64 {
        if let Backing::File { identity, .. } = self.backing { identity } else { 0 }
    }

    pub fn contains(&self, address: Address) -> bool {
        let bytes = self.parts.last().map_or(0, |(offset, (size, _))| offset + size);
        address.0.wrapping_sub(self.start.0) < bytes as usize
    }

    pub fn forget_name(&self) {
        if let Backing::File { name, .. } = &self.backing {
            name.remove();
        }
    }

    pub fn first_with_memory(&self) -> Option<u32> {
        let first = self.parts.partition_point(|(offset, (size, _))| offset + size == 0);
        (first < self.parts.len()).then_some(first as u32)
    }

    pub fn part(self: &std::rc::Rc<Segment>, member: u32) -> Exposed {
        let (offset, (size, unit)) = self.parts[member as usize];
        Exposed { base: self.start.offset(offset), size, unit, flavor: Flavor::Shared(self.clone()) }
    }
}
