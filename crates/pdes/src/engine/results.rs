//! Adds up the instances' final states and counts.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use throng_base::Time;

use super::kernel::{Counts, Kernel};
use super::post::append;
use crate::random::mix;
use crate::{Model, Outcome, SyncMode, Totals};

#[derive(Serialize, Deserialize)]
struct Share {
    counts: Counts,
    hash: u64,
    totals: Totals,
    setup: Duration,
    wall: Duration,
}

fn digest(bytes: &[u8]) -> u64 {
    bytes.chunks(8).fold(bytes.len() as u64, |hash, chunk| {
        let mut word = [0; 8];
        word[..chunk.len()].copy_from_slice(chunk);
        mix(hash ^ u64::from_le_bytes(word))
    })
}

fn ratio(part: u64, whole: u64, if_empty: f64) -> f64 {
    if whole == 0 { if_empty } else { part as f64 / whole as f64 }
}

/// Collective.
pub(super) fn gather<M: Model>(
    kernel: &mut Kernel<M>,
    sync: SyncMode,
    setup: Duration,
    wall: Duration,
    interrupted_at: Option<Time>,
) -> Outcome {
    let mut mine = Share { counts: kernel.counts, hash: 0, totals: Totals::default(), setup, wall };
    let mut bytes = Vec::new();
    for (lp, resident) in (0..kernel.groups.len()).flat_map(|group| kernel.residents(group)) {
        bytes.clear();
        append(&(lp, resident), &mut bytes);
        // A sum, so that it does not matter which instance holds which LP.
        mine.hash = mine.hash.wrapping_add(digest(&bytes));
        kernel.model.finish(lp, &resident.state, &mut mine.totals);
    }

    let shares = kernel.post.all_gather(&mine);
    let sum = |count: fn(&Counts) -> u64| shares.iter().map(|share| count(&share.counts)).sum::<u64>();
    let longest =
        |span: fn(&Share) -> Duration| shares.iter().map(span).max().unwrap_or_default().as_secs_f64();
    let mut totals = Totals::default();
    shares.iter().flat_map(|share| share.totals.iter()).for_each(|(name, amount)| totals.add(name, amount));
    let (fresh, rolled_back_events) = (sum(|c| c.committed - c.restored), sum(|c| c.rolled_back));
    let wall_seconds = longest(|share| share.wall);
    Outcome {
        instance: kernel.instance,
        interrupted_at,
        sync,
        instances: shares.len() as u32,
        lps: kernel.lps,
        groups: kernel.groups.len() as u32,
        committed_events: sum(|c| c.committed),
        restored_events: sum(|c| c.restored),
        state_hash: shares.iter().fold(0, |hash: u64, share| hash.wrapping_add(share.hash)),
        events_per_second: fresh as f64 / wall_seconds.max(1e-9),
        wall_seconds,
        setup_seconds: longest(|share| share.setup),
        rollbacks: sum(|c| c.rollbacks),
        rolled_back_events,
        efficiency: ratio(fresh, fresh + rolled_back_events, 1.0),
        remote_share: ratio(sum(|c| c.sent_remotely), sum(|c| c.sent), 0.0),
        rounds: kernel.counts.rounds,
        peak_uncommitted_events: shares.iter().map(|share| share.counts.peak_uncommitted).max().unwrap_or(0),
        migrations: sum(|c| c.migrations),
        checkpoints: kernel.counts.checkpoints,
        totals,
    }
}
