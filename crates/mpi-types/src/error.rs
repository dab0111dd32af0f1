//! Errors as the standard classes them, with a cause that a person can read.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{CommId, FileId, SessionId, ToolError, WinId};

macro_rules! error_classes {
    ($($class:ident)*) => {
        /// The standard's error classes: `BadFile` is `MPI_ERR_BAD_FILE`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum ErrorClass { $($class),* }

        impl ErrorClass {
            pub const ALL: &[ErrorClass] = &[$(ErrorClass::$class),*];
        }
    };
}

error_classes! {
    Buffer Count Type Tag Comm Rank Root Truncate Group Op Request Topology Dims Arg Other Unknown Intern
    InStatus Pending Access Amode BadFile Conversion DupDatarep FileExists FileInUse File Io NoSpace NoSuchFile
    ReadOnly UnsupportedDatarep Info InfoKey InfoValue InfoNokey Name NoMem NotSame Port Quota Service Spawn
    UnsupportedOperation Win Base Locktype Keyval RmaConflict RmaSync Size Disp Assert RmaRange RmaAttach
    RmaShared RmaFlavor Session ProcAborted ValueTooLarge Errhandler Abi ProcFailed ProcFailedPending Revoked
}

impl fmt::Display for ErrorClass {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_extension = matches!(self, Self::ProcFailed | Self::ProcFailedPending | Self::Revoked);
        out.write_str(if is_extension { "MPIX_ERR" } else { "MPI_ERR" })?;
        for letter in format!("{self:?}").chars() {
            let gap = if letter.is_uppercase() { "_" } else { "" };
            write!(out, "{gap}{}", letter.to_ascii_uppercase())?;
        }
        Ok(())
    }
}

/// What a call or a callback returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ErrorCode {
    #[default]
    Success,
    Class(ErrorClass),
    /// The nth class or code that the program added, from 0. The ABI numbers them after its last code.
    Added(u32),
    /// Any other number that the program made up.
    Foreign(i32),
    Tool(ToolError),
}

/// A failed call. Boxed, so that a result is one register.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MpiError(Box<(ErrorCode, String)>);

pub type MpiResult<T> = Result<T, MpiError>;

impl MpiError {
    #[cold]
    #[inline(never)]
    pub fn new(class: ErrorClass, cause: impl fmt::Display) -> MpiError {
        MpiError::with_code(ErrorCode::Class(class), cause)
    }

    #[cold]
    pub fn with_code(code: ErrorCode, cause: impl fmt::Display) -> MpiError {
        MpiError(Box::new((code, cause.to_string())))
    }

    pub fn code(&self) -> ErrorCode {
        self.0.0
    }

    pub fn cause(&self) -> &str {
        &self.0.1
    }
}

impl fmt::Display for MpiError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.code() {
            ErrorCode::Class(class) => write!(out, "{} ({class})", self.cause()),
            _ => out.write_str(self.cause()),
        }
    }
}

impl std::error::Error for MpiError {}

/// Builds an error out of line, so that formatting takes no room in the caller's frame.
#[cold]
#[inline(never)]
pub fn out_of_line(build: impl FnOnce() -> MpiError) -> MpiError {
    build()
}

/// `mpi_error!(Rank, "rank {rank} is not there")`. What the text names is moved, so name plain values.
#[macro_export]
macro_rules! mpi_error {
    ($class:ident, $($text:tt)*) => {
        $crate::out_of_line(move || $crate::MpiError::new($crate::ErrorClass::$class, format_args!($($text)*)))
    };
}

/// The object whose error handler hears of a failed call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorTarget {
    /// The call has no such object.
    None,
    Comm(CommId),
    Win(WinId),
    /// `FileId::Null` for calls that open or delete a file.
    File(FileId),
    Session(SessionId),
}
