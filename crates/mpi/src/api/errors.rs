//! Error handlers, classes, codes and strings.

use throng_mpi_types::{
    CommId, ErrhandlerFunction, ErrhandlerId, ErrorCode, ErrorTarget, FileId, LastUsedCode, MpiError,
    MpiResult, Ptr, SessionId, Text, WinId, mpi_error,
};

use crate::cx::Cx;

fn get(cx: &mut Cx, object: ErrorTarget, errhandler: Ptr<ErrhandlerId>) -> MpiResult<()> {
    match cx.objects.errhandler_of(object)? {
        ErrhandlerId::Null => errhandler.set(ErrhandlerId::AreFatal),
        handler => errhandler.set(cx.objects.hold_errhandler(handler)),
    }
}

fn call(cx: &mut Cx, object: ErrorTarget, code: ErrorCode) -> MpiResult<()> {
    cx.objects.errhandler_of(object)?;
    cx.invoke_errhandler(object, &MpiError::with_code(code, "the program raised an error"));
    Ok(())
}

pub(super) fn set_errhandler(cx: &mut Cx, object: ErrorTarget, errhandler: ErrhandlerId) -> MpiResult<()> {
    cx.objects.set_errhandler(object, errhandler)?;
    let returns = matches!(errhandler, ErrhandlerId::Return | ErrhandlerId::User(_));
    if returns && matches!(object, ErrorTarget::Comm(_) | ErrorTarget::Win(_)) {
        cx.tolerate_failures();
    }
    Ok(())
}

macro_rules! errhandler_calls {
    ($kind:ident($handle:ident): $create:ident $set:ident $get:ident $call:ident) => {
        pub fn $create(
            cx: &mut Cx,
            function: ErrhandlerFunction,
            errhandler: Ptr<ErrhandlerId>,
        ) -> MpiResult<()> {
            errhandler.set(cx.objects.new_errhandler(ErrorTarget::$kind($handle::Null), function)?)
        }

        pub fn $set(cx: &mut Cx, object: $handle, errhandler: ErrhandlerId) -> MpiResult<()> {
            set_errhandler(cx, ErrorTarget::$kind(object), errhandler)
        }

        pub fn $get(cx: &mut Cx, object: $handle, errhandler: Ptr<ErrhandlerId>) -> MpiResult<()> {
            get(cx, ErrorTarget::$kind(object), errhandler)
        }

        pub fn $call(cx: &mut Cx, object: $handle, code: ErrorCode) -> MpiResult<()> {
            call(cx, ErrorTarget::$kind(object), code)
        }
    };
}

errhandler_calls!(Comm(CommId): comm_create_errhandler comm_set_errhandler comm_get_errhandler comm_call_errhandler);
errhandler_calls!(Win(WinId): win_create_errhandler win_set_errhandler win_get_errhandler win_call_errhandler);
errhandler_calls!(File(FileId): file_create_errhandler file_set_errhandler file_get_errhandler file_call_errhandler);
errhandler_calls!(Session(SessionId):
    session_create_errhandler session_set_errhandler session_get_errhandler session_call_errhandler);

pub fn errhandler_free(cx: &mut Cx, errhandler: Ptr<ErrhandlerId>) -> MpiResult<()> {
    let id = errhandler.get()?;
    cx.objects.check_errhandler(id, None)?;
    cx.objects.release_errhandler(id);
    errhandler.set(ErrhandlerId::Null)
}

pub fn error_class(cx: &mut Cx, errorcode: ErrorCode, errorclass: Ptr<ErrorCode>) -> MpiResult<()> {
    errorclass.set(cx.objects.class_of(errorcode)?)
}

pub fn error_string(cx: &mut Cx, errorcode: ErrorCode, string: Text, resultlen: Ptr<i32>) -> MpiResult<()> {
    resultlen.set(string.set(&cx.objects.error_text(errorcode)?)? as i32)
}

pub fn last_used_code(cx: &mut Cx) -> LastUsedCode {
    LastUsedCode { world_rank: cx.world_rank().0, class: cx.objects.last_class() }
}

pub fn add_error_class(cx: &mut Cx, errorclass: Ptr<ErrorCode>) -> MpiResult<()> {
    errorclass.set(cx.objects.add_error(None)?)
}

pub fn add_error_code(cx: &mut Cx, errorclass: ErrorCode, errorcode: Ptr<ErrorCode>) -> MpiResult<()> {
    errorcode.set(cx.objects.add_error(Some(errorclass))?)
}

pub fn add_error_string(cx: &mut Cx, errorcode: ErrorCode, string: Text) -> MpiResult<()> {
    let text = string.get()?;
    let len = text.len();
    if len > string.longest() + 1 {
        return Err(mpi_error!(Arg, "the string has {len} characters, more than MPI_MAX_ERROR_STRING"));
    }
    cx.objects.set_error_text(errorcode, text)
}

pub fn remove_error_class(cx: &mut Cx, errorclass: ErrorCode) -> MpiResult<()> {
    cx.objects.remove_error_class(errorclass)
}

pub fn remove_error_code(cx: &mut Cx, errorcode: ErrorCode) -> MpiResult<()> {
    cx.objects.remove_error_code(errorcode)
}

pub fn remove_error_string(cx: &mut Cx, errorcode: ErrorCode) -> MpiResult<()> {
    cx.objects.set_error_text(errorcode, String::new())
}
