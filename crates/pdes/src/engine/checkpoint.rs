//! The checkpoint file. It says nothing of groups or instances, so any run can continue from it.
//!
//! In order: the magic bytes; the version (4 bytes); the file's length (8 bytes); the header; every LP in
//! order of position; the pending events; a CRC-32 of all that. Integers are little-endian.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};
use throng_base::{Time, files};

use super::kernel::Kernel;
use super::post::{Item, Resident, append, take};
use crate::{Error, Model};

const MAGIC: &[u8] = b"throng checkpoint\n";
const VERSION: u32 = 1;

/// The header of a checkpoint.
#[derive(Serialize, Deserialize)]
pub struct Saved {
    pub identity: String,
    pub lps: u32,
    pub seed: u64,
    pub committed_events: u64,
    /// No committed event is at or after this time.
    pub reached: Time,
}

/// Collective, on a settled simulation whose committed events all precede `reached`.
pub(super) fn write<M: Model>(
    kernel: &mut Kernel<M>,
    path: &Path,
    seed: u64,
    reached: Time,
) -> Result<(), Error> {
    let committed_events = kernel.post.all_gather(&kernel.counts.committed).iter().sum();
    let part = part_of(kernel);
    let written = kernel.post.exchange.gather(part).map_or(Ok(()), |parts| {
        let header =
            Saved { identity: kernel.model.identity(), lps: kernel.lps, seed, committed_events, reached };
        files::replace(path, &assemble(&header, &kernel.layout.owners, &parts))
    });
    kernel.counts.checkpoints += 1;
    kernel.post.agree(written.map_err(|error| Error::Host(error.to_string())))
}

/// Each group of this instance, after its length in bytes; then the pending events.
fn part_of<M: Model>(kernel: &Kernel<M>) -> Vec<u8> {
    let (mut part, mut members) = (Vec::new(), Vec::new());
    for group in (0..kernel.groups.len()).filter(|&group| kernel.layout.owners[group] == kernel.instance) {
        for (lp, &Resident { random, sends, ref state }) in kernel.residents(group) {
            Item::<_, ()>::Resident(lp, Resident { random, sends, state }).write(&mut members);
        }
        append(&members.len(), &mut part);
        part.append(&mut members);
    }
    for (key, letter) in kernel.pending.iter() {
        Item::<(), _>::Event(key, letter.to, &letter.event).write(&mut part);
    }
    part
}

fn assemble(header: &Saved, owners: &[u32], parts: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [MAGIC, &VERSION.to_le_bytes(), &[0; 8]].concat();
    let length_field = file.len() - 8..file.len();
    append(header, &mut file);
    file.reserve_exact(parts.iter().map(Vec::len).sum::<usize>() + 4);
    let mut unread: Vec<&[u8]> = parts.iter().map(Vec::as_slice).collect();
    for &owner in owners {
        let part = &mut unread[owner as usize];
        let group = take(part).and_then(|len: usize| part.split_off(..len));
        file.extend_from_slice(group.expect("each instance sends all its groups"));
    }
    unread.iter().for_each(|events| file.extend_from_slice(events));
    let length = file.len() as u64 + 4;
    file[length_field].copy_from_slice(&length.to_le_bytes());
    file.extend(crc32fast::hash(&file).to_le_bytes());
    file
}

/// Instance 0 reads the file and deals it out. Collective, on an empty kernel.
pub(super) fn restore<M: Model>(
    kernel: &mut Kernel<M>,
    path: &Path,
    seed: u64,
    end: Time,
) -> Result<(), Error> {
    let dealt = if kernel.instance == 0 { deal_out(kernel, path, seed, end) } else { Ok(()) };
    kernel.meet([0; 4]);
    let refusal = |cause| Error::Usage(format!("cannot restart from {}: {cause}", path.display()));
    kernel.post.agree(dealt.map_err(refusal))
}

fn deal_out<M: Model>(kernel: &mut Kernel<M>, path: &Path, seed: u64, end: Time) -> Result<(), String> {
    const FOREIGN: &str = "its states or events are not of this model's types";
    let file = read(path)?;
    let mut body = verified_body(&file)?;
    let header: Saved = take(&mut body).ok_or("its header is damaged")?;
    header.suits(&kernel.model.identity(), kernel.lps, seed, end)?;
    (kernel.counts.committed, kernel.counts.restored) = (header.committed_events, header.committed_events);

    for position in 0..kernel.lps {
        match Item::read(&mut body) {
            Some(item @ Item::Resident(lp, _)) if lp == kernel.model.lp_at(position) => {
                kernel.forward(lp, item)
            }
            _ => return Err(FOREIGN.to_owned()),
        }
    }
    while !body.is_empty() {
        match Item::read(&mut body) {
            Some(item @ Item::Event(_, to, _)) if to < kernel.lps => kernel.forward(to, item),
            _ => return Err(FOREIGN.to_owned()),
        }
    }
    Ok(())
}

/// None for a file that is no checkpoint.
pub fn describe_checkpoint(path: &Path) -> Option<Result<Saved, String>> {
    let mut magic = [0; MAGIC.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut magic)).ok().filter(|()| magic == MAGIC)?;
    Some(read(path).and_then(|file| Ok(take(&mut verified_body(&file)?).ok_or("its header is damaged")?)))
}

const SHORT: &str = "it is damaged: it ends within its header";
const OPENING: usize = MAGIC.len() + 12;

/// Looks at the start first, so that a huge file of another kind is refused at once.
fn read(path: &Path) -> Result<Vec<u8>, String> {
    let (mut file, mut bytes) = (File::open(path).map_err(|error| error.to_string())?, Vec::new());
    file.by_ref().take(OPENING as u64).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    let rest = bytes.strip_prefix(MAGIC).ok_or("it is not a Throng checkpoint")?;
    let (version, rest) = rest.split_first_chunk().ok_or(SHORT)?;
    let (version, length) =
        (u32::from_le_bytes(*version), u64::from_le_bytes(*rest.first_chunk().ok_or(SHORT)?));
    if version != VERSION {
        return Err(format!("its format is version {version}, and this Throng reads version {VERSION}"));
    }
    let size = match file.metadata() {
        Ok(found) if found.is_file() && found.len() != length => found.len(),
        _ => file.read_to_end(&mut bytes).map(|_| bytes.len() as u64).map_err(|error| error.to_string())?,
    };
    if size == length {
        Ok(bytes)
    } else {
        Err(format!("it is damaged: it has {size} bytes and should have {length}"))
    }
}

fn verified_body(file: &[u8]) -> Result<&[u8], String> {
    let (body, checksum) = file[OPENING..].split_last_chunk().ok_or(SHORT)?;
    match crc32fast::hash(&file[..file.len() - 4]) == u32::from_le_bytes(*checksum) {
        true => Ok(body),
        false => Err("it is damaged: its checksum is wrong".to_owned()),
    }
}

impl Saved {
    fn suits(&self, identity: &str, lps: u32, seed: u64, end: Time) -> Result<(), String> {
        if self.identity != identity {
            Err(format!("it was made by `{}`, and this run is `{identity}`", self.identity))
        } else if self.lps != lps {
            Err(format!("it has {} LPs, and this run has {lps}", self.lps))
        } else if self.seed != seed {
            Err(format!("it was made with --seed {}, and this run has --seed {seed}", self.seed))
        } else if self.reached > end {
            Err(format!("it is at time {}, after this run's end at {end}", self.reached))
        } else {
            Ok(())
        }
    }
}
