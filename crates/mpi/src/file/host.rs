//! The host's files. An instance has one descriptor for each, however many ranks have it open, and
//! keeps a bounded number of descriptors, so that every rank may also have a file of its own.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::rc::{Rc, Weak};

use rustc_hash::FxHashMap;
use throng_mpi_types::{AccessMode, ErrorClass, MpiError, MpiResult, mpi_error};

/// A quarter of the usual limit on a process's descriptors. The program needs some too.
const MOST_DESCRIPTORS: usize = 256;

fn failure(action: &str, path: &Path, error: &io::Error) -> MpiError {
    let class = match error.kind() {
        ErrorKind::NotFound => ErrorClass::NoSuchFile,
        ErrorKind::AlreadyExists => ErrorClass::FileExists,
        ErrorKind::PermissionDenied => ErrorClass::Access,
        ErrorKind::ReadOnlyFilesystem => ErrorClass::ReadOnly,
        ErrorKind::StorageFull => ErrorClass::NoSpace,
        ErrorKind::QuotaExceeded => ErrorClass::Quota,
        ErrorKind::ResourceBusy | ErrorKind::ExecutableFileBusy => ErrorClass::FileInUse,
        ErrorKind::InvalidFilename | ErrorKind::IsADirectory | ErrorKind::NotADirectory => {
            ErrorClass::BadFile
        }
        _ => ErrorClass::Io,
    };
    MpiError::new(class, format_args!("cannot {action} {}: {error}", path.display()))
}

pub fn delete(path: &Path) -> MpiResult<()> {
    fs::remove_file(path).map_err(|error| failure("delete", path, &error))
}

/// Creates the file unless it is there, which `exclusive` makes an error.
pub fn create(path: &Path, exclusive: bool, permissions: u32) -> MpiResult<()> {
    match OpenOptions::new().write(true).create_new(true).mode(permissions).open(path) {
        Err(error) if exclusive || error.kind() != ErrorKind::AlreadyExists => {
            Err(failure("create", path, &error))
        }
        _ => Ok(()),
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Identity {
    /// Absolute, since the program may change directory.
    path: PathBuf,
    inode: u64,
    read: bool,
    write: bool,
}

#[derive(Default)]
struct Registry {
    known: FxHashMap<Identity, Weak<HostFile>>,
    /// Those with a descriptor, oldest first.
    open: VecDeque<Weak<HostFile>>,
    discards_writes: bool,
}

#[derive(Default)]
pub struct Descriptors(Rc<RefCell<Registry>>);

impl Descriptors {
    pub fn discard_writes(&self, discards: bool) {
        self.0.borrow_mut().discards_writes = discards;
    }

    pub fn open(&self, path: &Path, mode: AccessMode) -> MpiResult<Rc<HostFile>> {
        let failed = |error| failure("open", path, &error);
        let metadata = fs::metadata(path).map_err(failed)?;
        if metadata.is_dir() {
            return Err(failed(ErrorKind::IsADirectory.into()));
        }
        let identity = Identity {
            path: std::path::absolute(path).map_err(failed)?,
            inode: metadata.ino(),
            read: !mode.write_only,
            write: !mode.read_only,
        };
        if let Some(known) = self.0.borrow().known.get(&identity).and_then(Weak::upgrade) {
            return Ok(known);
        }
        let (descriptor, written, registry) = (RefCell::default(), Cell::new(false), self.0.clone());
        let file = Rc::new(HostFile { identity: identity.clone(), descriptor, written, registry });
        self.0.borrow_mut().known.insert(identity, Rc::downgrade(&file));
        file.with("open", |_| Ok(()))?;
        Ok(file)
    }
}

pub struct HostFile {
    identity: Identity,
    descriptor: RefCell<Option<fs::File>>,
    /// Since the last sync.
    written: Cell<bool>,
    registry: Rc<RefCell<Registry>>,
}

impl Drop for HostFile {
    fn drop(&mut self) {
        let mut registry = self.registry.borrow_mut();
        registry.known.remove(&self.identity);
        if self.descriptor.get_mut().is_some() {
            registry.open.retain(|file| file.strong_count() != 0);
        }
    }
}

impl HostFile {
    pub fn path(&self) -> &Path {
        &self.identity.path
    }

    fn with<T>(self: &Rc<Self>, action: &str, work: impl FnOnce(&fs::File) -> io::Result<T>) -> MpiResult<T> {
        let mut descriptor = self.descriptor.borrow_mut();
        let result = match &mut *descriptor {
            Some(descriptor) => work(descriptor),
            None => self.reopen().and_then(|opened| work(descriptor.insert(opened))),
        };
        result.map_err(|error| failure(action, self.path(), &error))
    }

    fn reopen(self: &Rc<Self>) -> io::Result<fs::File> {
        let Identity { path, inode, read, write } = &self.identity;
        let opened = OpenOptions::new().read(*read).write(*write).open(path)?;
        if opened.metadata()?.ino() != *inode {
            return Err(io::Error::other("another file has taken its name"));
        }
        let open = &mut self.registry.borrow_mut().open;
        if open.len() >= MOST_DESCRIPTORS
            && let Some(oldest) = open.pop_front().and_then(|file| file.upgrade())
        {
            oldest.descriptor.take();
        }
        open.push_back(Rc::downgrade(self));
        Ok(opened)
    }

    /// Reads until `into` is full or the file ends. Returns how many bytes.
    pub fn read(self: &Rc<Self>, at: u64, into: &mut [u8]) -> MpiResult<usize> {
        self.with("read", |file| {
            let mut filled = 0;
            while filled < into.len() {
                match file.read_at(&mut into[filled..], at + filled as u64) {
                    Ok(0) => break,
                    Ok(len) => filled += len,
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(filled)
        })
    }

    pub fn write(self: &Rc<Self>, at: u64, bytes: &[u8]) -> MpiResult<()> {
        self.written.set(true);
        if self.registry.borrow().discards_writes {
            let end = at + bytes.len() as u64;
            let lengthen = |file: &fs::File| match file.metadata()? {
                found if found.is_file() && found.len() < end => file.write_all_at(&[0], end - 1),
                _ => Ok(()),
            };
            return self.with("write", lengthen);
        }
        self.with("write", |file| file.write_all_at(bytes, at))
    }

    pub fn size(self: &Rc<Self>) -> MpiResult<u64> {
        self.with("measure", |file| Ok(file.metadata()?.len()))
    }

    pub fn set_size(self: &Rc<Self>, size: u64) -> MpiResult<()> {
        self.written.set(true);
        self.with("resize", |file| file.set_len(size))
    }

    /// Reserves storage for the first `size` bytes, and keeps what is there.
    pub fn preallocate(self: &Rc<Self>, size: u64) -> MpiResult<()> {
        if size == 0 {
            return Ok(());
        }
        self.written.set(true);
        self.with("preallocate", |file| {
            let descriptor = std::os::fd::AsRawFd::as_raw_fd(file);
            // SAFETY: the descriptor is open, and the call touches no memory of ours.
            match unsafe { libc::posix_fallocate(descriptor, 0, size as i64) } {
                0 => Ok(()),
                code => Err(io::Error::from_raw_os_error(code)),
            }
        })
    }

    pub fn sync(self: &Rc<Self>) -> MpiResult<()> {
        if !self.written.get() {
            return Ok(());
        }
        self.with("sync", |file| match file.sync_data() {
            // A device such as /dev/null has nothing to sync.
            Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
            result => result,
        })?;
        self.written.set(false);
        Ok(())
    }
}

/// An offset that the host accepts.
pub fn checked_offset(offset: Option<i64>) -> MpiResult<u64> {
    let offset = offset.and_then(|offset| u64::try_from(offset).ok());
    offset.ok_or_else(|| mpi_error!(Arg, "the position in the file is negative or does not fit in 63 bits"))
}
