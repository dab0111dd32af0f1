//! Moves the thread to another processor, without changing where it may run.

type Mask = [u64; 16];

/// Does nothing if the thread may use only one, or the kernel refuses.
pub fn move_to_next_processor() {
    let (mut allowed, mut current): (Mask, u32) = Default::default();
    // SAFETY: the kernel writes at most one mask and one number.
    unsafe {
        libc::syscall(libc::SYS_sched_getaffinity, 0, size_of::<Mask>(), &raw mut allowed);
        libc::syscall(libc::SYS_getcpu, &raw mut current, 0usize, 0usize);
    }
    let count = 8 * size_of::<Mask>();
    let mut others = (1..count).map(|ahead| (current as usize + ahead) % count);
    let Some(next) = others.find(|other| allowed[other / 64] >> (other % 64) & 1 == 1) else { return };
    let mut only = Mask::default();
    only[next / 64] = 1 << (next % 64);
    for mask in [only, allowed] {
        // SAFETY: the kernel reads one mask.
        unsafe { libc::syscall(libc::SYS_sched_setaffinity, 0, size_of::<Mask>(), &raw const mask) };
    }
}
