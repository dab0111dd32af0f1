//! Decides when lines are written: at once while they are few, in batches when they pour in.

use std::time::Duration;

use throng_base::wall;

const WINDOW: Duration = Duration::from_millis(100);
const PROMPT_WRITES: u32 = 200;

#[derive(Default)]
pub struct Batching {
    window_start: Duration,
    writes: u32,
    has_timer: bool,
}

impl Batching {
    /// If not, `flush` is called soon from another thread, even if the rank computes for an hour.
    pub fn must_write_now(&mut self, flush: fn()) -> bool {
        let now = wall::now();
        if now - self.window_start > WINDOW {
            (self.window_start, self.writes) = (now, 0);
        }
        self.writes = self.writes.saturating_add(1);
        if self.writes <= PROMPT_WRITES {
            return true;
        }
        // Started late, because a second thread slows malloc and stdio for good.
        self.has_timer = self.has_timer || crate::as_host(|| start_timer(flush));
        !self.has_timer
    }
}

fn start_timer(flush: fn()) -> bool {
    extern "C" fn tick(flush: *mut libc::c_void) -> *mut libc::c_void {
        // SAFETY: passed below.
        let flush = unsafe { std::mem::transmute::<*mut libc::c_void, fn()>(flush) };
        loop {
            std::thread::sleep(WINDOW);
            flush();
        }
    }
    // SAFETY: `tick` expects this argument. A bare thread never allocates, and so reserves no arena of its own.
    unsafe { crate::system::start_kernel_thread(None, tick, flush as *mut _) }.is_ok()
}
