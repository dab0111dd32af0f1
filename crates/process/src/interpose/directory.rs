//! The working directory and the mask for new files.

use std::collections::BTreeMap;
use std::ffi::{CString, c_char, c_int};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::rc::{Rc, Weak};

use libc::mode_t;

use crate::instance_cell::InstanceCell;
use crate::switch::extras;
use crate::switch::running::on_rank_thread;
use crate::{descriptors, system};

/// Where the instance started, once any rank has left it.
static HOME: InstanceCell<Option<Place>> = InstanceCell::new(None);
/// The directories that ranks are in, by device and inode.
static HELD: InstanceCell<BTreeMap<(u64, u64), Weak<OwnedFd>>> = InstanceCell::new(BTreeMap::new());

/// A descriptor follows a directory that is renamed or removed, but there may be more ranks than descriptors.
enum Place {
    Open(Rc<OwnedFd>),
    Named(CString),
}

#[derive(Default)]
pub(crate) struct WorkingDirectory {
    place: Option<Place>,
    /// The instance's mask while the rank runs, and the rank's while it does not.
    other_mask: Option<mode_t>,
}

impl Place {
    fn here() -> Option<Place> {
        let open = || {
            let file = descriptors::open_own(c".", libc::O_PATH).ok()?;
            let status = system::file_status(file.as_raw_fd())?;
            HELD.with(|held| {
                let key = (status.st_dev, status.st_ino);
                held.get(&key).and_then(Weak::upgrade).or_else(|| {
                    let file = Some(Rc::new(file)).filter(|_| held.len() < descriptors::limit() / 8)?;
                    held.insert(key, Rc::downgrade(&file));
                    Some(file)
                })
            })
        };
        let named = || CString::new(std::env::current_dir().ok()?.into_os_string().into_vec()).ok();
        open().map(Place::Open).or_else(|| named().map(Place::Named))
    }

    fn go(&self) {
        // SAFETY: the descriptor is open, and the path is terminated.
        let result = system::checked(unsafe {
            match self {
                Place::Open(file) => fchdir::real(file.as_raw_fd()),
                Place::Named(path) => chdir::real(path.as_ptr()),
            }
        });
        let result = match result {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => enter_a_removed_directory(),
            result => result.map(drop),
        };
        result.unwrap_or_else(|error| {
            system::die(format_args!("cannot return to a rank's working directory: {error}"))
        });
    }
}

/// One removed directory is as good as another.
fn enter_a_removed_directory() -> std::io::Result<()> {
    let path = std::env::temp_dir().join(format!(".throng-removed-{}", std::process::id()));
    std::fs::create_dir(&path)?;
    let name = CString::new(path.clone().into_os_string().into_vec())?;
    // SAFETY: the path is terminated.
    system::checked(unsafe { chdir::real(name.as_ptr()) }).and(std::fs::remove_dir(path))
}

impl WorkingDirectory {
    pub fn enter(&mut self) {
        self.place.iter().for_each(Place::go);
        self.exchange_masks();
    }

    pub fn leave(&mut self) {
        if self.place.is_some() {
            HOME.with(|home| home.iter().for_each(Place::go));
        }
        self.exchange_masks();
    }

    fn exchange_masks(&mut self) {
        // SAFETY: no memory is involved.
        self.other_mask = self.other_mask.map(|mask| unsafe { umask::real(mask) });
    }
}

fn change(attempt: impl FnOnce() -> c_int) -> c_int {
    HOME.with(|home| *home = home.take().or_else(Place::here));
    let result = attempt();
    if result == 0 {
        let here = Place::here();
        extras::with(|extras| extras.swapped().directory.place = here);
    }
    result
}

interpose! {
    fn chdir(path: *const c_char) -> c_int, if on_rank_thread() => { change(|| chdir::real(path)) }

    fn fchdir(fd: c_int) -> c_int, if on_rank_thread() => { change(|| fchdir::real(fd)) }
}

rebind! {
    fn umask(mask: mode_t) -> mode_t, if on_rank_thread() => {
        let before = umask::real(mask);
        extras::with(|extras| _ = extras.swapped().directory.other_mask.get_or_insert(before));
        before
    }
}
