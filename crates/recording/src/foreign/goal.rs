//! GOAL, the language of LogGOPSim: for each rank a graph of sends, receives and computations.
//!
//! A rank whose operations form a chain becomes plain calls. Any other becomes one [`SCHEDULE`], which a replay
//! follows in whatever order its messages allow.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustc_hash::FxHashMap;
use throng_base::Time;
use throng_base::text::excerpt;

use super::{Converted, Line, SIZE_LIMIT, TAG_LIMIT, whole};
use crate::words::{ANY, Key, WORLD, Word};
use crate::{Course, Origin};

/// In place of a function's name. Its words are the sites of a send, a receive and a wait, and the number of
/// operations. Each of those has its kind, size, peer, tag and processor, and two lists with their lengths: the
/// operations that need it to have started, and those that need it to be done.
pub const SCHEDULE: &str = "GOAL schedule";

/// In the order in which operations that are ready together start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operation {
    Send,
    Receive,
    Calc,
}

impl Operation {
    pub const ALL: [Operation; 3] = [Operation::Send, Operation::Receive, Operation::Calc];
}

struct Node {
    operation: Operation,
    /// Bytes, or nanoseconds.
    size: i64,
    peer: i64,
    tag: i64,
    processor: i64,
    line: u32,
}

/// The words of a text, with `:`, `{` and `}` as words of their own, and without comments.
struct Tokens<'a> {
    text: &'a str,
    at: usize,
    /// That of the last word given.
    line: u32,
}

impl<'a> Iterator for Tokens<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let mut line = self.line;
        let length = loop {
            let rest = &self.text.as_bytes()[self.at..];
            self.at += match rest {
                [] => return None,
                [b' ' | b'\t', ..] => 1,
                [b'\n', ..] => {
                    line += 1;
                    1
                }
                [b'/', b'/', ..] | [b'#', ..] => {
                    rest.iter().position(|byte| *byte == b'\n').unwrap_or(rest.len())
                }
                [b'/', b'*', ..] => {
                    let length = self.text[self.at + 2..].find("*/").map_or(rest.len(), |end| end + 4);
                    line += rest[..length].iter().filter(|byte| **byte == b'\n').count() as u32;
                    length
                }
                [b':' | b'{' | b'}', ..] => break 1,
                _ => {
                    let ends = |byte: &u8| matches!(byte, b' ' | b'\t' | b'\n' | b':' | b'{' | b'}' | b'/');
                    break 1 + rest[1..].iter().position(ends).unwrap_or(rest.len() - 1);
                }
            };
        };
        (self.line, self.at) = (line, self.at + length);
        Some(&self.text[self.at - length..self.at])
    }
}

impl<'a> Tokens<'a> {
    fn word(&mut self, what: &str) -> Result<&'a str> {
        self.next().ok_or_else(|| anyhow!("the file ends where {what} should be: it may be cut short"))
    }

    fn expect(&mut self, wanted: &str) -> Result<()> {
        let word = self
            .next()
            .ok_or_else(|| anyhow!("the file ends where `{wanted}` should be: it may be cut short"))?;
        ensure!(word.eq_ignore_ascii_case(wanted), "expected `{wanted}`, and found `{}`", excerpt(word));
        Ok(())
    }

    fn number(&mut self, what: &str, limit: u64) -> Result<i64> {
        whole(what, self.word(what)?, limit)
    }

    /// Only a receive may have -1.
    fn selector(&mut self, what: &str, limit: u64, operation: Operation) -> Result<i64> {
        match self.word(what)? {
            "-1" if operation == Operation::Receive => Ok(ANY),
            word => whole(what, word, limit),
        }
    }
}

/// One rank's block.
#[derive(Default)]
struct Graph<'a> {
    nodes: Vec<Node>,
    labels: FxHashMap<&'a str, u32>,
    /// The labels of the later and the earlier operation, whether that must be done, and the line.
    dependencies: Vec<(&'a str, &'a str, bool, u32)>,
    /// The earlier operation, whether it must be done, and the later; sorted.
    edges: Vec<(u32, bool, u32)>,
}

fn operation_named(word: &str) -> Option<Operation> {
    let is_named = |(name, _): &(&str, _)| name.eq_ignore_ascii_case(word);
    ["send", "recv", "calc"].into_iter().zip(Operation::ALL).find(is_named).map(|named| named.1)
}

impl<'a> Graph<'a> {
    fn read(&mut self, tokens: &mut Tokens<'a>, ranks: u64) -> Result<()> {
        self.nodes.clear();
        self.labels.clear();
        self.dependencies.clear();
        let mut word = tokens.word("`}`")?;
        while word != "}" {
            let mut operation = operation_named(word);
            if operation.is_none() {
                let link = tokens.word("the rest of a line")?;
                let must_be_done = link.eq_ignore_ascii_case("requires");
                if must_be_done || link.eq_ignore_ascii_case("irequires") {
                    self.dependencies.push((word, tokens.word("a label")?, must_be_done, tokens.line));
                    word = tokens.word("`}`")?;
                    continue;
                }
                ensure!(
                    link == ":",
                    "expected an operation, a dependency or `}}`, and found `{}`",
                    excerpt(&format!("{word} {link}"))
                );
                ensure!(
                    self.labels.insert(word, self.nodes.len() as u32).is_none(),
                    "the label `{}` is used twice",
                    excerpt(word)
                );
                word = tokens.word("an operation")?;
                operation = operation_named(word);
            }
            let operation =
                operation.ok_or_else(|| anyhow!("`{}` is not send, recv or calc", excerpt(word)))?;
            word = self.read_operation(operation, tokens, ranks)?;
        }
        self.edges.clear();
        for &(later, earlier, must_be_done, line) in &self.dependencies {
            let mut find = |label| {
                self.labels.get(label).copied().ok_or_else(|| {
                    tokens.line = line;
                    anyhow!("no operation of this rank has the label `{}`", excerpt(label))
                })
            };
            self.edges.push((find(earlier)?, must_be_done, find(later)?));
        }
        self.edges.sort_unstable();
        self.edges.dedup();
        match self.first_in_a_cycle() {
            Some(node) => {
                tokens.line = node.line;
                bail!("this operation can never start: its dependencies form a cycle")
            }
            None => Ok(()),
        }
    }

    /// Gives the word after it.
    fn read_operation(
        &mut self,
        operation: Operation,
        tokens: &mut Tokens<'a>,
        ranks: u64,
    ) -> Result<&'a str> {
        let mut node = Node { operation, size: 0, peer: 0, tag: 0, processor: 0, line: tokens.line };
        if operation == Operation::Calc {
            node.size = tokens.number("the time", 1 << 54)?;
        } else {
            let size = tokens.word("the size")?;
            let digits = size.strip_suffix(['b', 'B']);
            node.size = whole("the size", digits.unwrap_or(size), SIZE_LIMIT)?;
            if digits.is_none() {
                tokens.expect("b")?;
            }
            tokens.expect(if operation == Operation::Send { "to" } else { "from" })?;
            node.peer = tokens.selector("the rank", ranks, operation)?;
        }
        loop {
            let word = tokens.word("`}`")?;
            let is = |name: &str| tokens.line == node.line && word.eq_ignore_ascii_case(name);
            if is("tag") {
                node.tag = tokens.selector("the tag", TAG_LIMIT, operation)?;
            } else if is("cpu") {
                node.processor = tokens.number("the cpu", 1 << 16)?;
            } else if is("nic") {
                tokens.number("the nic", 1 << 16)?;
            } else {
                self.nodes.push(node);
                return Ok(word);
            }
        }
    }

    fn edges_from(&self, node: u32) -> &[(u32, bool, u32)] {
        let [first, end] = [node, node + 1].map(|node| self.edges.partition_point(|edge| edge.0 < node));
        &self.edges[first..end]
    }

    fn first_in_a_cycle(&self) -> Option<&Node> {
        if self.edges.iter().all(|(earlier, _, later)| earlier < later) {
            return None;
        }
        let mut needs = vec![0u32; self.nodes.len()];
        self.edges.iter().for_each(|edge| needs[edge.2 as usize] += 1);
        let mut ready: Vec<u32> =
            (0..).zip(&needs).filter(|(_, needs)| **needs == 0).map(|it| it.0).collect();
        while let Some(node) = ready.pop() {
            for &(_, _, later) in self.edges_from(node) {
                needs[later as usize] -= 1;
                ready.extend((needs[later as usize] == 0).then_some(later));
            }
        }
        self.nodes.iter().zip(needs).find(|(_, needs)| *needs > 0).map(|it| it.0)
    }

    /// Whether each operation needs the one before it to be done.
    fn is_chain(&self) -> bool {
        let links =
            self.edges.iter().filter(|&&(earlier, must_be_done, later)| must_be_done && later == earlier + 1);
        links.count() + 1 >= self.nodes.len()
    }

    fn write_chain(&self, rank: u32, file: &Path, out: &mut Converted) {
        for &Node { operation, size, peer, tag, line, .. } in &self.nodes {
            let words = [
                Word::Number(size),
                Word::Number(peer),
                Word::Number(tag),
                Word::Uses(Key::Predefined(WORLD)),
            ];
            let (call, words) = match operation {
                Operation::Send => ("MPI_Send", &words[..]),
                Operation::Receive => ("MPI_Recv", &words[1..]),
                Operation::Calc => {
                    out.gaps[rank as usize].work += Time::from_nanos(size as u64);
                    continue;
                }
            };
            let site = out.site(call, 0, Line { file, number: line });
            out.note(rank, site, Course::Replayed, words);
        }
    }

    fn write_schedule(&self, rank: u32, file: &Path, out: &mut Converted) {
        let mut site = |call, operation| {
            let first = self.nodes.iter().find(|node| node.operation == operation).unwrap_or(&self.nodes[0]);
            out.site(call, 0, Line { file, number: first.line })
        };
        let own = site(SCHEDULE, Operation::Calc);
        let sites = [
            site("MPI_Isend", Operation::Send),
            site("MPI_Irecv", Operation::Receive),
            site("MPI_Waitany", Operation::Receive),
        ];
        let mut numbers: Vec<i64> =
            sites.into_iter().chain([self.nodes.len() as u32]).map(i64::from).collect();
        for (at, node) in (0..).zip(&self.nodes) {
            numbers.extend([node.operation as i64, node.size, node.peer, node.tag, node.processor]);
            let edges = self.edges_from(at);
            let (started, done) = edges.split_at(edges.partition_point(|edge| !edge.1));
            for edges in [started, done] {
                numbers.push(edges.len() as i64);
                numbers.extend(edges.iter().map(|edge| i64::from(edge.2) - i64::from(at)));
            }
        }
        out.note(rank, own, Course::Replayed, &numbers.into_iter().map(Word::Number).collect::<Vec<_>>());
    }
}

pub(super) fn read(file: &Path, text: &str) -> Result<Converted> {
    let mut tokens = Tokens { text, at: 0, line: 1 };
    read_ranks(file, &mut tokens).with_context(|| Line { file, number: tokens.line }.to_string())
}

fn read_ranks(file: &Path, tokens: &mut Tokens) -> Result<Converted> {
    tokens.expect("num_ranks")?;
    let ranks = tokens.number("the number of ranks", 1 << 31)? as usize;
    ensure!(ranks > 0, "the number of ranks is 0");
    ensure!(ranks <= tokens.text.len() / 8, "the file has no room for {ranks} ranks: it may be cut short");
    let (mut out, mut graph) = (Converted::new(Origin::Goal, ranks as u32)?, Graph::default());
    let mut seen = vec![false; ranks];
    while let Some(word) = tokens.next() {
        ensure!(word.eq_ignore_ascii_case("rank"), "expected `rank`, and found `{}`", excerpt(word));
        let rank = tokens.number("the rank", ranks as u64)? as u32;
        ensure!(!std::mem::replace(&mut seen[rank as usize], true), "rank {rank} has a block already");
        tokens.expect("{")?;
        graph.read(tokens, ranks as u64)?;
        if graph.is_chain() {
            graph.write_chain(rank, file, &mut out)
        } else {
            graph.write_schedule(rank, file, &mut out)
        }
    }
    match seen.iter().position(|seen| !seen) {
        Some(rank) => bail!("the file ends with no block for rank {rank} of {ranks}: it may be cut short"),
        None => Ok(out),
    }
}
