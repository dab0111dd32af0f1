//! Spares a large message its stay in Throng's memory, so that it is copied once. No result or time changes.

use crate::cx::Cx;
use crate::objects::buffer::Buffer;
use crate::p2p::P2p;
use crate::p2p::matching::Pattern;
use crate::p2p::route::Route;
use crate::sched::rank::State;

/// From so many bytes on, a message goes straight into a receive that is not yet waited for.
const WORTH_FILLING: usize = 4 << 10;
/// From so many on, a second copy costs more than a switch and the caches that it empties.
pub const WORTH_A_SWITCH: u64 = 64 << 10;
/// How far a sender looks among its receiver's receives.
const MOST_RECEIVES: usize = 32;

/// Whether the program is seen to post receives, and can neither cancel one nor load code that does.
pub fn never_cancels() -> bool {
    let imports = |word: &str| throng_process::imports(|name| contains_ignoring_case(name, word));
    imports("mpi_irecv") && !["mpi_cancel", "dlopen", "dlsym"].into_iter().any(imports)
}

fn contains_ignoring_case(name: &[u8], word: &str) -> bool {
    name.windows(word.len()).any(|part| part.eq_ignore_ascii_case(word.as_bytes()))
}

impl P2p {
    /// Whether a message of so many `bytes` may be put in its receive's buffer ahead of time.
    #[inline(always)]
    pub(super) fn fills_early(&self, bytes: usize) -> bool {
        bytes >= WORTH_FILLING && self.never_cancels
    }
}

impl Cx {
    /// Comes before a send. If the receiver can run and has yet to post its receive, it gets the chance to.
    #[inline(always)]
    pub fn let_receiver_post(&mut self, route: Option<Route>, buffer: &Buffer) {
        if buffer.bytes() >= WORTH_A_SWITCH
            && !buffer.is_hollow()
            && let Some(route) = route
        {
            self.give_way_to(route);
        }
    }

    #[cold]
    #[inline(never)]
    fn give_way_to(&mut self, Route { context, source, to, tag }: Route) {
        let Some(index) = self.share.index_of(to).filter(|index| *index != self.current) else { return };
        let (receiver, exact) = (&self.ranks[index], Pattern { context, source, tag });
        let fits = |slot| self.requests[slot].receive().pattern.fits(&exact);
        let has_posted = receiver.mpi.posted.iter(&self.requests).take(MOST_RECEIVES).any(fits);
        // A rank with a matcher may hold its receives back, whenever it posts them.
        if receiver.thread.state == State::Ready
            && receiver.mpi.matcher.is_none()
            && !has_posted
            && !self.machine.contended()
            && self.ready.has_started(index)
        {
            self.give_way();
        }
    }
}
