//! The program's entry, and the symbols of the C library and the language runtimes that Throng replaces.

use std::arch::naked_asm;
use std::ffi::{c_char, c_int, c_void};

use throng_process::Main;
use throng_process::interpose::{self, NextSymbol};

#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_CONSTRUCTORS: extern "C" fn() = interpose::entry::before_constructors;

#[unsafe(no_mangle)]
unsafe extern "C" fn __libc_start_main(
    main: Main,
    argc: c_int,
    argv: *mut *mut c_char,
    init: usize,
    fini: usize,
    linker_fini: usize,
    stack_end: usize,
) -> c_int {
    // SAFETY: the start-up code's own arguments.
    unsafe {
        interpose::entry::start_main(
            crate::startup::simulate,
            main,
            argc,
            argv,
            [init, fini, linker_fini, stack_end],
        )
    }
}

/// Not a jump like the rest: Rust's own library refers to it weakly, which would rebind a label in assembly.
#[unsafe(no_mangle)]
unsafe extern "C" fn __cxa_thread_atexit_impl(
    function: unsafe extern "C" fn(*mut c_void),
    argument: *mut c_void,
    module: *mut c_void,
) -> c_int {
    // SAFETY: the caller's own arguments.
    unsafe { interpose::exit::__cxa_thread_atexit_impl(function, argument, module) }
}

/// Exports each name as a jump to the function of that name, which leaves no frame on the rank's stack.
macro_rules! replace {
    ($($module:ident: $($name:ident)*;)*) => {$($(
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name() {
            naked_asm!("jmp {}", sym interpose::$module::$name)
        }
    )*)*};
}

/// Exports each name as a call of `$notice` and then a jump to the real function.
macro_rules! observe {
    ($($notice:path: $($name:ident)*;)*) => {$($(
        const _: () = {
            static NEXT: NextSymbol = NextSymbol::new(concat!(stringify!($name), "\0"));

            #[unsafe(naked)]
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name() {
                naked_asm!(
                    "mov r10, [rip + {notice}@GOTPCREL]",
                    "mov r11, [rip + {next}@GOTPCREL]",
                    "jmp {forward}",
                    notice = sym $notice,
                    next = sym NEXT,
                    forward = sym interpose::notify_and_forward,
                )
            }
        };
    )*)*};
}

replace! {
    children: system popen;
    exit: exit _exit _Exit quick_exit on_exit __cxa_atexit __cxa_at_quick_exit __cxa_finalize;
    directory: chdir fchdir;
    fortran: getentropy _gfortran_set_args _gfortran_set_options _gfortran_set_convert
        _gfortran_set_record_marker _gfortran_set_max_subrecord_length;
    getopt: getopt __posix_getopt getopt_long getopt_long_only;
    input: read;
    keys: pthread_key_create pthread_key_delete pthread_setspecific;
    libraries: dlopen __gmon_start__;
    random: rand srand random srandom initstate setstate
        drand48 erand48 lrand48 nrand48 mrand48 jrand48 srand48 seed48 lcong48;
    streams: write writev close dup dup2 dup3 fclose freopen freopen64 setvbuf setbuf setbuffer setlinebuf
        _ZNSt8ios_base15sync_with_stdioEb;
    strtok: strtok;
    threads: pthread_create;
    time: clock_gettime timespec_get gettimeofday time clock times getrusage
        sleep usleep nanosleep thrd_sleep clock_nanosleep select poll sched_yield;
    wide: fputwc putwc putwchar fputws wprintf fwprintf vwprintf vfwprintf
        __wprintf_chk __fwprintf_chk __vwprintf_chk __vfwprintf_chk;
}

observe! {
    interpose::fortran::statement_begins: _gfortran_st_read _gfortran_st_write;
    interpose::fortran::statement_ends: _gfortran_st_read_done _gfortran_st_write_done;
    interpose::fortran::claim: _gfortran_st_open _gfortran_st_close
        _gfortran_st_backspace _gfortran_st_endfile _gfortran_st_rewind
        _gfortran_rand _gfortran_irand _gfortran_srand _gfortran_dtime _gfortran_dtime_sub
        _gfortran_random_init _gfortran_random_seed_i4 _gfortran_random_seed_i8
        _gfortran_random_r4 _gfortran_random_r8 _gfortran_random_r10 _gfortran_random_r16
        _gfortran_arandom_r4 _gfortran_arandom_r8 _gfortran_arandom_r10 _gfortran_arandom_r16;
}
