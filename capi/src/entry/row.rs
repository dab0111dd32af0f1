//! What the dispatcher knows of each function.

use throng_mpi::Cx;
use throng_mpi_types::{Call, ErrorTarget, FileId, MpiResult};

use super::Arguments;
use crate::kinds::{ByValue, ByView, Comm, Dialect, File, Session, Win};

pub struct Row {
    pub call: Call,
    /// A datatype constructor under its `_c` name: a datatype records which of the two made it.
    pub large_call: Option<Call>,
    pub handler: unsafe fn(&mut Cx, Arguments) -> MpiResult<()>,
    pub target: Target,
    pub returns: Returns,
    /// How many parameters C has. Fortran's `ierror` follows them.
    pub parameters: u8,
    /// Whether the buffers are in use after the call returns.
    pub outlives_call: bool,
    /// The argument that receives a request.
    pub request: Option<u8>,
    pub buffers: &'static [Choice],
    /// Whether the handler records the call, in a run that is recorded.
    pub is_replayed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Returns {
    Error,
    /// Fortran has no `ierror`.
    ErrorInC,
    Value,
}

/// A choice buffer, with the numbers of the arguments that describe it.
pub struct Choice {
    pub index: u8,
    pub written: bool,
    /// Present when this buffer alone is exactly that many items of that datatype.
    pub count_and_datatype: Option<(u8, u8)>,
}

#[derive(Clone, Copy)]
pub enum Object {
    Comm,
    File,
    Session,
    Win,
}

/// Whose error handler hears of a failure.
#[derive(Clone, Copy)]
pub enum Target {
    None,
    NoFile,
    Argument { object: Object, index: u8, behind_pointer: bool },
}

impl Target {
    /// # Safety
    /// `word` gives the arguments of a call of this target's row, in that dialect.
    #[inline(always)]
    pub unsafe fn find(self, dialect: Dialect, word: impl FnOnce(usize) -> usize) -> ErrorTarget {
        #[inline(always)]
        unsafe fn handle<K, T>(word: usize, dialect: Dialect, behind_pointer: bool) -> T
        where
            K: ByValue<Value = T> + ByView<Element = T>,
            T: Default + 'static,
        {
            // SAFETY: the word is such a handle, or points to one.
            let handle = unsafe {
                if behind_pointer { K::view(word, dialect).get() } else { K::value(word, dialect) }
            };
            handle.unwrap_or_default()
        }

        let (object, word, behind_pointer) = match self {
            Target::None => return ErrorTarget::None,
            Target::NoFile => return ErrorTarget::File(FileId::Null),
            Target::Argument { object, index, behind_pointer } => {
                (object, word(index.into()), behind_pointer)
            }
        };
        // SAFETY: the table says that the argument is of this kind.
        unsafe {
            match object {
                Object::Comm => ErrorTarget::Comm(handle::<Comm, _>(word, dialect, behind_pointer)),
                Object::File => ErrorTarget::File(handle::<File, _>(word, dialect, behind_pointer)),
                Object::Session => ErrorTarget::Session(handle::<Session, _>(word, dialect, behind_pointer)),
                Object::Win => ErrorTarget::Win(handle::<Win, _>(word, dialect, behind_pointer)),
            }
        }
    }

    /// # Safety
    /// `words` are the arguments of a call of this target's row.
    #[inline(always)]
    pub unsafe fn among(self, dialect: Dialect, words: &[usize]) -> ErrorTarget {
        // SAFETY: the caller's promise.
        unsafe { self.find(dialect, |index| words[index]) }
    }
}
