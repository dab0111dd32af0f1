//! Handles. Each has a number, which is all that Fortran sees. A predefined one has the ABI's number, and any other
//! has four bits of kind above an index. C passes the number as it is, as a pointer, or in Open MPI's way.

use std::marker::PhantomData;

use throng_mpi_types::*;

use super::{Condition, Dialect, Either, Encoding, Language, conditions, encodings};
use crate::abi::*;

/// MPICH's predefined handles are positive, but for its pair types at the start of the second block here.
/// Those of the others are small.
#[inline(always)]
const fn first_handle(block: u32, abi: Abi) -> u32 {
    match abi {
        Abi::Mpich => 1 << 31 | (block * HANDLE_LIMIT),
        _ => (block + 1) * HANDLE_LIMIT,
    }
}

/// What a handle that names nothing is written as. No kind reads it as valid.
const INVALID: i32 = -2;

pub trait Handle: Copy + 'static {
    fn from_number(number: i32, abi: Abi) -> Self;
    fn number(self, abi: Abi) -> i32;
}

/// A handle that C may pass as a pointer.
pub trait Object: Handle {
    const KIND: HandleKind;

    #[inline(always)]
    fn pointer(self, abi: Abi) -> usize {
        let number = self.number(abi);
        if abi == Abi::OpenMpi { open_mpi::handle(Self::KIND, number) } else { number as u32 as usize }
    }

    /// As a callback gets it. On this little-endian machine the word serves for a number too.
    fn word(self, dialect: Dialect) -> usize {
        if PassesPointers::holds(dialect) {
            self.pointer(dialect.abi)
        } else {
            self.number(dialect.abi) as u32 as usize
        }
    }
}

macro_rules! handles {
    ($($id:ident, $block:literal, $null:ident
       $(, $variant:ident $constant:ident)* $(, [$family:ident $find:expr])?;)*) => {$(
        impl Handle for $id {
            #[inline(always)]
            fn from_number(number: i32, abi: Abi) -> $id {
                let index = (number as u32).wrapping_sub(first_handle($block, abi));
                match number {
                    $(_ if number == $constant.of(abi) => $id::$variant,)*
                    $(_ if let Some(member) = $find(number, abi) => $id::$family(member),)?
                    _ if index < HANDLE_LIMIT => $id::User(index),
                    _ if number == $null.of(abi) => $id::Null,
                    _ => $id::Invalid,
                }
            }

            #[inline(always)]
            fn number(self, abi: Abi) -> i32 {
                match self {
                    $($id::$variant => $constant.of(abi),)*
                    $($id::$family(member) => member.number(abi),)?
                    $id::User(index) => (first_handle($block, abi) | index) as i32,
                    $id::Null => $null.of(abi),
                    $id::Invalid => INVALID,
                }
            }
        }
    )*};
}

handles! {
    CommId, 0, MPI_COMM_NULL, World MPI_COMM_WORLD, Alone MPI_COMM_SELF;
    DatatypeId, 2, MPI_DATATYPE_NULL, [Predefined predefined];
    ErrhandlerId, 3, MPI_ERRHANDLER_NULL,
        AreFatal MPI_ERRORS_ARE_FATAL, Return MPI_ERRORS_RETURN, Abort MPI_ERRORS_ABORT;
    FileId, 4, MPI_FILE_NULL;
    GroupId, 5, MPI_GROUP_NULL, Empty MPI_GROUP_EMPTY;
    InfoId, 6, MPI_INFO_NULL, Env MPI_INFO_ENV;
    MessageId, 7, MPI_MESSAGE_NULL, NoProc MPI_MESSAGE_NO_PROC;
    OpId, 8, MPI_OP_NULL, [Builtin BuiltinOp::from_number];
    RequestId, 9, MPI_REQUEST_NULL;
    SessionId, 10, MPI_SESSION_NULL;
    WinId, 11, MPI_WIN_NULL;
    KeyvalId, 12, MPI_KEYVAL_INVALID,
        TagUb MPI_TAG_UB, Host MPI_HOST, Io MPI_IO, WtimeIsGlobal MPI_WTIME_IS_GLOBAL,
        UniverseSize MPI_UNIVERSE_SIZE, LastUsedCode MPI_LASTUSEDCODE, Appnum MPI_APPNUM, FaultTolerance MPIX_FT,
        WinBase MPI_WIN_BASE, WinSize MPI_WIN_SIZE, WinDispUnit MPI_WIN_DISP_UNIT,
        WinCreateFlavor MPI_WIN_CREATE_FLAVOR, WinModel MPI_WIN_MODEL;
}

pub struct AsNumber<H>(PhantomData<H>);

impl<H: Handle> Encoding for AsNumber<H> {
    type Raw = i32;
    type Decoded = H;

    #[inline(always)]
    fn decode(raw: i32, abi: Abi) -> MpiResult<H> {
        Ok(H::from_number(raw, abi))
    }

    #[inline(always)]
    fn encode(handle: H, abi: Abi) -> MpiResult<i32> {
        Ok(handle.number(abi))
    }
}

pub struct AsPointer<H>(PhantomData<H>);

impl<H: Object> Encoding for AsPointer<H> {
    type Raw = i64;
    type Decoded = H;

    #[inline(always)]
    fn decode(raw: i64, abi: Abi) -> MpiResult<H> {
        let number = match abi {
            Abi::OpenMpi => open_mpi::number(H::KIND, raw as usize),
            _ => u32::try_from(raw).map_or(INVALID, u32::cast_signed),
        };
        Ok(H::from_number(number, abi))
    }

    #[inline(always)]
    fn encode(handle: H, abi: Abi) -> MpiResult<i64> {
        Ok(handle.pointer(abi) as i64)
    }
}

conditions! {
    PassesPointers: |dialect| dialect.language == Language::C && dialect.abi != Abi::Mpich;
}

macro_rules! objects {
    ($($name:ident: $id:ident if $is_pointer:ty;)*) => {$(
        pub type $name = Either<$is_pointer, AsPointer<$id>, AsNumber<$id>>;

        impl Object for $id {
            const KIND: HandleKind = HandleKind::$name;
        }
    )*};
}

objects! {
    Comm: CommId if PassesPointers;
    Datatype: DatatypeId if PassesPointers;
    Errhandler: ErrhandlerId if PassesPointers;
    File: FileId if super::IsC;
    Group: GroupId if PassesPointers;
    Info: InfoId if PassesPointers;
    Message: MessageId if PassesPointers;
    Op: OpId if PassesPointers;
    Request: RequestId if PassesPointers;
    Session: SessionId if PassesPointers;
    Win: WinId if PassesPointers;
}

encodings! {
    in abi;
    /// In MPICH, Fortran's number for a predefined key is one more than C's. Either language may pass either.
    Keyval: i32 => KeyvalId,
        |raw| match KeyvalId::from_number(raw, abi) {
            KeyvalId::Invalid if abi == Abi::Mpich && raw > MPI_TAG_UB.of(abi) => KeyvalId::from_number(raw - 1, abi),
            id => id,
        },
        |id| id.number(abi);
}

/// The low bits and the top bit tell predefined datatypes apart, so finding one is a load and a comparison.
#[inline(always)]
fn predefined(number: i32, abi: Abi) -> Option<Predefined> {
    const SLOTS: usize = 512;

    const fn slot(number: i32) -> usize {
        (number as u32).rotate_left(1) as usize % SLOTS
    }

    const fn slots(abi: Abi) -> [(i32, Predefined); SLOTS] {
        // An unused slot holds an entry that belongs elsewhere, so nothing matches it.
        let (first, datatype) = Predefined::CONSTANTS[0];
        let mut slots = [(first.of(abi), datatype); SLOTS];
        let mut next = 1;
        while next < Predefined::CONSTANTS.len() {
            let (constant, datatype) = Predefined::CONSTANTS[next];
            let number = constant.of(abi);
            if number != ABSENT {
                assert!(slot(slots[slot(number)].0) != slot(number), "two datatypes share a slot");
                slots[slot(number)] = (number, datatype);
            }
            next += 1;
        }
        slots
    }

    static TABLES: [[(i32, Predefined); SLOTS]; 3] =
        [slots(Abi::Mpich), slots(Abi::Standard), slots(Abi::OpenMpi)];

    let (found, datatype) = TABLES[abi as usize][slot(number)];
    (found == number).then_some(datatype)
}
