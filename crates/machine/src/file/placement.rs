//! Reads where ranks are placed: a table of ranks and nodes, Open MPI's rank file, or a launcher's host file.

use std::path::Path;

use rustc_hash::{FxHashMap, FxHashSet};
use throng_base::text::excerpt;

use super::document::Fault;
use super::section::Parsed;
use crate::hosts::Hosts;
use crate::{Description, Error};

const LARGEST_FILE: u64 = 1 << 30;
const MOST_NODES: u64 = i32::MAX as u64;

/// A line that is neither blank nor a comment, in lower case and in fields.
struct Line {
    number: usize,
    fields: Vec<String>,
}

impl Line {
    fn fault(&self, cause: impl std::fmt::Display) -> Fault {
        Fault { line: self.number, cause: cause.to_string() }
    }

    fn whole_number(&self, field: &str, what: &str) -> Parsed<u32> {
        field.parse().map_err(|_| self.fault(format!("`{}` is not {what}", excerpt(field))))
    }
}

fn lines(text: &str) -> Vec<Line> {
    let line = |(number, written): (usize, &str)| {
        let (written, mut in_brackets) =
            (written.split('#').next().unwrap_or_default().to_lowercase(), false);
        let separates = |letter: char| {
            in_brackets = (in_brackets || letter == '[') && letter != ']';
            !in_brackets && (letter.is_whitespace() || ",;=:|\"'".contains(letter))
        };
        Line {
            number,
            fields: written.split(separates).filter(|it| !it.is_empty()).map(str::to_owned).collect(),
        }
    };
    (1..).zip(text.lines()).map(line).filter(|line| !line.fields.is_empty()).collect()
}

fn is_number(field: &str) -> bool {
    field.bytes().all(|byte| byte.is_ascii_digit())
}

/// Each rank's host, and the line that names it.
type Assignment<'a> = Vec<(String, &'a Line)>;

/// The fields that hold a rank and its node, and whether the first line only names them. `None` for a host file.
fn columns(first: &Line) -> Option<([usize; 2], bool)> {
    let column = |names: &[&str]| first.fields.iter().position(|field| names.contains(&field.as_str()));
    match (column(&["rank", "ranks"]), column(&["node", "nodes", "host", "hostname"]), &first.fields[..]) {
        (Some(0), _, [_, rank, _, ..]) if is_number(rank) => Some(([1, 2], false)),
        (Some(rank), Some(node), _) => Some(([rank, node], true)),
        (_, _, [rank, node, ..]) if is_number(rank) && !SLOTS.contains(&node.as_str()) => {
            Some(([0, 1], false))
        }
        _ => None,
    }
}

/// `width` is that of the table, unless more fields may follow. Ranks beyond the run's are left out.
fn by_rank(
    lines: &[Line],
    [of_rank, of_node]: [usize; 2],
    width: Option<usize>,
    ranks: u32,
) -> Parsed<Assignment<'_>> {
    let mut places: Vec<Option<(String, &Line)>> = vec![None; ranks as usize];
    for line in lines {
        if width.map_or(line.fields.len() <= of_node, |width| line.fields.len() != width) {
            return Err(line.fault("the line needs a rank and its node, in the same form as the first"));
        }
        let rank = line.whole_number(&line.fields[of_rank], "a rank")?;
        let earlier =
            places.get_mut(rank as usize).and_then(|it| it.replace((line.fields[of_node].clone(), line)));
        if let Some((_, earlier)) = earlier {
            return Err(
                line.fault(format!("rank {rank} is placed twice: here and on line {}", earlier.number))
            );
        }
    }
    let last = lines.last().map_or(1, |line| line.number);
    let missing =
        |rank| Fault { line: last, cause: format!("the file ends, and rank {rank} of {ranks} has no node") };
    places.into_iter().zip(0..).map(|(place, rank)| place.ok_or_else(|| missing(rank))).collect()
}

/// The launchers' words for how many ranks a host takes.
const SLOTS: [&str; 4] = ["slots", "slot", "cpu", "count"];

fn slots_of(line: &Line) -> Parsed<Option<u32>> {
    let (mut rest, mut slots) = (&line.fields[1..], None);
    if let Some((count, after)) = rest.split_first().filter(|(count, _)| is_number(count)) {
        (slots, rest) = (Some(line.whole_number(count, "a number of slots")?), after);
    }
    for setting in rest.chunks(2) {
        match setting {
            [key, count] if SLOTS.contains(&key.as_str()) => {
                slots = Some(line.whole_number(count, "a number of slots")?)
            }
            [key, count] if ["max_slots", "max-slots"].contains(&key.as_str()) => {
                slots = slots.or(Some(line.whole_number(count, "a number of slots")?));
            }
            // They say how to reach a real host.
            [key, _] if ["user", "ifhn", "port"].contains(&key.as_str()) => {}
            _ => {
                let word = excerpt(&setting[0]);
                return Err(
                    line.fault(format!("`{word}` is not understood: write HOST, HOST:4 or HOST slots=4"))
                );
            }
        }
    }
    Ok(slots)
}

/// Ranks fill each host's slots in turn.
fn by_host(lines: &[Line], ranks_per_node: u32, ranks: u32) -> Parsed<Assignment<'_>> {
    // A batch system lists a host once for each of its slots.
    let repeats = lines.iter().map(|line| &line.fields[0]).collect::<FxHashSet<_>>().len() < lines.len();
    let mut places = Vec::new();
    for line in lines {
        let hosts: Hosts = line.fields[0].parse().map_err(|why| line.fault(why))?;
        let slots = slots_of(line)?.unwrap_or(if repeats { 1 } else { ranks_per_node });
        let names = hosts
            .names()
            .take_while(|_| slots > 0)
            .flat_map(|name| std::iter::repeat_n(name, slots as usize));
        places.extend(names.take(ranks as usize - places.len()).map(|name| (name, line)));
    }
    match (places.len(), lines.last()) {
        (slots, Some(last)) if slots < ranks as usize => {
            Err(last.fault(format!("the file ends, and its hosts have {slots} slots for {ranks} ranks")))
        }
        _ => Ok(places),
    }
}

/// A name round its last number, leaving out a domain: `node`, `17` and `-ib`.
fn parts(name: &str) -> Option<(&str, u64, &str)> {
    let host = name.split('.').next().filter(|host| !is_number(host)).unwrap_or(name);
    let (numbered, suffix) = host.split_at(host.rfind(|letter: char| letter.is_ascii_digit())? + 1);
    let prefix = numbered.trim_end_matches(|letter: char| letter.is_ascii_digit());
    Some((prefix, numbered[prefix.len()..].parse().ok()?, suffix))
}

fn node_numbers(places: &Assignment, machine: &Description) -> Parsed<Vec<u32>> {
    let nodes = machine.nodes().map_or(MOST_NODES, u64::from);
    let all_numbers = places.iter().all(|(name, _)| is_number(name));
    let stem = places.first().and_then(|(name, _)| parts(name)).map(|(prefix, _, suffix)| (prefix, suffix));
    let own_number =
        |name| parts(name).filter(|it| Some((it.0, it.2)) == stem && it.1 < nodes).map(|it| it.1);
    let are_numbered = machine.nodes().is_some() && places.iter().all(|(name, _)| own_number(name).is_some());
    let (mut known, mut counts) = (FxHashMap::<&str, u64>::default(), FxHashMap::<u64, u32>::default());
    let mut numbers = Vec::with_capacity(places.len());
    for (name, line) in places {
        let (shown, next) = (excerpt(name), known.len() as u64);
        let node = match (known.get(name.as_str()), &machine.hosts) {
            (Some(node), _) => *node,
            _ if all_numbers => name.parse().unwrap_or(u64::MAX),
            _ if is_number(name) => {
                return Err(line.fault(format!("node {shown} has a number, but others have names")));
            }
            (_, Some(hosts)) => hosts
                .position(name)
                .ok_or_else(|| line.fault(format!("`{shown}` is not among the machine's hosts")))?,
            _ => own_number(name).filter(|_| are_numbered).unwrap_or(next),
        };
        if node >= nodes {
            return Err(line.fault(format!(
                "there is no room for node `{shown}`: the machine has nodes 0 to {}",
                nodes - 1
            )));
        }
        known.insert(name, node);
        let count = counts.entry(node).or_default();
        *count += 1;
        if *count > machine.ranks_per_node && machine.ranks_per_node > 1 {
            let most = machine.ranks_per_node;
            return Err(line
                .fault(format!("node `{shown}` gets more than the {most} ranks that a node has room for")));
        }
        numbers.push(node as u32);
    }
    Ok(numbers)
}

/// The node of each of so many ranks.
pub(crate) fn read(path: &Path, machine: &Description, ranks: u32) -> Result<Vec<u32>, Error> {
    if !path.exists() {
        let name = path.display();
        return Err(Error(format!(
            "the placement `{name}` is neither a file nor block, cyclic, random or shuffled"
        )));
    }
    let lines = lines(&throng_base::text::read(path, LARGEST_FILE).map_err(|why| Error(why.to_string()))?);
    let places = match lines.first().map(|first| (first, columns(first))) {
        None => Err(Fault { line: 1, cause: "the file names no node".into() }),
        Some((first, Some((columns, true)))) => {
            by_rank(&lines[1..], columns, Some(first.fields.len()), ranks)
        }
        Some((_, Some((columns, false)))) => by_rank(&lines, columns, (columns[0] == 0).then_some(2), ranks),
        Some((_, None)) => by_host(&lines, machine.ranks_per_node, ranks),
    };
    let nodes = places.and_then(|places| node_numbers(&places, machine));
    nodes.map_err(|Fault { line, cause }| Error(format!("{}, line {line}: {cause}", path.display())))
}
