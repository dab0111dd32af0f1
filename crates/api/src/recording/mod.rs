//! What a recording keeps of each call, from `table/recording.txt` and the kinds of its parameters.
//!
//! The words of a call are those of its parameters' [`Role`]s, in order. That order is the file format.

pub mod c;
pub mod rust;

use crate::{Function, Intent, Parameter, rows};

/// The entries of all lines with this label.
fn listed(label: &'static str) -> impl Iterator<Item = &'static str> {
    let lines = rows(include_str!("../../table/recording.txt"));
    lines.filter_map(move |line| line.strip_prefix(label)?.strip_prefix(':')).flat_map(str::split_whitespace)
}

fn assigned(label: &'static str, name: &str) -> Option<&'static str> {
    listed(label).find_map(|entry| entry.strip_prefix(name)?.strip_prefix('='))
}

pub enum Treatment {
    Local,
    Fixed,
    Replayed(Vec<Role>),
    /// A wait or a test: its words are the requests that it found done.
    Completion(Completion),
}

/// Which of a call's requests are done when it returns. A test's flag, if any, must also be set.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Done {
    All,
    AtIndex,
    AtIndices,
}

pub struct Completion {
    pub requests: &'static Parameter,
    /// The parameter that counts the requests, if there are several.
    pub count: Option<&'static str>,
    pub done: Done,
    pub polls: bool,
    /// The requests stay, to be completed again.
    pub keeps: bool,
}

/// When the standard lets a count and its datatype be looked at.
#[derive(Clone, Copy)]
pub enum When {
    Always,
    AtRoot,
    /// Unless this buffer is `MPI_IN_PLACE`, or the member only stands by.
    AtLeaf(&'static str),
    NotInPlace(&'static str),
    NotStandingBy,
}

#[derive(Clone, Copy)]
pub enum Length {
    Given(&'static str),
    Peers,
    Members,
    Sources,
    Destinations,
    Axes,
    /// Of an array, with its length.
    Last(&'static str, &'static str),
    Sum(&'static str, &'static str),
}

#[derive(Clone, Copy)]
pub enum Role {
    /// No word: a replay passes this Rust expression.
    Supplied(&'static str),
    /// No word: a replay ignores the result, which starts as this Rust expression.
    Discarded(&'static str),
    /// A buffer of a collective, of which only `MPI_IN_PLACE` matters. The expression is for any other.
    InPlace(&'static str),
    /// A count, times the size of its datatype.
    Bytes {
        datatype: &'static str,
        when: When,
    },
    BytesEach {
        datatype: &'static Parameter,
        length: Length,
        when: When,
    },
    /// The datatype of a one-sided call on a single element.
    ElementSize,
    /// Whether a one-sided operation is `MPI_NO_OP`.
    OnlyFetches,
    Number,
    Numbers(Length),
    /// A source, for which a wildcard's match is kept.
    Source,
    /// The first world rank of `newcomm`, which stands for a split by hardware.
    Colour,
    /// A group, by its members.
    Members,
    Uses,
    UsesEach(Length),
    /// A handle that only some members need give.
    MayUse,
    Makes,
    Frees,
    Cancels,
}

impl Function {
    pub fn treatment(&'static self) -> Treatment {
        let area = format!("[{}]", self.area);
        let naming = |name: &str| {
            ["replayed", "local", "fixed"].into_iter().find(|label| listed(label).any(|entry| entry == name))
        };
        match naming(self.stem).or_else(|| naming(&area)) {
            Some("local") => Treatment::Local,
            Some("replayed") if self.is_supported() => {
                let roles = || (0..self.parameters.len()).map(|at| self.role(at)).collect::<Option<_>>();
                let completion = self.completion().map(Treatment::Completion);
                completion.or_else(|| roles().map(Treatment::Replayed)).unwrap_or(Treatment::Fixed)
            }
            _ => Treatment::Fixed,
        }
    }

    /// Whether a recording keeps any of its arguments.
    pub fn is_replayed(&'static self) -> bool {
        matches!(self.treatment(), Treatment::Replayed(_) | Treatment::Completion(_))
    }

    fn races(&self) -> bool {
        listed("racing").any(|stem| stem == self.stem)
    }

    fn parameter(&self, name: &str) -> Option<&Parameter> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    fn status(&self) -> Option<&Parameter> {
        self.parameters.iter().find(|parameter| parameter.kind.name == "status")
    }

    fn makes_persistent_request(&self) -> bool {
        self.stem.ends_with("_init")
    }

    fn completion(&'static self) -> Option<Completion> {
        let requests = self.parameters.iter().find(|parameter| parameter.kind.name == "request")?;
        let done = match (self.parameter("index"), self.parameter("outcount")) {
            (Some(_), _) => Done::AtIndex,
            (_, Some(_)) => Done::AtIndices,
            _ => Done::All,
        };
        (self.area == "requests" && self.status().is_some()).then(|| Completion {
            requests,
            count: requests.array.then(|| self.parameters[0].name),
            done,
            polls: !self.stem.starts_with("Wait"),
            keeps: requests.intent == Intent::In,
        })
    }

    fn is_partitioned(&self) -> bool {
        self.parameter("partitions").is_some()
    }

    /// Whether it is a gather, a scatter or an all-to-all, with a count for each of its buffers.
    fn has_two_sides(&self) -> bool {
        self.area == "collectives" && self.parameter("sendtype").or(self.parameter("sendtypes")).is_some()
    }

    /// The buffer that may be `MPI_IN_PLACE`, in a collective with two sides.
    fn own_buffer(&self) -> &'static str {
        if self.stem.to_lowercase().contains("scatter") { "recvbuf" } else { "sendbuf" }
    }

    fn when(&self, count: &Parameter) -> When {
        let (own, is_rooted) = (self.own_buffer(), self.parameter("root").is_some());
        match (self.has_two_sides().then(|| count.name[..4] == own[..4]), is_rooted) {
            (Some(true), true) => When::AtLeaf(own),
            (Some(true), false) => When::NotInPlace(own),
            (Some(false), true) => When::AtRoot,
            (None, true) => When::NotStandingBy,
            (_, false) => When::Always,
        }
    }

    fn length(&self, array: &Parameter) -> Option<Length> {
        let Some(text) = assigned("length", &format!("{}.{}", self.stem, array.name)) else {
            return match self.area {
                "neighbours" if array.name.starts_with("send") => Some(Length::Destinations),
                "neighbours" => Some(Length::Sources),
                "collectives" => Some(if self.has_two_sides() { Length::Peers } else { Length::Members }),
                _ => None,
            };
        };
        Some(match text.split(['(', ',', ')']).collect::<Vec<_>>()[..] {
            ["axes"] => Length::Axes,
            ["last", array, length, _] => Length::Last(array, length),
            ["sum", array, length, _] => Length::Sum(array, length),
            _ => Length::Given(text),
        })
    }

    fn buffer_role(&self, buffer: &Parameter) -> Role {
        let hollow = if buffer.intent == Intent::Out { "hollow::incoming()" } else { "hollow::outgoing()" };
        match self.area {
            "one_sided" => Role::Supplied("scratch(0)"),
            _ if self.is_partitioned() => {
                Role::Supplied("scratch(i64::saturating_mul(count, i32::into(partitions)))")
            }
            _ if self.has_two_sides() && buffer.name == self.own_buffer() => Role::InPlace(hollow),
            _ => Role::Supplied(hollow),
        }
    }

    fn count_role(&'static self, at: usize) -> Option<Role> {
        let count = &self.parameters[at];
        let Some(datatype) = self.parameters[at..].iter().find(|it| it.kind.name == "datatype") else {
            // The size of a buffer for buffered sends, which a replay lets grow by itself.
            return Some(if count.is_view() { Role::Discarded("0") } else { Role::Supplied("0") });
        };
        let is_room = self.area == "point_to_point" && self.parameters[at - 1].intent == Intent::Out;
        Some(match self.when(count) {
            _ if is_room => Role::Supplied("hollow::ROOM"),
            when if count.array => Role::BytesEach { datatype, length: self.length(count)?, when },
            when => Role::Bytes { datatype: datatype.name, when },
        })
    }

    /// None if the parameter cannot be recorded.
    fn role(&'static self, at: usize) -> Option<Role> {
        let parameter = &self.parameters[at];
        let Parameter { name, intent, array, .. } = *parameter;
        let is_counted = self.parameters.iter().any(|it| matches!(it.kind.name, "count" | "big"));
        Some(match (parameter.kind.name, intent) {
            ("buffer", _) => self.buffer_role(parameter),
            ("count" | "big", _) => self.count_role(at)?,
            ("displ" | "aint", Intent::In) if array => Role::Supplied("zeros()"),
            ("aint", Intent::In) if name == "size" => Role::Supplied("window_size()"),
            ("aint", Intent::In) => Role::Supplied("0"),
            ("displ", Intent::In) => Role::Supplied("1"),
            ("datatype", Intent::In) if array => Role::Supplied("all_bytes()"),
            ("datatype", Intent::In) if is_counted => Role::Supplied("BYTE"),
            ("datatype", Intent::In) => Role::ElementSize,
            ("op", Intent::In) if self.area == "one_sided" => Role::OnlyFetches,
            ("op", Intent::In) => Role::Supplied("OpId::Builtin(BuiltinOp::Bor)"),
            ("info", Intent::In) => Role::Supplied("InfoId::Null"),
            ("errhandler", Intent::In) => Role::Supplied("ErrhandlerId::AreFatal"),
            ("text", Intent::In) => Role::Supplied("label()"),
            ("weights" | "attached", _) => Role::Supplied("None"),
            ("status", Intent::Out) => Role::Supplied("no_status()"),
            ("detached", Intent::Out) => Role::Discarded("None"),
            ("pointer", Intent::Out) => Role::Discarded("Address::NULL"),
            ("flag", Intent::Out) => Role::Discarded("false"),
            ("split_type", Intent::In) => Role::Colour,
            ("group", Intent::In) => Role::Members,
            ("peer", Intent::In) if name == "source" => Role::Source,
            ("int" | "flag", Intent::In) if array => Role::Numbers(self.length(parameter)?),
            ("int" | "int?" | "flag" | "peer" | "tag" | "assert" | "lock_type", Intent::In) => Role::Number,
            ("request", _) if self.stem == "Cancel" => Role::Cancels,
            ("request", _) if array => Role::UsesEach(self.length(parameter)?),
            ("request", _) if self.stem == "Start" => Role::Uses,
            ("comm", Intent::In) if name == "peer_comm" => Role::MayUse,
            ("comm" | "win" | "request" | "message", _) => match intent {
                Intent::In => Role::Uses,
                Intent::Out => Role::Makes,
                Intent::InOut => Role::Frees,
            },
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::functions;

    #[test]
    fn every_name_is_a_row_or_an_area() {
        for entry in ["replayed", "local", "fixed", "racing", "as", "length"].into_iter().flat_map(listed) {
            let name = entry.split(['.', '=']).next().unwrap();
            let is_named = |it: &Function| it.stem == name || format!("[{}]", it.area) == name;
            assert!(functions().iter().any(is_named), "{entry}");
        }
    }

    #[test]
    fn every_collective_is_replayed() {
        for function in functions().iter().filter(|it| matches!(it.area, "collectives" | "neighbours")) {
            assert!(function.is_replayed(), "{}", function.stem);
        }
    }
}
