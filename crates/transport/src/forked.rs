//! Instances that are children of one process, joined by shared memory and by no launcher.

use std::ffi::c_int;
use std::io;
use std::time::Duration;

use throng_base::exit;

use crate::shared::Host;
use crate::{Exchange, system};

/// Instances that fail together end within this time. Any that is left has lost the one that it waits for.
const TIME_TO_END: Duration = Duration::from_millis(500);
/// What a launcher passes on.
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

pub enum Forked {
    Instance(Box<Exchange>),
    /// In the parent, when all have ended: the run's exit status.
    Over(i32),
}

impl Exchange {
    /// The caller has no other threads that its children will miss.
    pub fn fork(instances: u32) -> io::Result<Forked> {
        let segment = Host::create_segment(instances as usize)?;
        let (watched, before) = block_signals();
        let mut children = Vec::new();
        for instance in 0..instances {
            // SAFETY: the child only goes on with this thread, and ends when its parent does.
            match unsafe { libc::fork() } {
                -1 => {
                    let error = io::Error::last_os_error();
                    signal_all(&children, libc::SIGKILL);
                    return Err(error);
                }
                0 => {
                    // SAFETY: the set is the one that was in force.
                    unsafe {
                        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const before, std::ptr::null_mut());
                    }
                    let mut exchange = Exchange::new(instance, instances, None);
                    let host = Host::join(&segment, instances as usize, instance as usize)?;
                    exchange.settle(Some(host), &Vec::from_iter(0..instances), &[0]);
                    exchange.prints_with_first = true;
                    return Ok(Forked::Instance(Box::new(exchange)));
                }
                child => children.push(child),
            }
        }
        Ok(Forked::Over(supervise(&children, &watched)))
    }
}

/// Returns the signals that the parent waits for, and the mask that it had.
fn block_signals() -> (libc::sigset_t, libc::sigset_t) {
    // SAFETY: all zeros is an empty set.
    unsafe {
        let (mut watched, mut before) = std::mem::zeroed();
        PASSED_ON
            .iter()
            .chain(&[libc::SIGCHLD])
            .for_each(|&signal| _ = libc::sigaddset(&raw mut watched, signal));
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const watched, &raw mut before);
        (watched, before)
    }
}

fn signal_all(children: &[libc::pid_t], signal: c_int) {
    // SAFETY: none has been reaped, so each id is still that child's.
    children.iter().for_each(|&child| _ = unsafe { libc::kill(child, signal) });
}

/// How a child ended, if it has. It is not reaped, so that the others do not take it for lost.
fn ending_of(child: libc::pid_t) -> Option<(c_int, c_int)> {
    // SAFETY: all zeros is a valid `siginfo_t`, which says that nothing has happened.
    unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_PID, child as _, &raw mut info, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT);
        (info.si_pid() != 0).then(|| (info.si_code, info.si_status()))
    }
}

fn supervise(children: &[libc::pid_t], watched: &libc::sigset_t) -> i32 {
    let mut running: Vec<_> = children.iter().copied().enumerate().collect();
    let (mut status, mut deadline) = (0, None);
    while !running.is_empty() && deadline.is_none_or(|deadline| system::now() < deadline) {
        let patience = libc::timespec { tv_sec: 0, tv_nsec: TIME_TO_END.subsec_nanos().into() };
        // SAFETY: both are readable.
        let signal = unsafe { libc::sigtimedwait(watched, std::ptr::null_mut(), &raw const patience) };
        if PASSED_ON.contains(&signal) {
            signal_all(children, signal);
        }
        running.retain(|&(rank, child)| {
            let Some((how, code)) = ending_of(child) else { return true };
            if status == 0 && how != libc::CLD_EXITED {
                eprintln!("throng: the process of rank {rank} was killed by signal {code}");
                status = exit::CRASH;
            } else if status == 0 {
                status = code;
            }
            false
        });
        deadline = deadline.or((status != 0).then(|| system::now() + TIME_TO_END));
    }
    signal_all(children, libc::SIGKILL);
    // SAFETY: each is this process's child.
    children.iter().for_each(|&child| _ = unsafe { libc::waitpid(child, std::ptr::null_mut(), 0) });
    status
}
