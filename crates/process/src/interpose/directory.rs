//! The working directory.

use std::ffi::{CString, c_char, c_int};
use std::os::unix::ffi::OsStringExt;

use crate::instance_cell::InstanceCell;
use crate::switch::extras;
use crate::switch::running::on_rank_thread;
use crate::system;

/// Where the instance started, once any rank has left it.
static HOME: InstanceCell<Option<CString>> = InstanceCell::new(None);

/// A rank's own working directory. A path, since there may be more ranks than descriptors.
#[derive(Default)]
pub(crate) struct WorkingDirectory(Option<CString>);

fn here() -> Option<CString> {
    CString::new(std::env::current_dir().ok()?.into_os_string().into_vec()).ok()
}

fn go(path: &CString) {
    // SAFETY: the path is terminated.
    if let Err(error) = system::checked(unsafe { chdir::real(path.as_ptr()) }) {
        system::die(format_args!(
            "cannot return to the working directory {}: {error}",
            path.to_string_lossy()
        ));
    }
}

impl WorkingDirectory {
    pub fn enter(&self) {
        self.0.iter().for_each(go);
    }

    pub fn leave(&self) {
        if self.0.is_some() {
            HOME.with(|home| home.iter().for_each(go));
        }
    }
}

fn change(attempt: impl FnOnce() -> c_int) -> c_int {
    HOME.with(|home| *home = home.take().or_else(here));
    let result = attempt();
    if result == 0 {
        extras::with(|extras| extras.swapped().directory = WorkingDirectory(here()));
    }
    result
}

interpose! {
    fn chdir(path: *const c_char) -> c_int, if on_rank_thread() => { change(|| chdir::real(path)) }

    fn fchdir(fd: c_int) -> c_int, if on_rank_thread() => { change(|| fchdir::real(fd)) }
}
