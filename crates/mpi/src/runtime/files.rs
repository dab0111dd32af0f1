//! A rank's calls on ordinary files, as calls of the simulation.

use throng_machine::{Machine, StorageOptions};
use throng_mpi_types::{Call, ErrorTarget};
use throng_process::interpose::storage::{self, FileUse, StorageHooks};

use crate::cx::Cx;
use crate::file::Demand;

const fn call(nth: u16, name: &'static str) -> Call {
    Call { id: u16::MAX - 16 - nth, name, needs_init: false }
}

static OPEN: Call = call(0, "open");
static METADATA: Call = call(1, "change a folder");
static READ: Call = call(2, "read");
static WRITE: Call = call(3, "write");
static SYNC: Call = call(4, "fsync");
static CLOSE: Call = call(5, "close");

/// Failures need this too: a rank that has died in its computation must not go on to write a checkpoint.
pub fn watch(machine: &Machine, options: &StorageOptions, may_fail: bool) -> Result<(), String> {
    if machine.storage().is_some() || options.discard_writes || may_fail {
        let hooks = StorageHooks { call: file_call, owe, discards_writes: options.discard_writes };
        storage::start(hooks).map_err(|error| error.to_string())?;
    }
    Ok(())
}

fn owe(what: FileUse, bytes: u64) {
    let Some(mut cx) = Cx::of_running_rank() else { return };
    cx.note_use(what);
    if cx.machine.storage().is_some() && bytes > 0 {
        let rank = cx.current;
        *cx.files.storage.owed.entry(rank).or_default() += bytes;
    }
}

fn file_call(what: FileUse, site: usize, real: &mut dyn FnMut() -> u64) {
    let Some(mut cx) = Cx::of_running_rank().filter(|cx| cx.thread().call.is_none() && cx.may_suspend())
    else {
        real();
        return;
    };
    if cx.machine.storage().is_none() {
        // The call keeps its time on the host.
        crate::enter(&OPEN, 0, ErrorTarget::None, |_| Ok(()));
        real();
        return cx.note_use(what);
    }
    let call = match what {
        FileUse::Open => &OPEN,
        FileUse::Metadata => &METADATA,
        FileUse::Read => &READ,
        FileUse::Write { .. } => &WRITE,
        FileUse::Sync(_) => &SYNC,
        FileUse::Close(_) => &CLOSE,
    };
    crate::enter(call, site, ErrorTarget::None, |cx| {
        let rank = cx.current;
        if let Some(owed) = cx.files.storage.owed.remove(&rank) {
            cx.use_storage(Demand::Transfer(owed));
        }
        match what {
            FileUse::Open | FileUse::Metadata => cx.use_storage(Demand::Open),
            FileUse::Write { bytes, .. } => cx.use_storage(Demand::Transfer(bytes)),
            FileUse::Sync(_) => cx.use_storage(Demand::Transfer(0)),
            FileUse::Read | FileUse::Close(_) => {}
        }
        // Finding the end of a file is free.
        if let (read @ 1.., FileUse::Read) = (real(), what) {
            cx.use_storage(Demand::Transfer(read));
        }
        cx.note_use(what);
        Ok(())
    });
}

impl Cx {
    fn note_use(&mut self, what: FileUse) {
        match what {
            FileUse::Write { fd, .. } => self.note_written(fd.into()),
            FileUse::Sync(fd) | FileUse::Close(fd) => self.note_saved(fd.into()),
            FileUse::Open | FileUse::Metadata | FileUse::Read => {}
        }
    }
}
