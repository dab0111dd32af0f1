//! What happens when a call fails.

use std::mem::{Discriminant, discriminant};

use rustc_hash::FxHashMap;
use throng_mpi_types::{
    Call, CommId, ErrhandlerFunction, ErrhandlerId, ErrorCode, ErrorTarget, FileId, MpiError, MpiResult,
    WinId, mpi_error,
};

use crate::cx::Cx;
use crate::objects::Objects;
use crate::objects::table::Table;
use crate::sched::LocalRank;

struct UserHandler {
    kind: Discriminant<ErrorTarget>,
    function: ErrhandlerFunction,
    /// The program's handles, and the objects that have it.
    holders: u32,
}

#[derive(Default)]
pub struct Errhandlers {
    defined: Table<UserHandler>,
    /// By owner: every open file, and the null file once it has been given a handler.
    of_files: FxHashMap<(LocalRank, FileId), ErrhandlerId>,
    /// By owner: every window.
    of_windows: FxHashMap<(LocalRank, WinId), ErrhandlerId>,
}

#[cold]
pub fn invalid_window(id: WinId) -> MpiError {
    match id {
        WinId::Null => mpi_error!(Win, "invalid window: it is MPI_WIN_NULL"),
        _ => mpi_error!(Win, "invalid window: it was freed, or never made"),
    }
}

/// Hands the error to the object's handler, and gives what the call then returns.
pub fn raise(cx: &mut Cx, call: &'static Call, target: ErrorTarget, error: MpiError) -> ErrorCode {
    if let ErrorCode::Class(class) = error.code() {
        cx.objects.remember_error(class, format!("{}: {}", call.name, error.cause()));
    }
    cx.invoke_errhandler(target, &error)
}

impl Objects {
    /// For objects of the same kind as `example`.
    pub fn new_errhandler(
        &mut self,
        example: ErrorTarget,
        function: ErrhandlerFunction,
    ) -> MpiResult<ErrhandlerId> {
        if function.is_null() {
            return Err(mpi_error!(Arg, "the error handler's function is null"));
        }
        let handler = UserHandler { kind: discriminant(&example), function, holders: 1 };
        self.errhandlers.defined.insert(self.owner, handler).map(ErrhandlerId::User)
    }

    fn user_handler(&mut self, id: ErrhandlerId) -> Option<&mut UserHandler> {
        let ErrhandlerId::User(slot) = id else { return None };
        self.errhandlers.defined.get_mut(self.owner, slot)
    }

    /// Whether the handler exists and, if an object is given, suits that kind of object.
    pub fn check_errhandler(&mut self, id: ErrhandlerId, object: Option<ErrorTarget>) -> MpiResult<()> {
        if matches!(id, ErrhandlerId::AreFatal | ErrhandlerId::Return | ErrhandlerId::Abort) {
            return Ok(());
        }
        match self.user_handler(id) {
            Some(handler) if object.is_none_or(|object| discriminant(&object) == handler.kind) => Ok(()),
            Some(_) => Err(mpi_error!(Arg, "the error handler was made for another kind of object")),
            None => Err(mpi_error!(Arg, "invalid error handler: it is null, was freed, or was never made")),
        }
    }

    pub fn hold_errhandler(&mut self, id: ErrhandlerId) -> ErrhandlerId {
        if let Some(handler) = self.user_handler(id) {
            handler.holders += 1;
        }
        id
    }

    pub fn release_errhandler(&mut self, id: ErrhandlerId) {
        if let (ErrhandlerId::User(slot), Some(handler)) = (id, self.user_handler(id)) {
            handler.holders -= 1;
            if handler.holders == 0 {
                self.errhandlers.defined.remove(self.owner, slot);
            }
        }
    }

    /// `Null` if a communicator or window has never been given one.
    pub fn errhandler_of(&mut self, object: ErrorTarget) -> MpiResult<ErrhandlerId> {
        match object {
            ErrorTarget::None => Ok(ErrhandlerId::Null),
            ErrorTarget::Comm(comm) => {
                Ok(self.comm_settings(comm)?.map_or(ErrhandlerId::Null, |set| set.errhandler))
            }
            ErrorTarget::Win(win) => self
                .errhandlers
                .of_windows
                .get(&(self.owner, win))
                .copied()
                .ok_or_else(|| invalid_window(win)),
            ErrorTarget::Session(session) => Ok(self.session(session)?.errhandler),
            ErrorTarget::File(file) => match self.errhandlers.of_files.get(&(self.owner, file)) {
                Some(handler) => Ok(*handler),
                None if file == FileId::Null => Ok(ErrhandlerId::Return),
                None => Err(mpi_error!(File, "invalid file: it was closed, or never opened")),
            },
        }
    }

    pub fn set_errhandler(&mut self, object: ErrorTarget, id: ErrhandlerId) -> MpiResult<()> {
        let previous = self.errhandler_of(object)?;
        self.check_errhandler(id, Some(object))?;
        match object {
            ErrorTarget::None => unreachable!("a handler is set on an object"),
            ErrorTarget::Comm(comm) => self.comm_settings_mut(comm)?.errhandler = id,
            ErrorTarget::Win(win) => _ = self.errhandlers.of_windows.insert((self.owner, win), id),
            ErrorTarget::Session(session) => self.session(session)?.errhandler = id,
            ErrorTarget::File(file) => _ = self.errhandlers.of_files.insert((self.owner, file), id),
        }
        self.hold_errhandler(id);
        self.release_errhandler(previous);
        Ok(())
    }

    /// A new file starts with the null file's handler.
    pub fn file_opened(&mut self, file: FileId) {
        let inherited =
            self.errhandler_of(ErrorTarget::File(FileId::Null)).expect("the null file has a handler");
        self.hold_errhandler(inherited);
        self.errhandlers.of_files.insert((self.owner, file), inherited);
    }

    pub fn file_closed(&mut self, file: FileId) {
        if let Some(handler) = self.errhandlers.of_files.remove(&(self.owner, file)) {
            self.release_errhandler(handler);
        }
    }

    pub fn window_created(&mut self, win: WinId) {
        self.errhandlers.of_windows.insert((self.owner, win), ErrhandlerId::Null);
    }

    pub fn window_freed(&mut self, win: WinId) {
        if let Some(handler) = self.errhandlers.of_windows.remove(&(self.owner, win)) {
            self.release_errhandler(handler);
        }
    }

    /// An object that is invalid or was never given a handler defers to the world, as in MPICH.
    /// An error of no object goes to `MPI_COMM_SELF` first, as MPI-4 asks.
    fn responsible(&mut self, target: ErrorTarget) -> Option<(ErrorTarget, ErrhandlerId)> {
        let stand_in = match target {
            ErrorTarget::File(_) => ErrorTarget::File(FileId::Null),
            _ if self.errhandler_of(target).is_ok() && target != ErrorTarget::None => target,
            _ => ErrorTarget::Comm(CommId::Alone),
        };
        [target, stand_in, ErrorTarget::Comm(CommId::World)].into_iter().find_map(|object| {
            let handler = self.errhandler_of(object).ok()?;
            (handler != ErrhandlerId::Null).then_some((object, handler))
        })
    }
}

impl Cx {
    /// Gives the code, which as in MPICH the program's handler may have changed.
    pub fn invoke_errhandler(&mut self, target: ErrorTarget, error: &MpiError) -> ErrorCode {
        let (object, handler) = self.objects.responsible(target).unwrap_or((target, ErrhandlerId::AreFatal));
        if let Some(&mut UserHandler { function, .. }) = self.objects.user_handler(handler) {
            self.call_back(function, (object, error.code()))
        } else if handler == ErrhandlerId::Return {
            error.code()
        } else {
            let text = match error.code() {
                ErrorCode::Class(_) => None,
                other => self.objects.error_text(other).ok().filter(|text| !text.is_empty()),
            };
            self.fatal(format_args!("{error}{}", text.map(|text| format!(": {text}")).unwrap_or_default()));
        }
    }
}
