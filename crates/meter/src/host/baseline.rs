//! What this host's core does when nothing disturbs it, kept from run to run.
//!
//! A short run may never see a quiet core, and could not tell. The file is a cache: without it a run learns anew.

use std::hash::BuildHasher;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

const FORMAT: &str = "1";
/// After this long the fastest flood is learnt again, in case it was a fluke or the host has changed.
const LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Baseline {
    /// The fewest cycles that the flood takes.
    pub flood_cycles: f64,
    /// The usual timestamp ticks in a cycle.
    pub ticks_per_cycle: f64,
    /// In seconds of the calendar: when the learning began, and when the rate was last brought up to date.
    pub since: u64,
    pub updated: u64,
}

pub fn today() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// Hosts may share a home folder, so the name tells them and their processors apart.
fn path() -> Option<PathBuf> {
    let host = std::fs::read("/proc/sys/kernel/hostname").unwrap_or_default();
    let processor =
        [1, 0x8000_0002, 0x8000_0003, 0x8000_0004].map(|leaf| std::arch::x86_64::__cpuid(leaf).eax);
    let name = format!("host-{:016x}", rustc_hash::FxBuildHasher.hash_one((host, processor)));
    Some(throng_base::folders::cache().ok()?.join(name))
}

impl Baseline {
    pub fn load() -> Option<Baseline> {
        let baseline = Baseline::parse(&std::fs::read_to_string(path()?).ok()?)?;
        (today().abs_diff(baseline.since) < LIFETIME.as_secs()).then_some(baseline)
    }

    fn parse(text: &str) -> Option<Baseline> {
        let [FORMAT, flood, ticks, since, updated, "end"] = text.split_whitespace().collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let positive = |word: &str| word.parse().ok().filter(|value: &f64| value.is_normal() && *value > 0.0);
        Some(Baseline {
            flood_cycles: positive(flood)?,
            ticks_per_cycle: positive(ticks)?,
            since: since.parse().ok()?,
            updated: updated.parse().ok()?,
        })
    }

    fn text(&self) -> String {
        format!(
            "{FORMAT} {:.1} {:.5} {} {} end\n",
            self.flood_cycles, self.ticks_per_cycle, self.since, self.updated
        )
    }

    /// Moves the usual rate towards one that has held until now. It follows the host within minutes, but runs in a
    /// row agree.
    pub fn follow(&mut self, ticks_per_cycle: f64) {
        const SECONDS: f64 = 150.0;
        let elapsed = today().abs_diff(std::mem::replace(&mut self.updated, today())) as f64;
        // The fastest flood may have been a fluke. Any quiet moment takes this back.
        self.flood_cycles *= 1.0 + (elapsed * 1e-5).min(0.05);
        self.ticks_per_cycle += (ticks_per_cycle - self.ticks_per_cycle) * (1.0 - (-elapsed / SECONDS).exp());
    }

    pub fn store(&self) {
        // A run that reads half a file ignores it, and one that cannot write loses nothing of its own.
        let _ = path().map(|path| std::fs::write(path, self.text()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_file_of_this_format_is_used() {
        let text = "1 431.5 0.70125 1790000000 1790000060 end\n";
        let baseline = Baseline::parse(text).unwrap();
        assert_eq!(
            baseline,
            Baseline {
                flood_cycles: 431.5,
                ticks_per_cycle: 0.70125,
                since: 1_790_000_000,
                updated: 1_790_000_060
            }
        );
        assert_eq!(baseline.text(), text);
        assert!((0..text.len() - 1).all(|cut| Baseline::parse(&text[..cut]).is_none()));
        for damaged in ["2 431.5 0.7 1 1 end", "1 nan 0.7 1 1 end", "1 431.5 0 1 1 end", "1 -4 0.7 1 1 end"] {
            assert_eq!(Baseline::parse(damaged), None, "{damaged}");
        }
    }
}
