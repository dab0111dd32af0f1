//! Child processes that end together, and a parent that stands for them as a launcher would.

use std::ffi::c_int;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use throng_base::exit;

use crate::system;

/// Instances that fail together end within this time. Any that is left has lost the one that it waits for.
const TIME_TO_END: Duration = Duration::from_millis(500);
const PASSED_ON: [c_int; 8] = [
    libc::SIGINT,
    libc::SIGTERM,
    libc::SIGHUP,
    libc::SIGQUIT,
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGALRM,
    libc::SIGXCPU,
];

pub enum Forked<T> {
    Child(T),
    /// In the parent, when all have ended: the run's exit status.
    Over(i32),
}

/// Gives each of `count` children its number. Only the first keeps standard input. Messages call a child `noun`.
///
/// The caller has no other threads that its children will miss.
pub fn fork(count: u32, noun: &str) -> io::Result<Forked<u32>> {
    let no_input = File::open("/dev/null")?;
    let (watched, before) = block_signals();
    let parent = system::process_id();
    let mut children = Vec::new();
    for number in 0..count {
        // SAFETY: the child only goes on with this thread, and ends when its parent does.
        match unsafe { libc::fork() } {
            -1 => {
                let error = io::Error::last_os_error();
                end_all(&children);
                return Err(error);
            }
            0 => {
                // SAFETY: the set is the one that was in force, and nothing has read standard input yet.
                unsafe {
                    libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                    if libc::syscall(libc::SYS_getppid) != parent.into() {
                        system::exit_now(exit::FAILURE);
                    }
                    libc::pthread_sigmask(libc::SIG_SETMASK, &raw const before, std::ptr::null_mut());
                    if number > 0 {
                        libc::dup2(no_input.as_raw_fd(), libc::STDIN_FILENO);
                    }
                }
                return Ok(Forked::Child(number));
            }
            process => children.push(Child { number, process }),
        }
    }
    Ok(Forked::Over(supervise(children, &watched, noun)))
}

/// One that has not been reaped, so that the id is still its own.
struct Child {
    number: u32,
    process: libc::pid_t,
}

impl Child {
    fn signal(&self, signal: c_int) {
        // SAFETY: no memory is involved.
        unsafe { libc::kill(self.process, signal) };
    }

    /// Reaps it if it has ended, and gives its status as `waitpid` does.
    fn reap(&self, options: c_int) -> Option<c_int> {
        let mut status = 0;
        // SAFETY: `status` is writable.
        (unsafe { libc::waitpid(self.process, &raw mut status, options) } > 0).then_some(status)
    }
}

fn end_all(children: &[Child]) {
    children.iter().for_each(|child| child.signal(libc::SIGKILL));
    children.iter().for_each(|child| _ = child.reap(0));
}

/// Returns the signals that the parent waits for, and the mask that it had.
fn block_signals() -> (libc::sigset_t, libc::sigset_t) {
    // SAFETY: all zeros is an empty set.
    unsafe {
        let (mut watched, mut before) = std::mem::zeroed();
        for signal in PASSED_ON.into_iter().chain([libc::SIGCHLD]) {
            libc::sigaddset(&raw mut watched, signal);
        }
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const watched, &raw mut before);
        (watched, before)
    }
}

/// Waits a while for a signal, and gives it if the children have yet to get it. A terminal signals them too.
fn signal_to_pass_on(watched: &libc::sigset_t) -> Option<c_int> {
    let patience = libc::timespec { tv_sec: 0, tv_nsec: TIME_TO_END.subsec_nanos().into() };
    // SAFETY: all zeros is a valid `siginfo_t`, and the pointers are live.
    let (signal, sent) = unsafe {
        let mut sent: libc::siginfo_t = std::mem::zeroed();
        (libc::sigtimedwait(watched, &raw mut sent, &raw const patience), sent)
    };
    let is_typed = sent.si_code == libc::SI_KERNEL && [libc::SIGINT, libc::SIGQUIT].contains(&signal);
    (PASSED_ON.contains(&signal) && !is_typed).then_some(signal)
}

fn supervise(mut running: Vec<Child>, watched: &libc::sigset_t, noun: &str) -> i32 {
    let (mut status, mut deadline) = (0, None);
    while !running.is_empty() && deadline.is_none_or(|deadline| system::now() < deadline) {
        if let Some(signal) = signal_to_pass_on(watched) {
            running.iter().for_each(|child| child.signal(signal));
        }
        running.retain(|child| {
            let Some(ending) = child.reap(libc::WNOHANG) else { return true };
            if status == 0 {
                status = exit_status(ending, noun, child.number);
            }
            false
        });
        deadline = deadline.or((status != 0).then(|| system::now() + TIME_TO_END));
    }
    end_all(&running);
    status
}

fn exit_status(ending: c_int, noun: &str, number: u32) -> i32 {
    if libc::WIFEXITED(ending) {
        return libc::WEXITSTATUS(ending);
    }
    match libc::WTERMSIG(ending) {
        // As a shell reports a run of one process that ends so.
        signal if signal == libc::SIGPIPE || PASSED_ON.contains(&signal) => 128 + signal,
        signal => {
            let guess = if signal == libc::SIGKILL { "; the host may be out of memory" } else { "" };
            eprintln!("throng: {noun} {number} was killed by signal {signal}{guess}");
            exit::CRASH
        }
    }
}
