//! The timeline of chosen ranks as an OTF2 archive, which Vampir and Scalasca read.
//!
//! `NAME.otf2` is the anchor, `NAME.def` has the definitions, and the folder `NAME` has each rank's events.

mod encoding;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fs::{self, File};
use std::hash::BuildHasher;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use throng_base::{Time, files};

use self::encoding::{Chunks, EVENT_CHUNK, Fields, UNDEFINED, anchor};
use crate::Facts;
use crate::document::Place;

const PICOS_PER_SECOND: u64 = 1_000_000_000_000;
const MPI: u8 = 4;
const USER: u8 = 1;
/// In the order of OTF2's numbers for them, each with its role.
const COLLECTIVES: [(&str, u8); 17] = [
    ("barrier", 15),
    ("bcast", 23),
    ("gather", 24),
    ("gatherv", 24),
    ("scatter", 23),
    ("scatterv", 23),
    ("allgather", 25),
    ("allgatherv", 25),
    ("alltoall", 25),
    ("alltoallv", 25),
    ("alltoallw", 25),
    ("allreduce", 25),
    ("reduce", 24),
    ("reduce_scatter", 25),
    ("scan", 26),
    ("exscan", 26),
    ("reduce_scatter_block", 25),
];

/// Something that a rank did, in the order in which it did them. A call comes after what happened in it.
pub enum Deed {
    Call {
        site: u32,
        start: Time,
        end: Time,
    },
    Send {
        to: u32,
        tag: u32,
        bytes: u64,
        time: Time,
    },
    Receive {
        from: u32,
        tag: u32,
        bytes: u64,
        departure: Time,
        time: Time,
    },
    End(Time),
    /// It takes part in a collective of all ranks, in the world's order.
    Join {
        root: Option<u32>,
        bytes: u64,
    },
}

pub fn is_wanted(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("otf2"))
}

/// The definitions and the folder, which go with an anchor.
fn companions(anchor: &Path) -> [PathBuf; 2] {
    [anchor.with_extension("def"), anchor.with_extension("")]
}

/// Fails if the archive would replace anything but an earlier one.
pub fn check_free(anchor: &Path) -> io::Result<()> {
    let [definitions, folder] = companions(anchor);
    let is_event_file = |entry: io::Result<fs::DirEntry>| {
        entry.is_ok_and(|entry| {
            entry.path().extension().is_some_and(|ending| ending == "evt" || ending == "def")
        })
    };
    let holds_only_events = fs::read_dir(&folder).is_ok_and(|mut entries| entries.all(is_event_file));
    let taken = [(&definitions, true), (&folder, holds_only_events)];
    match taken
        .iter()
        .find(|(path, is_ours)| path.symlink_metadata().is_ok() && !(*is_ours && anchor.exists()))
    {
        Some((path, _)) => Err(io::Error::other(format!(
            "the OTF2 trace {} also needs the name {}, which something else has: choose another name",
            anchor.display(),
            path.display()
        ))),
        None => Ok(()),
    }
}

#[derive(Default)]
struct Definitions {
    records: Vec<Vec<u8>>,
    strings: HashMap<String, u64>,
}

impl Definitions {
    fn string(&mut self, text: &str) -> u64 {
        let next = self.strings.len() as u64;
        *self.strings.entry(text.to_owned()).or_insert_with(|| {
            self.records.push(Fields::default().numbers([next]).text(text).sized(0x0a));
            next
        })
    }

    fn region(&mut self, number: u64, name: &str, place: &Place) {
        let (role, paradigm) = match collective_named(name) {
            Some(operation) => (COLLECTIVES[operation].1, MPI),
            None if !name.starts_with("MPI_") => (1, USER),
            None if name.starts_with("MPI_File") => (27, MPI),
            None if ["send", "recv", "probe"].iter().any(|word| name.to_lowercase().contains(word)) => {
                (28, MPI)
            }
            None => (1, MPI),
        };
        let (name, description) =
            (self.string(name), self.string(place.function.as_deref().unwrap_or_default()));
        let (file, line) =
            (self.string(place.file.as_deref().unwrap_or(&place.module)), place.line.unwrap_or(0).into());
        let fields =
            Fields::default().numbers([number, name, description]).byte(0).numbers([file, line, line, name]);
        self.records.push(fields.byte(role).byte(paradigm).numbers([0]).sized(0x0f));
    }

    /// A process with one thread for each rank, and a communicator of them all.
    fn ranks(&mut self, ranks: &[(u32, u64)]) {
        let (machine, thread) = (self.string("simulated machine"), self.string("Master thread"));
        self.records.push(Fields::default().numbers([0, machine, machine, UNDEFINED]).sized(0x0c));
        for (&(rank, _), location) in ranks.iter().zip(0..) {
            let name = self.string(&format!("MPI Rank {rank}"));
            self.records.push(
                Fields::default().numbers([location, name]).byte(1).numbers([0, UNDEFINED]).sized(0x0d),
            );
        }
        for (&(_, events), location) in ranks.iter().zip(0..) {
            self.records.push(
                Fields::default().numbers([location, thread]).byte(1).numbers([events, location]).sized(0x0e),
            );
        }
        let (world, count) = (self.string("MPI_COMM_WORLD"), ranks.len() as u64);
        // The locations of MPI, and the group of the communicator, each with its kind in the old and the new numbering.
        for (group, old_kind, kind) in [(0, 6, 4), (1, 4, 5)] {
            let members =
                Fields::default().numbers([group, world]).byte(old_kind).numbers([count]).numbers(0..count);
            self.records.push(members.byte(kind).byte(MPI).numbers([0]).sized(0x12));
        }
        self.records.push(Fields::default().numbers([0, world, 1, UNDEFINED, 0]).sized(0x16));
    }
}

fn collective_named(call: &str) -> Option<usize> {
    COLLECTIVES
        .iter()
        .position(|(name, _)| call.strip_prefix("MPI_").is_some_and(|it| it.eq_ignore_ascii_case(name)))
}

/// What the chosen ranks did, on all instances.
#[derive(Default)]
pub struct Archive {
    places: Vec<Place>,
    ranks: BTreeMap<u32, Vec<Deed>>,
    ends: HashMap<u32, Time>,
}

impl Archive {
    /// Gives the number of the first.
    pub fn add_places(&mut self, places: Vec<Place>) -> u32 {
        let first = self.places.len() as u32;
        self.places.extend(places);
        first
    }

    pub fn add(&mut self, rank: u32, deed: Deed) {
        let deeds = self.ranks.entry(rank).or_default();
        match deed {
            Deed::End(time) => drop(self.ends.insert(rank, time)),
            _ => deeds.push(deed),
        }
    }

    /// Gives each receive its size. Tools refuse a message with only one end, so any other is left out.
    fn pair_messages(&mut self) {
        let mut sizes = HashMap::<_, VecDeque<u64>>::new();
        for (&rank, deeds) in &self.ranks {
            for deed in deeds {
                if let Deed::Send { to, tag, bytes, time } = *deed {
                    sizes.entry((rank, to, tag, time)).or_default().push_back(bytes);
                }
            }
        }
        for (&rank, deeds) in &mut self.ranks {
            deeds.retain_mut(|deed| {
                let Deed::Receive { from, tag, departure, bytes, .. } = deed else { return true };
                let size = sizes.get_mut(&(*from, rank, *tag, *departure)).and_then(VecDeque::pop_front);
                size.inspect(|size| *bytes = *size).is_some()
            });
        }
        for (&rank, deeds) in &mut self.ranks {
            deeds.retain(|deed| {
                let Deed::Send { to, tag, time, .. } = *deed else { return true };
                sizes.get_mut(&(rank, to, tag, time)).and_then(VecDeque::pop_front).is_none()
            });
        }
    }

    /// The events of a rank that is in the region `program` throughout. Gives how many, and when the last is.
    fn write_events(
        &self,
        rank: u32,
        file: File,
        locations: &[u32],
        is_everyone: bool,
    ) -> io::Result<(u64, u64)> {
        let (mut out, mut now) = (Chunks::new(BufWriter::new(file), EVENT_CHUNK), 0);
        // A rank's threads may have been in calls at once, and a location's time must not go back.
        let mut event = |time: Time, record: Vec<u8>| {
            now = time.picos().max(now);
            out.event(now, &record)
        };
        let [enter, leave] = [0x0c, 0x0d]
            .map(|kind| move |region: usize| Fields::default().numbers([region as u64]).bare(kind));
        event(Time::ZERO, enter(self.places.len()))?;
        for deeds in self.ranks[&rank].split_inclusive(|deed| matches!(deed, Deed::Call { .. })) {
            // A run that ends early may leave a rank in a call.
            let (inside, site, start, end) = match deeds {
                [inside @ .., Deed::Call { site, start, end }] => (inside, *site as usize, start, end),
                _ => (deeds, self.places.len(), &Time::ZERO, &Time::ZERO),
            };
            event(*start, enter(site))?;
            let operation =
                self.places.get(site).and_then(|place| collective_named(&place.call)).filter(|_| is_everyone);
            let joined = inside.iter().find_map(|deed| match deed {
                Deed::Join { root, bytes } => Some((operation?, root.map_or(UNDEFINED, u64::from), *bytes)),
                _ => None,
            });
            if joined.is_some() {
                event(*start, Fields::default().sized(0x16))?;
            }
            for deed in inside {
                let (kind, peer, tag, bytes, time) = match *deed {
                    Deed::Send { to, tag, bytes, time } => (0x0e, to, tag, bytes, time),
                    Deed::Receive { from, tag, bytes, time, .. } => (0x12, from, tag, bytes, time),
                    _ => continue,
                };
                let peer = locations.partition_point(|rank| *rank < peer) as u64;
                event(time, Fields::default().numbers([peer, 0, tag.into(), bytes]).sized(kind))?;
            }
            if let Some((operation, root, bytes)) = joined {
                event(
                    *end,
                    Fields::default().byte(operation as u8).numbers([0, root, bytes, 0]).sized(0x17),
                )?;
            }
            event(*end, leave(site))?;
        }
        event(self.ends.get(&rank).copied().unwrap_or_default(), leave(self.places.len()))?;
        let events = out.events;
        out.finish().map(|()| (events, now))
    }

    /// The anchor comes last, so an archive that has one is whole.
    pub fn write(mut self, path: &Path, facts: &Facts) -> io::Result<()> {
        self.pair_messages();
        let [definitions_path, folder] = companions(path);
        let draft = tempfile::Builder::new()
            .prefix(".throng-")
            .tempdir_in(std::path::absolute(path)?.parent().unwrap_or(path))?;
        let events = draft.path().join("events");
        fs::create_dir(&events)?;
        let locations: Vec<u32> = self.ranks.keys().copied().collect();
        let (mut counts, mut end) = (Vec::new(), 0);
        for (location, &rank) in locations.iter().enumerate() {
            let file = |ending| File::create(events.join(format!("{location}.{ending}")));
            let (count, last) =
                self.write_events(rank, file("evt")?, &locations, locations.len() == facts.ranks as usize)?;
            Chunks::new(file("def")?, EVENT_CHUNK).finish()?;
            counts.push((rank, count));
            end = last.max(end);
        }

        let command = facts.command.iter().map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
        let mut definitions = Definitions::default();
        // The clock has no date.
        definitions
            .records
            .push(Fields::default().numbers([PICOS_PER_SECOND, 0, end]).byte(u8::MAX).sized(0x05));
        definitions.string("");
        (0..).zip(&self.places).for_each(|(number, place)| definitions.region(number, &place.call, place));
        let program = facts.command.first().map(|name| name.to_string_lossy()).unwrap_or_default();
        definitions.region(self.places.len() as u64, &program, &Place::default());
        definitions.ranks(&counts);
        // A record must fit in a chunk, and a group's has every rank.
        let chunk = definitions.records.iter().map(|record| 2 * record.len()).fold(EVENT_CHUNK, usize::max);

        check_free(path)?;
        if folder.exists() {
            fs::rename(&folder, draft.path().join("earlier"))?;
        }
        fs::rename(&events, &folder)?;
        files::replace_with(&definitions_path, |file| {
            let mut out = Chunks::new(file, chunk);
            definitions
                .records
                .iter()
                .try_for_each(|record| out.definition(record))
                .and_then(|()| out.finish())
        })?;
        let identity = rustc_hash::FxBuildHasher.hash_one((&command, &counts, end));
        let description = format!("{command}, as Throng simulated it on {} ranks", facts.ranks);
        files::replace(
            path,
            &anchor(chunk, counts.len() as u64, definitions.records.len() as u64, &description, identity),
        )
    }
}
