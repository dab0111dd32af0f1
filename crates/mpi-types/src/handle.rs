//! Handles: a program's names for MPI objects.

use crate::{BuiltinOp, Predefined};

/// A `User` index is below this, so that an ABI has bits left for the kind.
pub const HANDLE_LIMIT: u32 = 1 << 27;

macro_rules! handles {
    ($($(#[$doc:meta])* $name:ident { $($predefined:tt)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        pub enum $name {
            #[default]
            Null,
            /// A slot of the instance's table of such objects.
            User(u32),
            /// Bits that are no handle of this kind.
            Invalid,
            $($predefined)*
        }
    )*};
}

handles! {
    /// `Alone` is `MPI_COMM_SELF`.
    CommId { World, Alone }
    GroupId { Empty }
    DatatypeId { Predefined(Predefined) }
    OpId { Builtin(BuiltinOp) }
    RequestId {}
    /// `NoProc` is what a matched probe of the null process finds.
    MessageId { NoProc }
    InfoId { Env }
    ErrhandlerId { AreFatal, Return, Abort }
    WinId {}
    FileId {}
    SessionId {}
    /// An attribute key. `Null` is `MPI_KEYVAL_INVALID`.
    KeyvalId {
        TagUb, Host, Io, WtimeIsGlobal, UniverseSize, LastUsedCode, Appnum, FaultTolerance,
        WinBase, WinSize, WinDispUnit, WinCreateFlavor, WinModel
    }
}
