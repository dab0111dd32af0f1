//! Ctrl-C and SIGTERM, for a command that waits for a child and has work to save afterwards.

use std::io;
use std::process::{Child, ExitStatus};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

const POLL_EVERY: Duration = Duration::from_millis(5);

pub struct Interruptions(Arc<AtomicBool>);

impl Interruptions {
    /// From now on they do not end this process.
    pub fn catch() -> io::Result<Interruptions> {
        let has_come = Arc::new(AtomicBool::new(false));
        for signal in [libc::SIGINT, libc::SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&has_come))?;
        }
        Ok(Interruptions(has_come))
    }

    pub fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Passes an interruption on, since a signal sent to this process alone would not reach the child.
    pub fn wait(&self, mut child: Child) -> io::Result<ExitStatus> {
        while !self.has_come() {
            if let Some(status) = child.try_wait()? {
                return Ok(status);
            }
            std::thread::sleep(POLL_EVERY);
        }
        // SAFETY: `kill` touches no memory, and the id is still our child's because it has not been reaped.
        unsafe { libc::kill(child.id() as libc::pid_t, libc::SIGTERM) };
        child.wait()
    }
}
