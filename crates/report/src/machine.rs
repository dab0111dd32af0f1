//! The machine of a report, which stores it as the JSON of a machine file.

use serde_json::Value;
use throng_base::units::{parse_bandwidth, parse_time};

use crate::table::counted;

/// `throng calibrate` warns from this spread on.
pub const UNSTEADY: f64 = 1.5;

pub struct Machine<'a>(pub &'a Value);

impl Machine<'_> {
    fn text(&self, pointer: &str) -> Option<&str> {
        self.0.pointer(pointer)?.as_str().filter(|text| !text.is_empty())
    }

    pub fn cpu_scale(&self) -> f64 {
        self.0.pointer("/processor/scale").and_then(Value::as_f64).unwrap_or(1.0)
    }

    /// `Frontier: a dragonfly of 9,408 nodes (2us, 25GB/s, 64 ranks a node), with this host's processor`.
    pub fn in_words(&self) -> String {
        let name =
            self.text("/name").map(str::to_owned).unwrap_or_else(|| match self.text("/topology/kind") {
                Some("switch") | None => "one switch".to_owned(),
                Some(kind) => format!("a {kind}"),
            });
        let mut details: Vec<String> = match self.text("/network/model") {
            Some(model) => vec![format!("network model {model}")],
            None if self.text("/source").is_some_and(|it| it.contains("[network] was measured")) => {
                vec!["a calibrated network".to_owned()]
            }
            None => ["/network/latency", "/network/bandwidth"]
                .iter()
                .filter_map(|it| self.text(it))
                .map(Into::into)
                .collect(),
        };
        let sharing = self.0["ranks_per_node"].as_u64().filter(|&ranks| ranks > 1);
        details.extend(sharing.map(|ranks| format!("{} a node", counted(ranks, "rank"))));
        details
            .extend(self.text("/network/contention").filter(|&it| it != "off").map(|_| "contention".into()));
        details.extend(self.text("/memory/bandwidth").map(|rate| format!("{rate} of memory a node")));
        let processor = match self.cpu_scale() {
            0.0 => "measured computation free".to_owned(),
            1.0 => "this host's processor".to_owned(),
            scale => format!("computation taking {scale} times as long as here"),
        };
        format!("{name} ({}), with {processor}", details.join(", "))
    }

    /// Whether a plug-in gives the costs of messages.
    pub fn has_own_network(&self) -> bool {
        self.text("/network/model").is_some()
    }

    /// Whether a standard send may wait for its receive.
    pub fn may_have_rendezvous(&self) -> bool {
        ["/network/eager_limit", "/node/eager_limit", "/network/model"]
            .iter()
            .any(|it| self.text(it).is_some())
    }

    /// The size of message that takes as long in transfer as in latency.
    pub fn half_bandwidth_size(&self) -> Option<f64> {
        let sizes = self.0.pointer("/network/sizes").and_then(Value::as_array);
        let largest = sizes.and_then(|sizes| sizes.last()).unwrap_or(&self.0["network"]);
        let bandwidth = parse_bandwidth(largest["bandwidth"].as_str()?).ok()?.bytes_per_second();
        let latency = parse_time(self.text("/network/latency")?).ok()?.seconds();
        Some(if bandwidth.is_finite() { latency * bandwidth } else { f64::INFINITY })
    }

    /// Some if the host was unsteady while the machine was calibrated.
    pub fn warning(&self) -> Option<String> {
        let spreads =
            ["/network/spread", "/node/spread"].into_iter().filter_map(|it| self.0.pointer(it)?.as_f64());
        let spread = spreads.reduce(f64::max).filter(|&spread| spread >= UNSTEADY)?;
        Some(format!(
            "latency varied {spread:.1}-fold while this machine was calibrated, and may in a real run too"
        ))
    }
}
