//! Functions of the program, and how each language expects them to be called.
//!
//! Every `unsafe` here rests on one fact: the program passed the address as a function of that kind, in that
//! language. Fortran takes everything by reference, and on this little-endian machine an `i64` in place
//! serves for a narrower integer too.

use std::ffi::c_void;
use std::mem::transmute;

use throng_mpi_types::{self as neutral, *};

use super::{
    AnyStatus, ByValue, ByView, Dialect, Handle, Language, Object, SUCCESS, attribute_of, integer_of,
};
use crate::abi::{self, Abi};

macro_rules! callbacks {
    ($($name:ident: $callback:ident, |$dialect:ident| $invoke:expr;)*) => {$(
        pub struct $name;

        impl ByValue for $name {
            type Value = $callback;

            unsafe fn value(word: usize, $dialect: Dialect) -> MpiResult<$callback> {
                // SAFETY: see the top of the file.
                Ok(unsafe { Callback::new(function_at(word, $dialect), $invoke) })
            }
        }
    )*};
}

callbacks! {
    UserFn: UserFunction, |dialect| match (in_c(dialect), dialect.large) {
        (true, true) => reduce::<true>,
        (true, false) => reduce_small::<true>,
        (false, true) => reduce::<false>,
        (false, false) => reduce_small::<false>,
    };
    CommErrorFn: ErrhandlerFunction, |dialect| if in_c(dialect) { handle_error::<true> } else { handle_error::<false> };
    CommCopyFn: CopyAttrFunction, |dialect| if in_c(dialect) { copy_in_c } else { copy_in_fortran::<i64> };
    CopyFn: CopyAttrFunction, |dialect| if in_c(dialect) { copy_in_c } else { copy_in_fortran::<i32> };
    DeleteFn: DeleteAttrFunction, |dialect| if in_c(dialect) { delete_in_c } else { delete_in_fortran };
    GrequestQueryFn: GrequestQueryFunction, |dialect| if in_c(dialect) { query::<true> } else { query::<false> };
    GrequestFreeFn: GrequestFreeFunction, |dialect| if in_c(dialect) { free_in_c } else { free_in_fortran };
    GrequestCancelFn: GrequestCancelFunction, |dialect| if in_c(dialect) { cancel_in_c } else { cancel_in_fortran };
    DatarepExtentFn: DatarepExtentFunction, |dialect| if in_c(dialect) { extent::<true> } else { extent::<false> };
    DatarepConversionFn: DatarepConversionFunction,
        |dialect| if in_c(dialect) { convert::<true> } else { convert::<false> };
}

pub type FileErrorFn = CommErrorFn;
pub type SessionErrorFn = CommErrorFn;
pub type WinErrorFn = CommErrorFn;
pub type TypeCopyFn = CommCopyFn;
pub type WinCopyFn = CommCopyFn;
pub type CommDeleteFn = DeleteFn;
pub type TypeDeleteFn = DeleteFn;
pub type WinDeleteFn = DeleteFn;

fn in_c(dialect: Dialect) -> bool {
    dialect.language == Language::C
}

/// The standard ABI's `MPI_COMM_DUP_FN` and its kin are a number.
fn function_at(word: usize, dialect: Dialect) -> Address {
    Address(if dialect.abi == Abi::Standard && word == 1 { MPIR_Dup_fn as *const () as usize } else { word })
}

fn word<const IN_C: bool>(handle: impl Object) -> usize {
    let language = if IN_C { Language::C } else { Language::Fortran };
    handle.word(Dialect { language, ..Dialect::c(abi::current()) })
}

fn error_code(number: i32) -> ErrorCode {
    super::error_code(number, abi::current())
}

/// Calls the function at an address with these arguments, each written with its C type.
macro_rules! call {
    ($address:expr, ($($argument:expr => $type:ty),*) $(-> $result:ty)?) => {{
        // SAFETY: see the top of the file.
        let function = unsafe { transmute::<usize, extern "C" fn($($type),*) $(-> $result)?>($address.0) };
        function($($argument),*)
    }};
}

unsafe fn reduce<const IN_C: bool>(
    function: Address,
    (input, inout, mut count, datatype): (Address, Address, i64, DatatypeId),
) {
    let mut datatype = word::<IN_C>(datatype);
    call!(function, (input => Address, inout => Address, &mut count => &mut i64, &mut datatype => &mut usize));
}

unsafe fn reduce_small<const IN_C: bool>(function: Address, arguments: (Address, Address, i64, DatatypeId)) {
    assert!(
        arguments.2 <= i32::MAX.into(),
        "an operation from MPI_Op_create was given more elements than an int counts"
    );
    // SAFETY: see the top of the file.
    unsafe { reduce::<IN_C>(function, arguments) }
}

unsafe fn handle_error<const IN_C: bool>(
    function: Address,
    (target, code): (ErrorTarget, ErrorCode),
) -> ErrorCode {
    let mut handle = match target {
        ErrorTarget::None => word::<IN_C>(CommId::World),
        ErrorTarget::Comm(comm) => word::<IN_C>(comm),
        ErrorTarget::File(file) => word::<IN_C>(file),
        ErrorTarget::Session(session) => word::<IN_C>(session),
        ErrorTarget::Win(win) => word::<IN_C>(win),
    };
    let mut code = super::error_number(code, abi::current());
    // SAFETY: see the top of the file. C's handlers are variadic; Fortran's ignore the difference.
    unsafe {
        let function = transmute::<usize, unsafe extern "C" fn(&mut usize, &mut i32, ...)>(function.0);
        function(&mut handle, &mut code, std::ptr::null::<c_void>());
    }
    error_code(code)
}

type AttributeCall = (Attributed, KeyvalId, Address, Address);

fn words<const IN_C: bool>(object: Attributed, key: KeyvalId) -> (usize, i32) {
    let object = match object {
        Attributed::Comm(comm) => word::<IN_C>(comm),
        Attributed::Type(datatype) => word::<IN_C>(datatype),
        Attributed::Win(win) => word::<IN_C>(win),
    };
    (object, key.number(abi::current()))
}

unsafe fn copy_in_c(
    function: Address,
    (object, key, state, value): AttributeCall,
) -> (ErrorCode, Option<Address>) {
    let ((object, key), mut copy, mut flag) = (words::<true>(object, key), Address::NULL, 0);
    let code = call!(function, (
        object => usize, key => i32, state => Address, value => Address, &mut copy => &mut Address, &mut flag => &mut i32
    ) -> i32);
    (error_code(code), (flag != 0).then_some(copy))
}

unsafe fn copy_in_fortran<Integer: Default + Into<i64>>(
    function: Address,
    (object, key, mut state, value): AttributeCall,
) -> (ErrorCode, Option<Address>) {
    let ((mut object, mut key), mut integer) = (words::<false>(object, key), integer_of(value));
    let (mut copy, mut flag, mut code) = (Integer::default(), 0, SUCCESS);
    call!(function, (
        &mut object => &mut usize, &mut key => &mut i32, &mut state => &mut Address, &mut integer => &mut i64,
        &mut copy => &mut Integer, &mut flag => &mut i32, &mut code => &mut i32
    ));
    // An unchanged value keeps its meaning in C, whichever language set it.
    let copy = copy.into();
    (
        error_code(code),
        (flag != 0).then(|| if copy == integer_of(value) { value } else { attribute_of(copy) }),
    )
}

unsafe fn delete_in_c(function: Address, (object, key, value, state): AttributeCall) -> ErrorCode {
    let (object, key) = words::<true>(object, key);
    error_code(call!(function, (object => usize, key => i32, value => Address, state => Address) -> i32))
}

unsafe fn delete_in_fortran(function: Address, (object, key, value, mut state): AttributeCall) -> ErrorCode {
    let ((mut object, mut key), mut value, mut code) =
        (words::<false>(object, key), integer_of(value), SUCCESS);
    call!(function, (
        &mut object => &mut usize, &mut key => &mut i32, &mut value => &mut i64, &mut state => &mut Address,
        &mut code => &mut i32
    ));
    error_code(code)
}

unsafe fn query<const IN_C: bool>(function: Address, state: Address) -> (ErrorCode, neutral::Status) {
    let (mut raw, mut code) = (AnyStatus::default(), SUCCESS);
    let place = &raw mut raw;
    // SAFETY: the status lives to the end of this function.
    let status = unsafe { super::Status::view(place as usize, Dialect::c(abi::current())) };
    status.set(neutral::Status::EMPTY).expect("any status can be written");
    if IN_C {
        code = call!(function, (state => Address, place => *mut AnyStatus) -> i32);
    } else {
        call!(function, (state => Address, place => *mut AnyStatus, &mut code => &mut i32));
    }
    (error_code(code), status.get().expect("any status can be read"))
}

unsafe fn free_in_c(function: Address, state: Address) -> ErrorCode {
    error_code(call!(function, (state => Address) -> i32))
}

unsafe fn free_in_fortran(function: Address, state: Address) -> ErrorCode {
    let mut code = SUCCESS;
    call!(function, (state => Address, &mut code => &mut i32));
    error_code(code)
}

unsafe fn cancel_in_c(function: Address, (state, complete): (Address, bool)) -> ErrorCode {
    error_code(call!(function, (state => Address, complete.into() => i32) -> i32))
}

unsafe fn cancel_in_fortran(function: Address, (state, complete): (Address, bool)) -> ErrorCode {
    let (mut complete, mut code) = (complete.into(), SUCCESS);
    call!(function, (state => Address, &mut complete => &mut i32, &mut code => &mut i32));
    error_code(code)
}

unsafe fn extent<const IN_C: bool>(
    function: Address,
    (datatype, state): (DatatypeId, Address),
) -> (ErrorCode, i64) {
    let (mut datatype, mut extent, mut code) = (word::<IN_C>(datatype), 0, SUCCESS);
    if IN_C {
        code = call!(function, (datatype => usize, &mut extent => &mut i64, state => Address) -> i32);
    } else {
        call!(function, (
            &mut datatype => &mut usize, &mut extent => &mut i64, state => Address, &mut code => &mut i32
        ));
    }
    (error_code(code), extent)
}

/// What Fortran's `MPI_CONVERSION_FN_NULL` answers. Unlike C's it is a real function, with many addresses.
pub const NO_CONVERSION: i32 = i32::MIN;

unsafe fn convert<const IN_C: bool>(
    function: Address,
    (buffer, datatype, mut count, in_file, mut first, state): (
        Address,
        DatatypeId,
        i64,
        Address,
        i64,
        Address,
    ),
) -> Option<ErrorCode> {
    let (mut datatype, mut code) = (word::<IN_C>(datatype), SUCCESS);
    if IN_C {
        code = call!(function, (
            buffer => Address, datatype => usize, count => i64, in_file => Address, first => i64, state => Address
        ) -> i32);
    } else {
        call!(function, (
            buffer => Address, &mut datatype => &mut usize, &mut count => &mut i64, in_file => Address,
            &mut first => &mut i64, state => Address, &mut code => &mut i32
        ));
    }
    (code != NO_CONVERSION).then(|| error_code(code))
}

/// C's `MPI_COMM_DUP_FN` and its kin, under the name that MPICH's header gives them.
#[unsafe(no_mangle)]
extern "C" fn MPIR_Dup_fn(
    _: usize,
    _: i32,
    _: Address,
    value: Address,
    copy: &mut Address,
    flag: &mut i32,
) -> i32 {
    (*copy, *flag) = (value, 1);
    SUCCESS
}
