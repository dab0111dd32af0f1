//! The locale. The process's own stays "C"; a rank's is put in force for the thread, which costs no system call.

use std::ffi::{CStr, CString, c_char, c_int};

use libc::locale_t;

use crate::instance_cell::InstanceCell;
use crate::switch::extras;
use crate::switch::running::on_rank_thread;

const GLOBAL: locale_t = usize::MAX as locale_t;

/// Each locale that any rank has set, by the name that `setlocale` gives it.
static KNOWN: InstanceCell<Vec<(&CStr, locale_t)>> = InstanceCell::new(Vec::new());
/// The names that `setlocale` has returned, which the program may keep.
static NAMES: InstanceCell<Vec<&CStr>> = InstanceCell::new(Vec::new());

#[derive(Default)]
pub(crate) struct Locale {
    /// From `setlocale`.
    chosen: Option<(&'static CStr, locale_t)>,
    /// What the main thread uses, while the rank is suspended.
    of_main_thread: Option<locale_t>,
}

fn use_locale(locale: locale_t) -> locale_t {
    // SAFETY: the callers pass null, the global locale, or one that is alive.
    unsafe { uselocale::real(locale) }
}

impl Locale {
    pub fn enter(&mut self) {
        self.of_main_thread.take().map(use_locale);
    }

    pub fn leave(&mut self) {
        self.of_main_thread = Some(use_locale(GLOBAL)).filter(|&locale| locale != GLOBAL);
    }
}

fn chosen() -> Option<(&'static CStr, locale_t)> {
    extras::exist().then(|| extras::with(|extras| extras.swapped.as_ref()?.locale.chosen)).flatten()
}

fn is_a_ranks(locale: locale_t) -> bool {
    locale == GLOBAL || KNOWN.with(|known| known.iter().any(|known| known.1 == locale))
}

pub(crate) fn thread_starts() {
    use_locale(chosen().map_or(GLOBAL, |chosen| chosen.1));
}

/// Another thread may have called `setlocale` meanwhile.
pub(crate) fn thread_continues() {
    if KNOWN.with(|known| !known.is_empty()) && is_a_ranks(use_locale(std::ptr::null_mut())) {
        thread_starts();
    }
}

fn keep(name: &CStr) -> &'static CStr {
    NAMES.with(|names| {
        names.iter().copied().find(|known| *known == name).unwrap_or_else(|| {
            names.push(Box::leak(CString::from(name).into_boxed_c_str()));
            names[names.len() - 1]
        })
    })
}

/// Lets the C library work out the result, on the process's own locale for a moment.
unsafe fn change(category: c_int, wanted: *const c_char) -> Option<&'static CStr> {
    // SAFETY: the names are terminated, and each result is copied before the next call.
    unsafe {
        let name_of = |result: *const c_char| (!result.is_null()).then(|| keep(CStr::from_ptr(result)));
        let own = name_of(setlocale::real(libc::LC_ALL, std::ptr::null()))?;
        setlocale::real(libc::LC_ALL, chosen().map_or(own, |chosen| chosen.0).as_ptr());
        let (result, all) = (
            name_of(setlocale::real(category, wanted)),
            name_of(setlocale::real(libc::LC_ALL, std::ptr::null()))?,
        );
        if !KNOWN.with(|known| known.iter().any(|known| known.0 == all)) {
            KNOWN.with(|known| known.push((all, duplocale::real(GLOBAL))));
        }
        setlocale::real(libc::LC_ALL, own.as_ptr());
        let new =
            KNOWN.with(|known| known.iter().copied().find(|known| known.0 == all)).filter(|_| all != own);
        if new != chosen() {
            extras::with(|extras| extras.swapped().locale.chosen = new);
            thread_continues();
        }
        result
    }
}

rebind! {
    fn setlocale(category: c_int, wanted: *const c_char) -> *const c_char, if on_rank_thread() && (!wanted.is_null() || chosen().is_some()) => {
        change(category, wanted).map_or(std::ptr::null(), CStr::as_ptr)
    }

    fn uselocale(locale: locale_t) -> locale_t, if on_rank_thread() => {
        if !locale.is_null() {
            extras::with(|extras| _ = extras.swapped());
        }
        let before = use_locale(if locale == GLOBAL { chosen().map_or(GLOBAL, |chosen| chosen.1) } else { locale });
        if is_a_ranks(before) { GLOBAL } else { before }
    }

    fn duplocale(locale: locale_t) -> locale_t, if on_rank_thread() && locale == GLOBAL => {
        duplocale::real(chosen().map_or(GLOBAL, |chosen| chosen.1))
    }
}
