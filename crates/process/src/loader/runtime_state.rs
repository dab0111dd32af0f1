//! Variables of the shared runtimes that are nevertheless private to each rank.
//!
//! They are swapped like the program's own, and only if the program uses them.

use std::ffi::{CStr, c_int, c_void};

use super::imports;
use crate::interpose::input;
use crate::{Error, globals, system};

const GETOPT: [(&CStr, usize); 4] = [(c"optind", 4), (c"opterr", 4), (c"optopt", 4), (c"optarg", 8)];
/// With their formatting flags, error states and buffer pointers.
const STREAMS: [&CStr; 4] = [c"_ZSt4cout", c"_ZSt4cerr", c"_ZSt4clog", c"_ZSt3cin"];
/// The list of caught exceptions and the count of uncaught ones.
const EXCEPTION_STATE: usize = 12;
const RTLD_DL_SYMENT: c_int = 1;

pub fn make_private() -> Result<(), Error> {
    if imports(|name| name.starts_with(b"getopt") || name == b"__posix_getopt") {
        GETOPT.iter().for_each(|&(name, len)| add(system::symbol(name), len));
    }
    if imports(input::reads_standard_input) {
        add(Some(input::set_up()?), size_of::<input::File>());
    }
    if let Some(construct) = system::symbol(c"_ZNSt8ios_base4InitC1Ev") {
        // SAFETY: the constructor of `std::ios_base::Init`, an empty class. It builds the streams once.
        unsafe { std::mem::transmute::<usize, extern "C" fn(&mut u8)>(construct)(&mut 0) };
        for name in STREAMS.into_iter().filter(|stream| imports(|name| name == stream.to_bytes())) {
            let address = system::symbol(name);
            add(address, address.map_or(0, size_of_variable));
        }
    }
    if let Some(find) = system::symbol(c"__cxa_get_globals").filter(|&find| !super::is_private(find)) {
        // SAFETY: the C++ ABI gives the function this type.
        add(Some(unsafe { std::mem::transmute::<usize, extern "C" fn() -> usize>(find)() }), EXCEPTION_STATE);
    }
    Ok(())
}

fn add(address: Option<usize>, len: usize) {
    if let Some(address) = address {
        // SAFETY: a variable of a runtime. If it was copied into the executable, it was left out there.
        globals::with(|globals| unsafe { globals.add((address..address + len).into()) });
    }
}

fn size_of_variable(address: usize) -> usize {
    let mut symbol: *mut c_void = std::ptr::null_mut();
    // SAFETY: both results are writable, and the second is a symbol-table entry or null.
    unsafe {
        libc::dladdr1(address as _, &mut std::mem::zeroed(), &raw mut symbol, RTLD_DL_SYMENT);
        symbol.cast::<libc::Elf64_Sym>().as_ref().map_or(0, |symbol| symbol.st_size as usize)
    }
}
