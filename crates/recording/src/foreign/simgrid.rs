//! SimGrid's time-independent traces: an action a line, in one file or in the files that another lists.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustc_hash::FxHashMap;
use throng_base::Time;
use throng_base::text::excerpt;

use super::{Converted, Line, SIZE_LIMIT, TAG_LIMIT, amount, read_text, whole};
use crate::words::{ANY, Key, Kind, NOBODY, WORLD, Word, push_array};
use crate::{Course, Origin};

/// The bytes of each datatype, by SimGrid's number for it.
const SIZES: [u8; 60] = [
    8, 4, 1, 2, 8, 4, 1, 8, 1, 1, 2, 4, 8, 8, 16, 4, 1, 1, 2, 4, 8, 1, 2, 4, 8, 8, 16, 32, 8, 8, 8, 16, 16,
    8, 8, 8, 16, 16, 4, 4, 8, 16, 8, 16, 16, 4, 2, 4, 8, 16, 32, 1, 8, 16, 32, 0, 0, 1, 8, 8,
];
const IN_WORLD: Word = Word::Uses(Key::Predefined(WORLD));
const NOT_IN_PLACE: Word = Word::Number(0);

pub fn is_action(line: &str) -> bool {
    let mut words = line.split_ascii_whitespace();
    words.next().is_some_and(|rank| rank.parse::<u32>().is_ok()) && words.next().is_some()
}

fn lines<'a>(file: &'a Path, text: &'a str) -> impl Iterator<Item = (Line<'a>, &'a str)> {
    let content = text
        .lines()
        .map(|line| line[..line.bytes().position(|byte| byte == b'#').unwrap_or(line.len())].trim_ascii());
    (1..)
        .zip(content)
        .filter(|(_, line)| !line.is_empty())
        .map(move |(number, line)| (Line { file, number }, line))
}

/// The files that a list names, or None if its first line names none. The list may have moved with them.
pub fn listed_files(list: &Path, text: &str) -> Result<Option<Vec<PathBuf>>> {
    let mut files = Vec::new();
    for (line, name) in lines(list, text) {
        let (folder, parts) = (list.parent().unwrap_or(list), Vec::from_iter(Path::new(name).components()));
        let beside = (0..parts.len()).map(|skipped| folder.join(PathBuf::from_iter(&parts[skipped..])));
        match beside.chain([name.into()]).find(|path| path.is_file()) {
            Some(path) => files.push(path),
            None if files.is_empty() => return Ok(None),
            None => bail!("{line}: cannot find the trace {}", excerpt(name)),
        }
    }
    Ok(Some(files))
}

/// What is left of a line, after its rank and its action.
struct Arguments<'a> {
    words: &'a [&'a str],
    ranks: usize,
    default_size: i64,
    /// What a source of -333 stands for.
    undefined: i64,
}

impl Arguments<'_> {
    fn between(&self, least: usize, most: usize) -> Result<()> {
        let given = self.words.len();
        let wanted = || if least == most { least.to_string() } else { format!("{least} to {most}") };
        ensure!((least..=most).contains(&given), "it takes {} arguments, and has {given}", wanted());
        Ok(())
    }

    fn size(&self, at: usize) -> Result<i64> {
        match self.words.get(at).copied() {
            None => Ok(self.default_size),
            // For a derived datatype, SimGrid counts bytes.
            Some("-1") => Ok(1),
            Some(word) => Ok(SIZES[whole("the datatype", word, SIZES.len() as u64)? as usize].into()),
        }
    }

    fn count(&self, at: usize, size: i64) -> Result<i64> {
        Ok(whole("the count", self.words[at], SIZE_LIMIT / 32)? * size)
    }

    fn bytes(&self, at: usize, datatype_at: usize) -> Result<Word> {
        self.count(at, self.size(datatype_at)?).map(Word::Number)
    }

    fn bytes_each(&self, at: usize, datatype_at: usize) -> Result<Vec<Word>> {
        let (size, mut words) = (self.size(datatype_at)?, Vec::new());
        let each = (at..at + self.ranks).map(|at| self.count(at, size)).collect::<Result<Vec<_>>>()?;
        push_array(&mut words, each.into_iter());
        Ok(words)
    }

    fn root(&self, at: usize) -> Result<Word> {
        self.words.get(at).map_or(Ok(0), |word| whole("the root", word, self.ranks as u64)).map(Word::Number)
    }

    /// SimGrid writes `MPI_UNDEFINED` for a wildcard, and for the null process.
    fn peer(&self, at: usize, is_source: bool) -> Result<i64> {
        match self.words[at] {
            "-333" if is_source => Ok(self.undefined),
            "-555" | "-1" if is_source => Ok(ANY),
            "-666" | "-333" => Ok(NOBODY),
            word => whole("the rank", word, self.ranks as u64),
        }
    }

    fn tag(&self, at: usize, is_receive: bool) -> Result<i64> {
        match self.words[at] {
            "-444" | "-1" if is_receive => Ok(ANY),
            word => whole("the tag", word, TAG_LIMIT),
        }
    }

    /// A floating-point operation is a nanosecond.
    fn work(&self, at: usize) -> Result<Time> {
        amount("the number of flops", self.words[at]).map(|flops| Time::from_seconds(flops * 1e-9))
    }
}

#[derive(Clone, Default)]
struct Rank {
    counts_doubles: bool,
    has_acted: bool,
    has_finalized: bool,
    /// Its receives from -333 are from the null process.
    hears_nobody: bool,
    /// The sender, receiver and tag of each request that is open.
    requests: Vec<([i64; 3], Key)>,
    /// One more than the number of its latest `location`.
    location: u32,
}

struct Reader {
    out: Converted,
    ranks: Vec<Rank>,
    requests: u64,
    locations: Vec<(PathBuf, u32)>,
    location_numbers: FxHashMap<(PathBuf, u32), u32>,
}

fn completion(requests: impl Iterator<Item = Key>) -> Vec<Word> {
    let completes = |request| Word::Completes { request, source: ANY, cancelled: false, kept: false };
    requests.map(completes).chain([Word::End]).collect()
}

/// The function, its words, and the computation that follows it.
fn collective(action: &str, given: &Arguments) -> Result<(&'static str, Vec<Word>, Time)> {
    let n = given.ranks;
    let shape = |least, optional| given.between(least, least + optional);
    let mut work = Time::ZERO;
    let (call, mut words) = match action {
        "barrier" => shape(0, 0).map(|()| ("MPI_Barrier", vec![]))?,
        "bcast" => {
            shape(1, 2)?;
            ("MPI_Bcast", vec![given.bytes(0, 2)?, given.root(1)?])
        }
        "reduce" => {
            work = shape(2, 2).and_then(|()| given.work(1))?;
            ("MPI_Reduce", vec![given.bytes(0, 3)?, given.root(2)?])
        }
        "allreduce" | "scan" | "exscan" => {
            work = shape(2, 1).and_then(|()| given.work(1))?;
            let call = match action {
                "scan" => "MPI_Scan",
                "exscan" => "MPI_Exscan",
                _ => "MPI_Allreduce",
            };
            (call, vec![given.bytes(0, 2)?])
        }
        "reducescatter" => {
            work = shape(n + 1, 1).and_then(|()| given.work(n))?;
            ("MPI_Reduce_scatter", given.bytes_each(0, n + 1)?)
        }
        "alltoall" | "allgather" => {
            shape(2, 3)?;
            let call = if action == "alltoall" { "MPI_Alltoall" } else { "MPI_Allgather" };
            (call, vec![NOT_IN_PLACE, given.bytes(0, 2)?, given.bytes(1, 3)?])
        }
        "gather" => {
            shape(2, 3)?;
            ("MPI_Gather", vec![NOT_IN_PLACE, given.bytes(0, 3)?, given.bytes(1, 4)?, given.root(2)?])
        }
        "scatter" => {
            shape(2, 3)?;
            ("MPI_Scatter", vec![given.bytes(0, 3)?, NOT_IN_PLACE, given.bytes(1, 4)?, given.root(2)?])
        }
        "gatherv" => {
            shape(n + 1, 3)?;
            let own = vec![NOT_IN_PLACE, given.bytes(0, n + 2)?];
            ("MPI_Gatherv", [own, given.bytes_each(1, n + 3)?, vec![given.root(n + 1)?]].concat())
        }
        "scatterv" => {
            shape(n + 1, 3)?;
            let own = vec![NOT_IN_PLACE, given.bytes(n, n + 3)?, given.root(n + 1)?];
            ("MPI_Scatterv", [given.bytes_each(0, n + 2)?, own].concat())
        }
        "allgatherv" => {
            shape(n + 1, n + 2)?;
            // Displacements may follow the datatypes, or stand in their place.
            let has_datatypes = n <= 2 || given.words.len() != 2 * n + 1;
            let [sent, received] = if has_datatypes { [n + 1, n + 2] } else { [usize::MAX; 2] };
            (
                "MPI_Allgatherv",
                [vec![NOT_IN_PLACE, given.bytes(0, sent)?], given.bytes_each(1, received)?].concat(),
            )
        }
        "alltoallv" => {
            shape(2 * n + 2, 2)?;
            let (sent, received) = (given.bytes_each(1, 2 * n + 2)?, given.bytes_each(n + 2, 2 * n + 3)?);
            ("MPI_Alltoallv", [vec![NOT_IN_PLACE], sent, received].concat())
        }
        _ => bail!("it is not an action that SimGrid's own replay or Throng knows"),
    };
    words.push(IN_WORLD);
    Ok((call, words, work))
}

impl Reader {
    fn call(&mut self, rank: u32, call: &'static str, line: Line, course: Course, words: &[Word]) {
        let location = self.ranks[rank as usize].location;
        let given = self.locations.get((location as usize).wrapping_sub(1));
        let site = self.out.site(
            call,
            location,
            given.map_or(line, |(file, number)| Line { file, number: *number }),
        );
        self.out.note(rank, site, course, words);
    }

    fn transfer(&mut self, rank: u32, action: &str, line: Line, given: &Arguments) -> Result<()> {
        given.between(3, 4)?;
        let receives = action.ends_with("recv");
        let (peer, tag) = (given.peer(0, receives)?, given.tag(1, receives)?);
        // A receive may give its size as -1.
        let bytes = if receives && given.words[2] == "-1" { Word::Number(0) } else { given.bytes(2, 3)? };
        self.requests += 1;
        let request = Key::User(Kind::Request, self.requests);
        let words = [bytes, Word::Number(peer), Word::Number(tag), IN_WORLD, Word::Makes(request)];
        let starts = action.starts_with('i');
        if starts {
            let ends = if receives { [peer, rank.into(), tag] } else { [rank.into(), peer, tag] };
            self.ranks[rank as usize].requests.push((ends, request));
        }
        let call = match action {
            "send" => "MPI_Send",
            "isend" => "MPI_Isend",
            "ssend" => "MPI_Ssend",
            "issend" => "MPI_Issend",
            "recv" => "MPI_Recv",
            _ => "MPI_Irecv",
        };
        self.call(rank, call, line, Course::Replayed, &words[usize::from(receives)..4 + usize::from(starts)]);
        Ok(())
    }

    fn act(&mut self, rank: u32, action: &str, line: Line, words: &[&str]) -> Result<()> {
        let ranks = self.ranks.len();
        let (own, gap) = (&mut self.ranks[rank as usize], &mut self.out.gaps[rank as usize]);
        let undefined = if own.hears_nobody && action != "recv" { NOBODY } else { ANY };
        let given =
            Arguments { words, ranks, undefined, default_size: if own.counts_doubles { 8 } else { 1 } };
        own.has_acted = true;
        match action {
            "init" => own.counts_doubles = given.between(0, 1).map(|()| !words.is_empty())?,
            "finalize" => own.has_finalized = true,
            "compute" => gap.work += given.between(1, 1).and_then(|()| given.work(0))?,
            "sleep" => {
                gap.pause +=
                    given.between(1, 1).and_then(|()| amount("the time", words[0])).map(Time::from_seconds)?
            }
            "location" => {
                given.between(2, 2)?;
                let place = (PathBuf::from(words[0]), whole("the line", words[1], 1 << 32)? as u32);
                own.location = *self.location_numbers.entry(place).or_insert_with_key(|place| {
                    self.locations.push(place.clone());
                    self.locations.len() as u32
                });
            }
            "comm_size" => self.call(rank, "MPI_Comm_size", line, Course::Local, &[]),
            // The format has only MPI_COMM_WORLD.
            "comm_split" => self.call(rank, "MPI_Comm_split", line, Course::Fixed, &[]),
            "comm_dup" => self.call(rank, "MPI_Comm_dup", line, Course::Fixed, &[]),
            // The trace does not say what a test found, so its request stays for a wait.
            "test" => given.between(3, 3).map(|()| self.call(rank, "MPI_Test", line, Course::Local, &[]))?,
            "send" | "isend" | "ssend" | "issend" | "recv" | "irecv" => {
                self.transfer(rank, action, line, &given)?
            }
            "sendrecv" => {
                given.between(4, 6)?;
                let ends = [given.peer(1, false)?, 0, given.peer(3, true)?, 0].map(Word::Number);
                let words = [&[given.bytes(0, 4)?][..], &ends, &[IN_WORLD]].concat();
                self.call(rank, "MPI_Sendrecv", line, Course::Replayed, &words);
            }
            "wait" => {
                given.between(3, 3)?;
                let wanted = [given.peer(0, true)?, given.peer(1, true)?, given.tag(2, true)?];
                let fits = |(ends, _): &([i64; 3], Key)| {
                    ends.iter().zip(wanted).all(|(end, it)| *end == it || *end < 0)
                };
                let exactly = own.requests.iter().position(|(ends, _)| *ends == wanted);
                let found = exactly.or_else(|| own.requests.iter().position(fits));
                let found = found
                    .context("this rank has no open isend or irecv with that sender, receiver and tag")?;
                let words = completion([own.requests.remove(found).1].into_iter());
                self.call(rank, "MPI_Wait", line, Course::Replayed, &words);
            }
            "waitall" => {
                let words = completion(own.requests.drain(..).map(|request| request.1));
                self.call(rank, "MPI_Waitall", line, Course::Replayed, &words);
            }
            _ => {
                let (call, words, work) = collective(action, &given)?;
                self.call(rank, call, line, Course::Replayed, &words);
                self.out.gaps[rank as usize].work += work;
            }
        }
        Ok(())
    }
}

/// SimGrid writes -333 for the source of an `irecv` or a `sendRecv` that is a wildcard, or the null process. The
/// number of messages that are sent to a rank tells which.
#[derive(Clone, Default)]
struct Balance {
    unclaimed: i64,
    undefined: i64,
    first: Option<String>,
}

impl Balance {
    fn count(balances: &mut [Balance], line: Line, text: &str) {
        let words: Vec<_> = text.split_ascii_whitespace().collect();
        let action = words.get(1).map(|action| action.to_ascii_lowercase()).unwrap_or_default();
        let (to, from) = match action.as_str() {
            "send" | "isend" | "ssend" | "issend" => (words.get(2), None),
            "recv" | "irecv" => (None, words.get(2)),
            "sendrecv" => (words.get(3), words.get(5)),
            _ => return,
        };
        if let Some(receiver) = to.and_then(|to| balances.get_mut(to.parse::<usize>().ok()?)) {
            receiver.unclaimed += 1;
        }
        match (from.copied(), words[0].parse().ok().and_then(|rank: usize| balances.get_mut(rank))) {
            (None | Some("-666"), _) | (_, None) => {}
            (Some("-333"), Some(own)) if action != "recv" => {
                own.undefined += 1;
                own.first.get_or_insert_with(|| line.to_string());
            }
            (_, Some(own)) => own.unclaimed -= 1,
        }
    }

    fn hears_nobody(&self) -> Result<bool> {
        match &self.first {
            Some(line) if self.unclaimed > 0 && self.unclaimed < self.undefined => bail!(
                "{line}: SimGrid writes -333 for both MPI_ANY_SOURCE and MPI_PROC_NULL, and this rank has receives of \
                 both kinds; change the sources to -555 for the first and -666 for the second"
            ),
            _ => Ok(self.unclaimed <= 0),
        }
    }
}

fn rank_of(line: Line, text: &str) -> Result<u32> {
    let word = text.split_ascii_whitespace().next().unwrap_or_default();
    word.parse().map_err(|_| anyhow!("{line}: `{}` does not begin with a rank", excerpt(text)))
}

/// `known` is the text of the only file.
pub(super) fn read(files: &[PathBuf], known: Option<&str>) -> Result<Converted> {
    let text_of = |file| known.map_or_else(|| read_text(file).map(Cow::Owned), |text| Ok(text.into()));
    let (mut last, mut actions) = ((0, String::new()), 0u64);
    let mut has_undefined = false;
    for file in files {
        let text = text_of(file)?;
        has_undefined |= text.contains("-333");
        for (line, text) in lines(file, &text) {
            let rank = rank_of(line, text)?;
            if rank > last.0 {
                last = (rank, line.to_string());
            }
            actions += 1;
        }
    }
    ensure!(actions > 0, "{} has no actions", files[0].display());
    ensure!(
        u64::from(last.0) < actions,
        "{}: this is rank {}, and not all ranks below it have actions",
        last.1,
        last.0
    );
    let mut reader = Reader {
        out: Converted::new(Origin::Simgrid, last.0 + 1)?,
        ranks: vec![Rank::default(); last.0 as usize + 1],
        requests: 0,
        locations: Vec::new(),
        location_numbers: FxHashMap::default(),
    };
    if has_undefined {
        let mut balances = vec![Balance::default(); reader.ranks.len()];
        for file in files {
            lines(file, &text_of(file)?).for_each(|(line, text)| Balance::count(&mut balances, line, text));
        }
        for (rank, balance) in reader.ranks.iter_mut().zip(balances) {
            rank.hears_nobody = balance.hears_nobody()?;
        }
    }
    for file in files {
        let (text, mut words, mut action) = (text_of(file)?, Vec::new(), String::new());
        for (line, text) in lines(file, &text) {
            words.clear();
            words.extend(text.split_ascii_whitespace());
            ensure!(words.len() > 1, "{line}: `{}` has no action: the file may be cut short", excerpt(text));
            words[1].clone_into(&mut action);
            action.make_ascii_lowercase();
            let rank = rank_of(line, words[0])?;
            ensure!(rank <= last.0, "{line}: the file changed while it was read");
            reader
                .act(rank, &action, line, &words[2..])
                .with_context(|| format!("{line}: `{}`", excerpt(text)))?;
        }
    }
    let name = |rank: usize| files.get(rank).unwrap_or(&files[0]).display();
    if let Some(rank) = reader.ranks.iter().position(|rank| !rank.has_acted) {
        bail!("{}: rank {rank} has no actions, although rank {} has", name(rank), last.0);
    }
    match reader.ranks.iter().position(|rank| !rank.has_finalized) {
        Some(rank) if reader.ranks.iter().any(|rank| rank.has_finalized) => {
            bail!(
                "{}: rank {rank} ends without `finalize`, which others have: the file may be cut short",
                name(rank)
            )
        }
        _ => Ok(reader.out),
    }
}
