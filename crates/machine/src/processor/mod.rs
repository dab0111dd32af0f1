//! What computation costs.

mod noise;

use clap::ValueEnum;
pub(crate) use noise::Noise;
use serde::Serialize;
use throng_base::Time;

use crate::description::{Plugin, written};
use crate::layout::Layout;
use crate::{Error, plugin};

/// A processor. Every instance of a run has its own copy, so it must depend on its arguments alone.
pub trait ProcessorModel {
    /// How long `rank` takes over `work` that it begins at `start`.
    ///
    /// `work` is measured time multiplied by `cpu-scale`, or time that the program charged itself.
    fn duration(&self, rank: u32, start: Time, work: Time) -> Time;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Clock {
    Wall,
    #[value(alias = "cpu")]
    Thread,
    Cycles,
    Instructions,
}

/// How computation on the host becomes work on the machine.
#[derive(Clone, Copy, Debug)]
pub struct Measuring {
    /// Virtual time for each unit measured.
    pub scale: f64,
    pub clock: Clock,
    /// The target's cycles or instructions a second.
    pub frequency: Option<f64>,
    /// Whether a node's ranks share the bandwidth of its memory.
    pub shares_memory: bool,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct NodeSpeed {
    pub first: u32,
    pub last: u32,
    pub speed: f64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct ProcessorSpec {
    pub scale: f64,
    pub clock: Clock,
    #[serde(serialize_with = "written::some_frequency", skip_serializing_if = "Option::is_none")]
    pub frequency: Option<f64>,
    /// Dealt to the nodes in turn.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub speeds: Vec<f64>,
    /// Exceptions to `speeds`, in rising order and without overlap.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<NodeSpeed>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise: Option<Noise>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<Plugin>,
}

impl Default for ProcessorSpec {
    fn default() -> ProcessorSpec {
        let (speeds, nodes) = (Vec::new(), Vec::new());
        ProcessorSpec {
            scale: 1.0,
            clock: Clock::Wall,
            frequency: None,
            speeds,
            nodes,
            noise: None,
            model: None,
        }
    }
}

impl ProcessorSpec {
    /// The models that work passes through, in order. The default machine has none.
    pub fn stages(&self, layout: Layout, ranks: u32) -> Result<Vec<Box<dyn ProcessorModel>>, Error> {
        let mut stages: Vec<Box<dyn ProcessorModel>> = Vec::new();
        if !self.speeds.is_empty() || !self.nodes.is_empty() {
            stages.push(Box::new(Speeds {
                layout,
                pattern: self.speeds.clone(),
                exceptions: self.nodes.clone(),
            }));
        }
        if let Some(model) = &self.model {
            stages.push(plugin::load_processor(model, ranks)?);
        }
        if let Some(noise) = self.noise {
            stages.push(Box::new(noise));
        }
        Ok(stages)
    }
}

struct Speeds {
    layout: Layout,
    pattern: Vec<f64>,
    exceptions: Vec<NodeSpeed>,
}

impl ProcessorModel for Speeds {
    fn duration(&self, rank: u32, _start: Time, work: Time) -> Time {
        let node = self.layout.node_of(rank);
        let next = self.exceptions.get(self.exceptions.partition_point(|range| range.last < node));
        let exception = next.filter(|range| range.first <= node).map(|range| range.speed);
        let usual = || (node as usize).checked_rem(self.pattern.len()).map_or(1.0, |turn| self.pattern[turn]);
        Time::from_picos((work.picos() as f64 / exception.unwrap_or_else(usual) + 0.5) as u64)
    }
}
