//! What error codes mean: the standard's classes, and those that each rank adds.

use rustc_hash::FxHashMap;
use throng_mpi_types::{ErrorClass, ErrorCode, MpiResult, mpi_error};

use crate::objects::Objects;
use crate::sched::LocalRank;

struct Added {
    class: ErrorCode,
    text: Box<str>,
}

struct RankCodes {
    /// `None` where one was removed. The last is never that.
    added: Vec<Option<Added>>,
    /// The latest error that a call returned, and its cause. A code alone cannot carry that.
    latest: Option<(ErrorClass, String)>,
}

#[derive(Default)]
pub struct ErrorCodes(FxHashMap<LocalRank, RankCodes>);

impl Objects {
    fn codes_mut(&mut self) -> &mut RankCodes {
        let fresh = || RankCodes { added: Vec::new(), latest: None };
        self.error_codes.0.entry(self.owner).or_insert_with(fresh)
    }

    fn added(&self, code: ErrorCode) -> MpiResult<&Added> {
        let found = match (code, self.error_codes.0.get(&self.owner)) {
            (ErrorCode::Added(index), Some(codes)) => {
                codes.added.get(index as usize).and_then(Option::as_ref)
            }
            _ => None,
        };
        found.ok_or_else(|| mpi_error!(Arg, "the error code is not one that this rank added"))
    }

    pub fn last_class(&mut self) -> Option<ErrorCode> {
        let codes = (0..self.codes_mut().added.len() as u32).map(ErrorCode::Added);
        codes.rev().find(|&code| self.added(code).is_ok_and(|added| added.class == code))
    }

    /// A new code of a class, or else a new class.
    pub fn add_error(&mut self, class: Option<ErrorCode>) -> MpiResult<ErrorCode> {
        if let Some(class) = class
            && self.class_of(class)? != class
        {
            return Err(mpi_error!(Arg, "the error class is a code, not a class"));
        }
        let codes = self.codes_mut();
        let code = ErrorCode::Added(codes.added.len() as u32);
        codes.added.push(Some(Added { class: class.unwrap_or(code), text: "".into() }));
        Ok(code)
    }

    pub fn set_error_text(&mut self, code: ErrorCode, text: String) -> MpiResult<()> {
        let class = self.added(code)?.class;
        self.replace_added(code, Some(Added { class, text: text.into() }));
        Ok(())
    }

    fn replace_added(&mut self, code: ErrorCode, entry: Option<Added>) {
        let (ErrorCode::Added(index), added) = (code, &mut self.codes_mut().added) else { return };
        added[index as usize] = entry;
        while added.pop_if(|last| last.is_none()).is_some() {}
    }

    fn remove_added(&mut self, code: ErrorCode) -> MpiResult<()> {
        if !self.added(code)?.text.is_empty() {
            return Err(mpi_error!(Arg, "its string must be removed first"));
        }
        self.replace_added(code, None);
        Ok(())
    }

    pub fn remove_error_code(&mut self, code: ErrorCode) -> MpiResult<()> {
        if self.added(code)?.class == code {
            return Err(mpi_error!(Arg, "the error code is a class"));
        }
        self.remove_added(code)
    }

    pub fn remove_error_class(&mut self, class: ErrorCode) -> MpiResult<()> {
        if self.added(class)?.class != class {
            return Err(mpi_error!(Arg, "the error class is a code, not a class"));
        }
        if self.codes_mut().added.iter().flatten().filter(|added| added.class == class).count() > 1 {
            return Err(mpi_error!(Arg, "the error class still has codes"));
        }
        self.remove_added(class)
    }

    pub fn class_of(&self, code: ErrorCode) -> MpiResult<ErrorCode> {
        match code {
            ErrorCode::Success | ErrorCode::Class(_) | ErrorCode::Tool(_) => Ok(code),
            ErrorCode::Added(_) => Ok(self.added(code)?.class),
            ErrorCode::Foreign(_) => Ok(ErrorCode::Class(ErrorClass::Unknown)),
        }
    }

    pub fn remember_error(&mut self, class: ErrorClass, cause: String) {
        self.codes_mut().latest = Some((class, cause));
    }

    pub fn error_text(&self, code: ErrorCode) -> MpiResult<String> {
        let latest = self.error_codes.0.get(&self.owner).and_then(|codes| codes.latest.as_ref());
        Ok(match (code, latest) {
            (ErrorCode::Success, _) => "No error".to_owned(),
            (ErrorCode::Class(class), Some((failed, cause))) if class == *failed => {
                format!("{} (most recently in {cause})", meaning(class))
            }
            (ErrorCode::Class(class), _) => meaning(class).to_owned(),
            (ErrorCode::Added(_), _) => self.added(code)?.text.to_string(),
            (ErrorCode::Tool(error), _) => {
                format!("A call of the tool information interface failed: {error:?}")
            }
            (ErrorCode::Foreign(number), _) => format!("Unknown error code {number}"),
        })
    }
}

fn meaning(class: ErrorClass) -> &'static str {
    use ErrorClass::*;
    match class {
        Buffer => "Invalid buffer",
        Count => "Invalid count",
        Type => "Invalid datatype",
        Tag => "Invalid tag",
        Comm => "Invalid communicator",
        Rank => "Invalid rank",
        Root => "Invalid root",
        Truncate => "Message truncated",
        Group => "Invalid group",
        Op => "Invalid operation",
        Request => "Invalid request",
        Topology => "Invalid topology",
        Dims => "Invalid dimensions",
        Arg => "Invalid argument",
        Other => "An error of no other class",
        Unknown => "Unknown error",
        Intern => "An error inside the MPI library",
        InStatus => "Each status holds its own error code",
        Pending => "The request is still pending",
        Access => "Access to the file is denied",
        Amode => "Invalid file access mode",
        BadFile => "Invalid file name",
        Conversion => "A data conversion function failed",
        DupDatarep => "The data representation is already registered",
        FileExists => "The file exists already",
        FileInUse => "The file is in use",
        File => "Invalid file handle",
        Io => "Input or output failed",
        NoSpace => "No space is left on the device",
        NoSuchFile => "The file does not exist",
        ReadOnly => "The file is read-only",
        UnsupportedDatarep => "Unsupported data representation",
        Info => "Invalid info object",
        InfoKey => "Invalid info key",
        InfoValue => "Invalid info value",
        InfoNokey => "The info key is not set",
        Name => "No service has that name",
        NoMem => "Out of memory",
        NotSame => "Ranks disagree on a collective call or its arguments",
        Port => "Invalid port name",
        Quota => "The disk quota is used up",
        Service => "Invalid service name",
        Spawn => "Processes could not be started",
        UnsupportedOperation => "Unsupported operation",
        Win => "Invalid window",
        Base => "Invalid base address",
        Locktype => "Invalid lock type",
        Keyval => "Invalid attribute key",
        RmaConflict => "Accesses to a window conflict",
        RmaSync => "One-sided calls are wrongly synchronised",
        Size => "Invalid size",
        Disp => "Invalid displacement",
        Assert => "Invalid assertion",
        RmaRange => "The target memory is outside the window",
        RmaAttach => "The memory cannot be attached",
        RmaShared => "The memory cannot be shared",
        RmaFlavor => "The window is of the wrong kind",
        Session => "Invalid session",
        ProcAborted => "A peer has aborted",
        ValueTooLarge => "The value is too large to store",
        Errhandler => "Invalid error handler",
        Abi => "The ABI's properties cannot be set",
        ProcFailed => "A process has failed",
        ProcFailedPending => "A process has failed, and the request is still pending",
        Revoked => "The communicator was revoked",
    }
}
