//! A machine as its user describes it. Serialised, it is a machine file.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::collective::Collectives;
use crate::hosts::Hosts;
use crate::layout::{Layout, Placement};
use crate::network::{Fabric, Protocol};
use crate::processor::{Measuring, ProcessorSpec};
use crate::topology::Shape;
use crate::{Error, Memory, Reliability, Storage, file, presets};

/// The version of the machine file format.
pub(crate) const FORMAT: u32 = 1;

/// As many as a `cpu_set_t` holds.
const MOST_THREADS: u32 = 1024;

pub(crate) fn parse_threads(text: &str) -> Result<u32, String> {
    match throng_base::units::parse_positive(text).map_err(|error| error.to_string())? {
        threads @ ..=MOST_THREADS => Ok(threads),
        _ => Err(format!("a rank can have at most {MOST_THREADS} cores")),
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Description {
    pub(crate) format: u32,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub name: String,
    /// Where the figures come from.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub source: String,
    /// What a platform file has and this cannot express.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) omitted: Vec<String>,
    /// The nodes' names, in order.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) hosts: Option<Hosts>,
    /// Without it, as many as the topology has, or else as many as the run needs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) nodes: Option<u32>,
    pub(crate) ranks_per_node: u32,
    /// The cores that each rank has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) threads_per_rank: Option<u32>,
    pub(crate) placement: Placement,
    pub(crate) topology: Shape,
    pub(crate) network: Fabric,
    /// Without it, ranks on one node talk as they would across one switch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) node: Option<Protocol>,
    pub(crate) processor: ProcessorSpec,
    /// Without it, every rank has the bandwidth that it had on the host.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) memory: Option<Memory>,
    pub(crate) collectives: Collectives,
    /// Without it, files take the time that they do on the host.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) storage: Option<Storage>,
    #[serde(skip_serializing_if = "Reliability::is_default")]
    pub(crate) failures: Reliability,
    /// The file and line that limit the number of nodes.
    #[serde(skip)]
    pub(crate) capacity_line: Option<String>,
}

impl Default for Description {
    fn default() -> Description {
        Description {
            format: FORMAT,
            name: String::new(),
            source: String::new(),
            omitted: Vec::new(),
            hosts: None,
            nodes: None,
            storage: None,
            ranks_per_node: 1,
            threads_per_rank: None,
            placement: Placement::Block,
            topology: Shape::Switch,
            network: Fabric::default(),
            node: None,
            processor: ProcessorSpec::default(),
            memory: None,
            collectives: Collectives::default(),
            failures: Reliability::default(),
            capacity_line: None,
        }
    }
}

impl Description {
    /// Reads the file of that name, or else the preset.
    pub fn find(name: &Path) -> Result<Description, Error> {
        let preset = name.to_str().filter(|_| !name.is_file()).and_then(presets::find);
        let is_a_word = name.extension().is_none() && name.components().count() <= 1;
        match preset {
            Some(preset) => Ok(preset),
            None if is_a_word && !name.exists() => Err(presets::unknown(&name.to_string_lossy())),
            None => file::read(name),
        }
    }

    /// The nodes of the machine, unless it grows with the run.
    pub fn nodes(&self) -> Option<u32> {
        self.nodes.or(self.topology.nodes())
    }

    /// The most ranks that the machine holds, unless it grows with the run.
    pub fn capacity(&self) -> Option<u64> {
        self.nodes().map(|nodes| u64::from(nodes) * u64::from(self.ranks_per_node))
    }

    /// The same machine with every size settled, if it holds that many ranks.
    pub fn fitted(&self, ranks: u32) -> Result<Description, Error> {
        Layout::of(self, ranks).map(|(fitted, _)| fitted)
    }

    pub(crate) fn with_nodes(&self, nodes: u32) -> Description {
        Description { nodes: Some(nodes), topology: self.topology.fitted(nodes), ..self.clone() }
    }

    /// The file that says where ranks are, if one does.
    pub fn placement_file(&self) -> Option<&Path> {
        if let Placement::File(path) = &self.placement { Some(path) } else { None }
    }

    /// Tells the user what the file that this was converted from has, and it has not.
    pub fn note_on_omissions(&self) -> Option<String> {
        (!self.omitted.is_empty())
            .then(|| format!("note: the machine leaves out {}", self.omitted.join("; ")))
    }

    pub fn measuring(&self) -> Measuring {
        let ProcessorSpec { scale, clock, frequency, .. } = self.processor;
        Measuring { scale, clock, frequency, shares_memory: self.memory.is_some() && scale > 0.0 }
    }

    pub fn to_toml(&self) -> String {
        toml::to_string(self).expect("a description is a table of strings, numbers and tables")
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a description has only strings for keys") + "\n"
    }
}

/// A user's model: a shared object, and text that only it understands.
#[derive(Clone, Debug)]
pub(crate) struct Plugin {
    pub path: PathBuf,
    pub text: String,
}

impl FromStr for Plugin {
    type Err = &'static str;

    fn from_str(written: &str) -> Result<Plugin, Self::Err> {
        match written.split_once(':').unwrap_or((written, "")) {
            ("", _) => Err("names no file"),
            (path, text) => Ok(Plugin { path: path.into(), text: text.to_owned() }),
        }
    }
}

impl Serialize for Plugin {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let colon = if self.text.is_empty() { "" } else { ":" };
        out.collect_str(&format_args!("{}{colon}{}", self.path.display(), self.text))
    }
}

/// Figures as a machine file spells them, for `serialize_with` and `skip_serializing_if`.
pub(crate) mod written {
    use serde::{Serialize, Serializer};
    use throng_base::Time;
    use throng_base::units::{Bandwidth, exact_size, exact_time};

    pub fn time<S: Serializer>(time: &Time, out: S) -> Result<S::Ok, S::Error> {
        exact_time(*time).serialize(out)
    }

    /// TOML's integers end at 2^63.
    pub fn count<S: Serializer>(count: &u64, out: S) -> Result<S::Ok, S::Error> {
        if i64::try_from(*count).is_ok() { count.serialize(out) } else { out.collect_str(count) }
    }

    pub fn rate<S: Serializer>(rate: &Bandwidth, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(rate)
    }

    pub fn some_rate<S: Serializer>(rate: &Option<Bandwidth>, out: S) -> Result<S::Ok, S::Error> {
        rate.map(|rate| rate.to_string()).serialize(out)
    }

    pub fn some_size<S: Serializer>(bytes: &Option<u64>, out: S) -> Result<S::Ok, S::Error> {
        bytes.map(exact_size).serialize(out)
    }

    pub fn some_frequency<S: Serializer>(hertz: &Option<f64>, out: S) -> Result<S::Ok, S::Error> {
        hertz.map(|hertz| format!("{}GHz", hertz / 1e9)).serialize(out)
    }

    pub fn is_zero(time: &Time) -> bool {
        *time == Time::ZERO
    }

    pub fn is_one(count: &u32) -> bool {
        *count == 1
    }

    pub fn is_free(rate: &Bandwidth) -> bool {
        *rate == Bandwidth::INFINITE
    }
}
