//! Sessions: a way to use MPI without `MPI_Init`.

use throng_mpi_types::{ErrhandlerId, MpiResult, SessionId, ThreadLevel, mpi_error};

use crate::objects::Objects;

pub struct Session {
    pub errhandler: ErrhandlerId,
    pub thread_level: ThreadLevel,
}

impl Objects {
    pub fn open_session(&mut self, session: Session) -> MpiResult<SessionId> {
        self.hold_errhandler(session.errhandler);
        self.settings_mut().sessions += 1;
        self.sessions.insert(self.owner, session).map(SessionId::User)
    }

    /// While a session is open, calls need no `MPI_Init`.
    pub fn has_session(&self) -> bool {
        self.settings().is_some_and(|settings| settings.sessions > 0)
    }

    pub fn session(&mut self, id: SessionId) -> MpiResult<&mut Session> {
        let found =
            if let SessionId::User(slot) = id { self.sessions.get_mut(self.owner, slot) } else { None };
        found.ok_or_else(|| {
            mpi_error!(Session, "invalid session: it is null, was finalized, or was never made")
        })
    }

    pub fn close_session(&mut self, id: SessionId) -> MpiResult<()> {
        let errhandler = self.session(id)?.errhandler;
        self.release_errhandler(errhandler);
        self.settings_mut().sessions -= 1;
        if let SessionId::User(slot) = id {
            self.sessions.remove(self.owner, slot);
        }
        Ok(())
    }
}
