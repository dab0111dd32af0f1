//! `strtok`.

use std::ffi::c_char;
use std::ptr::{NonNull, null_mut};

use crate::switch::extras;
use crate::switch::running::on_rank_thread;

interpose! {
    fn strtok(text: *mut c_char, separators: *const c_char) -> *mut c_char, if on_rank_thread() => {
        let mut rest = extras::with(|extras| extras.token.map_or(null_mut(), NonNull::as_ptr));
        let token = libc::strtok_r(text, separators, &raw mut rest);
        extras::with(|extras| extras.token = NonNull::new(rest));
        token
    }
}
