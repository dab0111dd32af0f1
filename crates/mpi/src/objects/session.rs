//! Sessions: a way to use MPI without `MPI_Init`.

use throng_mpi_types::{ErrhandlerId, MpiResult, SessionId, ThreadLevel, mpi_error};

use crate::sim::Sim;

pub struct Session {
    pub errhandler: ErrhandlerId,
    pub thread_level: ThreadLevel,
}

impl Sim {
    pub fn open_session(&mut self, session: Session) -> MpiResult<SessionId> {
        self.hold_errhandler(session.errhandler);
        self.rank_mut().settings_mut().sessions += 1;
        self.sessions.insert(self.current, session).map(SessionId::User)
    }

    pub fn session(&mut self, id: SessionId) -> MpiResult<&mut Session> {
        let found =
            if let SessionId::User(slot) = id { self.sessions.get_mut(self.current, slot) } else { None };
        found.ok_or_else(|| {
            mpi_error!(Session, "invalid session: it is null, was finalized, or was never made")
        })
    }

    pub fn close_session(&mut self, id: SessionId) -> MpiResult<()> {
        let errhandler = self.session(id)?.errhandler;
        self.release_errhandler(errhandler);
        self.rank_mut().settings_mut().sessions -= 1;
        if let SessionId::User(slot) = id {
            self.sessions.remove(self.current, slot);
        }
        Ok(())
    }
}
