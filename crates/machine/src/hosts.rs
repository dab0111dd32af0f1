//! Lists of hosts as Slurm writes them: `node[01-16,20].site,login`.

use std::str::FromStr;

use serde::{Serialize, Serializer};
use throng_base::text::excerpt;

/// Names that differ only in a number. A plain name has no numbers.
#[derive(Clone, Debug)]
struct Run {
    prefix: String,
    suffix: String,
    /// The first and the last, and the least count of digits.
    numbers: Option<(u32, u32, usize)>,
}

impl Run {
    fn len(&self) -> u64 {
        self.numbers.map_or(1, |(first, last, _)| u64::from(last - first) + 1)
    }

    fn position(&self, name: &str) -> Option<u64> {
        let digits = name.strip_prefix(&self.prefix)?.strip_suffix(&self.suffix)?;
        let Some((first, last, width)) = self.numbers else { return digits.is_empty().then_some(0) };
        let number: u32 = digits.parse().ok()?;
        ((first..=last).contains(&number) && format!("{number:0width$}") == digits)
            .then(|| (number - first).into())
    }
}

/// Names are compared in lower case.
#[derive(Clone, Debug)]
pub(crate) struct Hosts {
    written: String,
    runs: Vec<Run>,
}

impl Hosts {
    pub fn count(&self) -> u64 {
        self.runs.iter().map(Run::len).sum()
    }

    /// The place of a name in the list.
    pub fn position(&self, name: &str) -> Option<u64> {
        let mut before = 0;
        self.runs.iter().find_map(|run| {
            before += run.len();
            run.position(name).map(|position| before - run.len() + position)
        })
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        self.runs.iter().flat_map(|Run { prefix, suffix, numbers }| {
            let (first, last, width) = numbers.unwrap_or_default();
            (first..=last).map(move |number| match numbers {
                Some(_) => format!("{prefix}{number:0width$}{suffix}"),
                None => prefix.clone(),
            })
        })
    }
}

fn numbers(range: &str) -> Option<(u32, u32, usize)> {
    let (first, last) = range.split_once('-').unwrap_or((range, range));
    let (first, last) = (first.trim(), last.trim());
    Some((first.parse().ok()?, last.parse().ok()?, first.len())).filter(|(first, last, _)| first <= last)
}

impl FromStr for Hosts {
    type Err = String;

    fn from_str(written: &str) -> Result<Hosts, String> {
        let refuse = || format!("`{}` is not a list of hosts such as node[01-16,20],login", excerpt(written));
        let (lower, mut runs, mut in_brackets) = (written.trim().to_lowercase(), Vec::new(), false);
        let ends_item = |letter: char| {
            in_brackets = (in_brackets || letter == '[') && letter != ']';
            letter == ',' && !in_brackets
        };
        for item in lower.split(ends_item).map(str::trim) {
            let (prefix, ranges, suffix) = match item.split_once('[') {
                Some((prefix, rest)) => rest
                    .split_once(']')
                    .map(|(ranges, suffix)| (prefix, Some(ranges), suffix))
                    .ok_or_else(refuse)?,
                None => (item, None, ""),
            };
            let is_name =
                |part: &str| part.chars().all(|letter| letter.is_alphanumeric() || "-_.".contains(letter));
            if item.is_empty() || !is_name(prefix) || !is_name(suffix) {
                return Err(refuse());
            }
            let run = |numbers| Run { prefix: prefix.to_owned(), suffix: suffix.to_owned(), numbers };
            for range in ranges.into_iter().flat_map(|ranges| ranges.split(',')) {
                runs.push(run(Some(numbers(range).ok_or_else(refuse)?)));
            }
            runs.extend(ranges.is_none().then(|| run(None)));
        }
        Ok(Hosts { written: written.trim().to_owned(), runs })
    }
}

impl Serialize for Hosts {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&self.written)
    }
}
