//! Arguments that choose among a few named values, or combine flags.

use serde::{Deserialize, Serialize};

macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident { $($variant:ident)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum $name { $($variant),* }
    )*};
}

choices! {
    /// The constructor that made a datatype.
    Combiner {
        Named Dup Contiguous Vector HvectorInteger Hvector Indexed HindexedInteger Hindexed IndexedBlock
        StructInteger Struct Subarray Darray F90Real F90Complex F90Integer Resized HindexedBlock ValueIndex
    }
    Distribution { Block Cyclic None }
    LockType { Exclusive Shared }
    Order { C Fortran }
    SplitType { Shared HwGuided HwUnguided ResourceGuided }
    TopologyKind { Graph Cart DistGraph }
    TypeClass { Integer Real Complex }
    WindowFlavor { Create Allocate Dynamic Shared }
    /// How a call of the tool information interface fails. These reach no error handler.
    ToolError {
        Memory NotInitialized CannotInit InvalidIndex InvalidItem InvalidHandle OutOfHandles OutOfSessions
        InvalidSession CvarSetNotNow CvarSetNever PvarNoStartstop PvarNoWrite PvarNoAtomic InvalidName Invalid
        NotSupported NotAccessible
    }
    /// What a seek counts from.
    Whence { Set Current End }
}

/// How a file is opened. The program may have given any combination.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct AccessMode {
    pub read_only: bool,
    pub write_only: bool,
    pub read_write: bool,
    pub create: bool,
    pub exclusive: bool,
    pub delete_on_close: bool,
    pub unique_open: bool,
    pub append: bool,
    pub sequential: bool,
}

/// What the program promises about a one-sided epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Assertions {
    pub no_check: bool,
    pub no_store: bool,
    pub no_put: bool,
    pub no_precede: bool,
    pub no_succeed: bool,
}

/// An integer argument of a datatype's constructor, which may be one of the ABI's constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContentsInteger {
    Plain(i32),
    Undefined,
    DefaultBlockLen,
    Order(Order),
    Distribution(Distribution),
}
