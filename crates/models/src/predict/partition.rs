//! Which CPU holds which part of the scaled-up model.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use throng_base::text;
use throng_pdes::profile::Profile;

/// As in the engine's own cyclic mapping.
const CYCLIC_PIECES_PER_CPU: u64 = 256;
const LARGEST_FILE: u64 = 256 << 20;

/// The copies of the profiled model stand in one row, which is cut into equal pieces.
pub enum Partition {
    Block,
    Cyclic,
    /// The file's name, and each piece's CPU.
    Given(String, Vec<u32>),
}

/// One CPU's part of the row: regions of the profile in rising order, and what it has of each in all copies.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Holding(pub Vec<(u32, Held)>);

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Held {
    pub clusters: u64,
    /// How many of the CPU's unbroken stretches of the row begin or end here.
    pub edges: u64,
}

impl Holding {
    pub fn clusters(&self) -> u64 {
        self.0.iter().map(|(_, held)| held.clusters).sum()
    }

    pub fn edges(&self) -> u64 {
        self.0.iter().map(|(_, held)| held.edges).sum()
    }
}

impl Partition {
    /// `block`, `cyclic`, or a file with one CPU number on each line.
    pub fn find(name: &Path) -> Result<Partition> {
        match name.to_str() {
            Some("block") => return Ok(Partition::Block),
            Some("cyclic") => return Ok(Partition::Cyclic),
            _ => {}
        }
        let text = text::read(name, LARGEST_FILE).context("--partition is block, cyclic or a file")?;
        let owners = super::owners::read(&text).map_err(|cause| anyhow!("{}{cause}", name.display()))?;
        Ok(Partition::Given(name.display().to_string(), owners))
    }

    pub fn name(&self) -> &str {
        match self {
            Partition::Block => "block",
            Partition::Cyclic => "cyclic",
            Partition::Given(name, _) => name,
        }
    }

    /// Each CPU's holding in turn.
    pub(super) fn holdings(
        &self,
        profile: &Profile,
        copies: u32,
        cpus: u32,
    ) -> Result<impl Iterator<Item = Holding>> {
        let mut row = Row::new(profile, copies);
        let mut given = Vec::new();
        let pieces = match self {
            Partition::Block => u64::from(cpus),
            Partition::Cyclic => row.clusters.min(CYCLIC_PIECES_PER_CPU * u64::from(cpus)),
            Partition::Given(name, owners) => {
                let (lines, clusters) = (owners.len() as u64, row.clusters);
                ensure!(
                    lines <= clusters,
                    "{name} has {lines} entries, but the model has only {clusters} LPs or clusters"
                );
                given.resize(cpus as usize, Vec::new());
                for (piece, &cpu) in (0..).zip(owners) {
                    let wrong = || {
                        format!(
                            "{name}, entry {}: CPU {cpu} is not among the {cpus}, which count from 0",
                            piece + 1
                        )
                    };
                    given.get_mut(cpu as usize).with_context(wrong)?.push(piece);
                }
                lines
            }
        };
        Ok((0..cpus).map(move |cpu| match given.get(cpu as usize) {
            Some(listed) => row.holding(listed.iter().copied(), pieces),
            None => row.holding((u64::from(cpu)..pieces).step_by(cpus as usize), pieces),
        }))
    }
}

struct Row {
    clusters: u64,
    copy_clusters: u64,
    region_clusters: u64,
    /// Scratch space, by region.
    held: Vec<Held>,
}

impl Row {
    fn new(profile: &Profile, copies: u32) -> Row {
        let (copy_clusters, region_clusters) =
            (u64::from(profile.clusters()), u64::from(profile.region_clusters));
        let held = vec![Held::default(); copy_clusters.div_ceil(region_clusters) as usize];
        Row { clusters: copy_clusters * u64::from(copies), copy_clusters, region_clusters, held }
    }

    fn holding(&mut self, mine: impl Iterator<Item = u64>, pieces: u64) -> Holding {
        let clusters = u128::from(self.clusters);
        let edge = |piece: u64| (u128::from(piece) * clusters / u128::from(pieces)) as u64;
        let mut mine = mine.peekable();
        while let Some(first) = mine.next() {
            let mut after = first + 1;
            while mine.next_if_eq(&after).is_some() {
                after += 1;
            }
            self.hold_stretch(edge(first), edge(after));
        }
        let held = (0..).zip(self.held.iter_mut().map(std::mem::take));
        Holding(held.filter(|(_, held)| held.clusters > 0).collect())
    }

    fn hold_stretch(&mut self, start: u64, end: u64) {
        if start == end {
            return;
        }
        let (whole_copies, rest) = ((end - start) / self.copy_clusters, (end - start) % self.copy_clusters);
        if whole_copies > 0 {
            self.hold(0, self.copy_clusters, whole_copies);
        }
        self.hold(start % self.copy_clusters, rest, 1);
        for cluster in [start, end - 1] {
            self.held[(cluster % self.copy_clusters / self.region_clusters) as usize].edges += 1;
        }
    }

    /// Takes `len` clusters from `first` on, going round the end of the copy, so many times.
    fn hold(&mut self, mut first: u64, mut len: u64, times: u64) {
        while len > 0 {
            let region = first / self.region_clusters;
            let taken = len.min(((region + 1) * self.region_clusters).min(self.copy_clusters) - first);
            self.held[region as usize].clusters += taken * times;
            (first, len) = ((first + taken) % self.copy_clusters, len - taken);
        }
    }
}
