//! Turns the logs of a real run, one for each rank, into a recording. `crates/api/src/recording/native.c` writes them.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use rustc_hash::FxHashMap;
use throng_base::{Time, files};
use throng_report::Ending;
use throng_report::document::Place;

use crate::words::{Key, Kind, Word};
use crate::{Assembly, Course, Entry, Gap, Header, Origin, Scribe};

/// The variable that tells the ranks where their logs go.
pub const FOLDER: &str = "RECORDED_BY_THRONG";

const COURSES: [Course; 7] = [
    Course::Replayed,
    Course::Chosen,
    Course::Found,
    Course::Seen,
    Course::FoundNothing,
    Course::Local,
    Course::Fixed,
];
const START: u8 = 7;
const SITE: u8 = 8;
const CONCURRENT: u8 = 9;
const FINISH: u8 = 10;

struct Log(BufReader<File>);

impl Log {
    /// Gives the record's kind. None at the end, which is in the middle of a record if the rank was killed.
    fn next(&mut self, fields: &mut Vec<u64>) -> io::Result<Option<u8>> {
        let mut word = || {
            let mut bytes = [0; 8];
            self.0.read_exact(&mut bytes).map(|()| u64::from_ne_bytes(bytes))
        };
        fields.clear();
        let read = word().and_then(|head| {
            (0..head >> 8).try_for_each(|_| word().map(|it| fields.push(it))).map(|()| head as u8)
        });
        match read {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
            read => read.map(Some),
        }
    }
}

fn word(tag: u64, value: u64) -> Result<Word> {
    let kinds = [Kind::Comm, Kind::Request, Kind::Message, Kind::Win];
    let kind = kinds.get(usize::from((tag >> 8) as u8).wrapping_sub(1));
    let key = kind.map_or(Key::Predefined(value as u32), |kind| Key::User(*kind, value));
    Ok(match tag as u8 {
        0 => Word::Number(value as i64),
        1 => Word::Access(value as i64),
        2 => Word::Matched(value as i64),
        3 => Word::AnySource,
        4 => Word::Uses(key),
        5 => Word::MayUse(key),
        6 => Word::Makes(key),
        7 => Word::MakesPersistent(key),
        8 => Word::Frees(key),
        9 => Word::Cancels(key),
        10 => Word::Completes {
            request: key,
            source: tag as i64 >> 32,
            cancelled: tag >> 16 & 1 == 1,
            kept: tag >> 17 & 1 == 1,
        },
        11 => Word::End,
        _ => bail!("a word has the unknown tag {tag}"),
    })
}

/// Texts that each end with a word that holds a zero.
fn texts(fields: &[u64]) -> impl Iterator<Item = String> {
    fields.split_inclusive(|word| word.to_ne_bytes().contains(&0)).map(|text| {
        let bytes: Vec<u8> =
            text.iter().flat_map(|word| word.to_ne_bytes()).take_while(|byte| *byte != 0).collect();
        String::from_utf8_lossy(&bytes).into_owned()
    })
}

struct Merger {
    scribe: Scribe,
    places: Vec<Place>,
    sites: FxHashMap<(Vec<String>, u64), u32>,
}

impl Merger {
    /// Gives the time at which the rank reached `MPI_Finalize`, if it did.
    fn take(&mut self, rank: u32, mut log: Log) -> Result<Option<Time>> {
        let (mut fields, mut words, mut sites) = (Vec::new(), Vec::new(), Vec::new());
        let work = |nanos| Gap { work: Time::from_nanos(nanos), pause: Time::ZERO };
        while let Some(kind) = log.next(&mut fields)? {
            match (kind, &fields[..]) {
                (START, _) => {}
                (CONCURRENT, _) => self.scribe.note_concurrency(),
                (FINISH, &[computation, time]) => {
                    self.scribe.end(rank, work(computation));
                    return Ok(Some(Time::from_nanos(time)));
                }
                (SITE, [offset, names @ ..]) => {
                    sites.push(*self.sites.entry((texts(names).collect(), *offset)).or_insert_with_key(
                        |(names, _)| {
                            let [call, module] = [0, 1].map(|at| names.get(at).cloned().unwrap_or_default());
                            self.places.push(throng_report::place_in_file(
                                &call,
                                Path::new(&module),
                                *offset,
                            ));
                            self.places.len() as u32 - 1
                        },
                    ));
                }
                (..START, &[site, repeats, computation, duration, ref tagged @ ..]) => {
                    words.clear();
                    tagged
                        .chunks_exact(2)
                        .try_for_each(|pair| word(pair[0], pair[1]).map(|word| words.push(word)))?;
                    let (site, course) =
                        (*sites.get(site as usize).context("a call has no site")?, COURSES[kind as usize]);
                    let entry = Entry {
                        site,
                        gap: work(computation),
                        duration: Time::from_nanos(duration),
                        course,
                        words: &words,
                    };
                    self.scribe.note_repeated(rank, entry, repeats);
                }
                _ => bail!("a record of kind {kind} has {} words", fields.len()),
            }
        }
        self.scribe.end(rank, Gap::default());
        Ok(None)
    }
}

/// Makes the recording `path` of the logs in `folder`. `ending` is for a run in which some rank did not finish.
pub fn merge(folder: &Path, path: &Path, command: Vec<String>, ending: Ending) -> Result<(Header, u64)> {
    let open = |rank: u32| {
        File::open(folder.join(rank.to_string())).map(|file| Log(BufReader::with_capacity(1 << 16, file)))
    };
    let (logs, mut first) = (fs::read_dir(folder)?.count(), Vec::new());
    ensure!(logs > 0, "nothing was recorded: no process returned from MPI_Init of a shared MPI library");
    open(0).and_then(|mut log| log.next(&mut first)).context("rank 0 left no log")?;
    let ranks = *first.first().context("rank 0 was stopped before it had logged anything")? as u32;
    ensure!(
        logs == ranks as usize,
        "only {logs} of the {ranks} ranks left a log: all must see the recording's folder"
    );
    let scribe = Scribe::new(0, (0..ranks).collect(), 1.0, Some(folder))?;
    let mut merger = Merger { scribe, places: Vec::new(), sites: FxHashMap::default() };
    let ends = (0..ranks).map(|rank| {
        merger.take(rank, open(rank)?).with_context(|| format!("the log of rank {rank} is damaged"))
    });
    let ends: Option<Vec<Time>> = ends.collect::<Result<Vec<_>>>()?.into_iter().collect();
    let header = Header {
        ending: if ends.is_some() { Ending::Finished } else { ending },
        seconds: ends.and_then(|ends| ends.into_iter().max()).map(Time::seconds),
        ..Header::new(Origin::Native, command, ranks)
    };
    let (part, mut blocks) = merger.scribe.finish(merger.places);
    let mut made = None;
    files::replace_with(path, |file| {
        let mut assembly = Assembly::begin(file, header, &[part])?;
        blocks.try_for_each(|block| assembly.add(&block?))?;
        assembly.finish().map(|finished| made = Some(finished))
    })?;
    made.context("the recording was not written")
}
