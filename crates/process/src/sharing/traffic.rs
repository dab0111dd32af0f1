//! Samples the rate at which a rank touches memory, on a host without hardware counters.
//!
//! The processor marks each page that is used. A timer has the marks cleared, and a window later has them counted.
//! The kernel walks every page of the instance for either, so both are off the clock.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use throng_base::wall;

use super::{excuse, off_the_clock};
use crate::instance_cell::InstanceCell;
use crate::switch::running;
use crate::system::{self, PAGE};

/// A span that ends sooner costs only the setting of the timer.
const DELAY: Duration = Duration::from_micros(100);
const WINDOW: Duration = Duration::from_millis(1);
const SHORTEST_WINDOW: Duration = Duration::from_micros(80);
const MOST_WINDOWS: usize = 16;

struct Marks {
    clearing: File,
    counting: File,
}

/// In bytes.
struct Count {
    resident: u64,
    marked: u64,
}

impl Marks {
    fn clear(&self) {
        let _ = system::write_all(self.clearing.as_raw_fd(), b"1");
    }

    /// Safe in a signal handler.
    fn count(&self) -> Option<Count> {
        let mut text = [0u8; 2048];
        // SAFETY: the kernel writes at most that many bytes.
        let len = unsafe {
            libc::syscall(libc::SYS_pread64, self.counting.as_raw_fd(), text.as_mut_ptr(), text.len(), 0)
        };
        let text = str::from_utf8(text.get(..usize::try_from(len).ok()?)?).ok()?;
        let bytes =
            |name| Some(text.split_once(name)?.1.split_whitespace().next()?.parse::<u64>().ok()? << 10);
        Some(Count { resident: bytes("Anonymous:")?, marked: bytes("Referenced:")? })
    }

    /// What it costs the program when the processor marks a page.
    fn cost_of_marking(&self) -> io::Result<Duration> {
        const PAGES: usize = 8192;
        let start = system::map(PAGES * PAGE, system::READ_WRITE)?;
        let touch_all = || {
            let began = wall::now();
            // SAFETY: each is a byte of the new mapping.
            (0..PAGES).for_each(|page| unsafe {
                ((start + page * PAGE + page % 64 * 64) as *mut u8).write_volatile(1)
            });
            wall::now() - began
        };
        let mut least = [Duration::MAX; 2];
        // SAFETY: advice on our own mapping, whose contents do not matter.
        let advise = |advice| unsafe { libc::madvise(start as _, PAGES * PAGE, advice) };
        advise(libc::MADV_NOHUGEPAGE);
        for _ in 0..4 {
            self.clear();
            least = least.map(|known| known.min(touch_all()));
        }
        advise(libc::MADV_DONTNEED);
        Ok(least[0].saturating_sub(least[1]) / PAGES as u32)
    }
}

struct Sampler {
    marks: Marks,
    timer: c_int,
    marking: Duration,
    /// The ranks' data stays in their caches while the instance has no more bytes than this.
    cached_bytes: u64,
    /// What is marked by clearing and counting themselves.
    idle_bytes: u64,
    is_sampling: bool,
    opened_at: Option<Duration>,
    /// From one window to the next.
    gap: Duration,
    /// Bytes a nanosecond.
    rates: [f32; MOST_WINDOWS],
    windows: usize,
}

static SAMPLER: InstanceCell<Option<Sampler>> = InstanceCell::new(None);

/// For an instance whose ranks' caches hold so many bytes in all.
pub fn set_up(cache_bytes: u64) -> io::Result<()> {
    let clearing = File::options().write(true).open("/proc/self/clear_refs")?;
    let marks = Marks { clearing, counting: File::open("/proc/self/smaps_rollup")? };
    let marking = marks.cost_of_marking()?;
    marks.clear();
    let idle = marks.count().ok_or(io::Error::other("the kernel does not count the pages that are used"))?;
    let signal = libc::SIGRTMAX() - 4;
    system::handle_signal(signal, libc::SA_RESTART | libc::SA_ONSTACK, on_tick);
    SAMPLER.set(Some(Sampler {
        marks,
        timer: system::create_timer(libc::CLOCK_MONOTONIC, signal),
        marking,
        cached_bytes: idle.resident + cache_bytes,
        idle_bytes: idle.marked,
        is_sampling: false,
        opened_at: None,
        gap: DELAY,
        rates: [0.0; MOST_WINDOWS],
        windows: 0,
    }));
    Ok(())
}

/// Samples the span that is about to start, which may take about so long.
pub fn begin(expected: Duration) {
    SAMPLER.with(|sampler| {
        let Some(sampler) = sampler else { return };
        (sampler.is_sampling, sampler.windows) = (true, 0);
        sampler.gap = (expected / 6).saturating_sub(WINDOW).max(DELAY);
        system::set_timer(sampler.timer, DELAY, Duration::ZERO);
    });
}

/// The span has ended. Gives the bytes a nanosecond in each of its windows.
pub fn end() -> Vec<f32> {
    SAMPLER.with(|sampler| {
        let Some(sampler) = sampler.as_mut().filter(|sampler| sampler.is_sampling) else { return Vec::new() };
        sampler.is_sampling = false;
        system::set_timer(sampler.timer, Duration::ZERO, Duration::ZERO);
        if let Some(marking) = sampler.close_window() {
            excuse(marking);
        }
        sampler.rates[..sampler.windows].to_vec()
    })
}

impl Sampler {
    /// Gives the time that marking pages took from the program.
    fn close_window(&mut self) -> Option<Duration> {
        let open = (wall::now() - self.opened_at.take()?).checked_sub(SHORTEST_WINDOW)? + SHORTEST_WINDOW;
        let count = self.marks.count()?;
        let bytes = count.marked.saturating_sub(self.idle_bytes);
        let marking = (self.marking * (bytes / PAGE as u64) as u32).min(open / 2);
        let rate = bytes as f32 / (open - marking).as_nanos() as f32;
        *self.rates.get_mut(self.windows)? = if count.resident > self.cached_bytes { rate } else { 0.0 };
        self.windows += 1;
        Some(marking)
    }

    fn tick(&mut self) -> Option<Duration> {
        if self.opened_at.is_none() {
            self.marks.clear();
            system::set_timer(self.timer, WINDOW, Duration::ZERO);
            self.opened_at = Some(wall::now());
            return None;
        }
        let marking = self.close_window();
        if self.windows < MOST_WINDOWS {
            // A span of unknown length is covered by ever longer gaps.
            self.gap = self.gap.max(WINDOW * (1 << self.windows) / 8);
            system::set_timer(self.timer, self.gap, Duration::ZERO);
        }
        marking
    }
}

extern "C" fn on_tick(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    let errno = io::Error::last_os_error().raw_os_error().unwrap_or(0);
    SAMPLER.try_with(|sampler| {
        if let Some(sampler) =
            sampler.as_mut().filter(|sampler| sampler.is_sampling && running::on_rank_thread())
        {
            off_the_clock(|| sampler.tick()).into_iter().for_each(excuse);
        }
    });
    system::set_errno(errno);
}
