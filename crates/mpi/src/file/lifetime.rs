//! Opening and closing a file together.

use std::path::Path;

use throng_mpi_types::{AccessMode, CommId, FileId, MpiResult, mpi_error};

use super::arbiter::Arbiter;
use super::{Demand, File, host};
use crate::cx::Cx;
use crate::objects::info::Info;

fn check_mode(mode: AccessMode) -> MpiResult<AccessMode> {
    let fault = if u8::from(mode.read_only) + u8::from(mode.write_only) + u8::from(mode.read_write) != 1 {
        "needs exactly one of MPI_MODE_RDONLY, MPI_MODE_WRONLY and MPI_MODE_RDWR"
    } else if mode.read_only && (mode.create || mode.exclusive) {
        "cannot have MPI_MODE_CREATE or MPI_MODE_EXCL with MPI_MODE_RDONLY"
    } else if mode.read_write && mode.sequential {
        "cannot have MPI_MODE_SEQUENTIAL with MPI_MODE_RDWR"
    } else {
        return Ok(mode);
    };
    Err(mpi_error!(Amode, "the access mode {fault}"))
}

/// A hint that cannot be understood is ignored, as the standard says.
fn permissions(hints: &Info) -> u32 {
    hints.get("file_perm").and_then(|octal| u32::from_str_radix(octal, 8).ok()).unwrap_or(0o666)
}

impl Cx {
    /// It succeeds for all members or for none.
    pub fn open_file(
        &mut self,
        parent: CommId,
        path: &Path,
        mode: AccessMode,
        hints: &Info,
    ) -> MpiResult<FileId> {
        if self.objects.comm(parent)?.0.remote.is_some() {
            return Err(mpi_error!(Comm, "a file cannot be opened on an intercommunicator"));
        }
        self.check_same(parent, "access mode", check_mode(mode))?;
        if mode.create {
            self.on_first(parent, |_| host::create(path, mode.exclusive, permissions(hints)))?;
        }
        let comm = self.private_copy(parent)?;
        self.use_storage(Demand::Open);
        let opened = self.add_file(comm, path, mode);
        let arbiter = self.first_unless_any_failed(comm, opened.clone());
        let id = opened.map(FileId::User);
        let slot = arbiter.inspect_err(|_| self.forget_file(id.clone().unwrap_or_default(), comm))?;
        let (id, world_rank) = (id?, self.objects.comm(comm)?.0.local.world_rank(0));
        self.file(id)?.arbiter = Arbiter { world_rank, slot };
        self.objects.file_opened(id);
        Ok(id)
    }

    #[inline(never)]
    fn add_file(&mut self, comm: CommId, path: &Path, mode: AccessMode) -> MpiResult<u32> {
        let host = self.files.descriptors.open(path, mode)?;
        let pointer = if mode.append { host.size()? } else { 0 };
        let (owner, view, arbiter) = (self.current, self.files.bytes_view.clone(), Arbiter::default());
        let file = File {
            host,
            mode,
            comm,
            arbiter,
            view,
            atomic: false,
            pointer,
            shared_pointer: pointer,
            split: None,
        };
        self.files.handles.insert(owner, file)
    }

    fn forget_file(&mut self, id: FileId, comm: CommId) {
        let owner = self.current;
        if let FileId::User(slot) = id {
            self.files.handles.remove(owner, slot);
        }
        self.objects.release_comm(comm);
    }

    pub fn close_file(&mut self, id: FileId) -> MpiResult<()> {
        let file = self.file(id)?;
        file.check_no_split()?;
        let (comm, delete) = (file.comm, file.mode.delete_on_close);
        self.synchronise(comm)?;
        if delete {
            self.on_first(comm, |cx| host::delete(cx.file(id)?.host.path()))?;
        }
        self.note_saved(super::number_of(id));
        self.objects.file_closed(id);
        self.forget_file(id, comm);
        Ok(())
    }
}
