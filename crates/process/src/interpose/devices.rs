//! Runtimes whose state is on a device. Ranks that share a process may be linked to one, as PETSc often is, but may
//! not call it.

use super::unsupported;
use crate::instance_cell::InstanceCell;
use crate::loader::elf::{self, Object};
use crate::loader::{self, stubs};
use crate::program::world;

/// The names of those whose calls are refused.
static GUARDED: InstanceCell<Vec<String>> = InstanceCell::new(Vec::new());

/// Those that are loaded, and that the user has not agreed to share.
fn forbidden() -> Vec<Object> {
    let mut objects = if world().shares_process { elf::loaded() } else { Vec::new() };
    objects.retain(loader::is_unshared_device_runtime);
    objects
}

fn name_of(runtime: &Object) -> String {
    String::from_utf8_lossy(runtime.name()).into_owned()
}

fn refuse(names: &str) {
    unsupported::refuse(&format!(
        "uses a device through {names} (unless the `shared-library` option names it)"
    ));
}

/// For an object that a rank has opened by name, and may now look into.
pub(crate) fn refuse_opening(object: &Object) {
    if loader::is_unshared_device_runtime(object) {
        refuse(&name_of(object));
    }
}

/// Makes each call from `user` into such a runtime stop the run.
pub(super) fn guard_calls_of(user: &Object) {
    extern "C" fn on_call(_: &mut [usize; 4]) {
        refuse(&GUARDED.with(|names| names.join(" or ")));
    }
    let runtimes = forbidden();
    if !runtimes.iter().any(|runtime| user.needed().any(|name| runtime.answers_to(name))) {
        return;
    }
    GUARDED.set(runtimes.iter().map(name_of).collect());
    let is_theirs = |address: &usize| runtimes.iter().any(|runtime| runtime.contains(*address));
    let choose =
        |name| loader::definition(user, name).filter(is_theirs).map(|real| stubs::with_notice(real, on_call));
    // SAFETY: these runtimes export functions, and a stub ends in the real one.
    unsafe { user.rebind_imports(choose) };
}
