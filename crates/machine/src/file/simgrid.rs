//! Reads a SimGrid platform file of one cluster.
//!
//! SimGrid gives every link of a route the same latency, those of the two nodes included. Here those two make up
//! `latency`, and the links between switches are hops.

use std::fmt::Display;

use roxmltree::{Document, Node, ParsingOptions};
use throng_base::Time;
use throng_base::text::excerpt;
use throng_base::units::{Bandwidth, parse_bandwidth, parse_positive, parse_time};

use super::document::Fault;
use super::section::Parsed;
use crate::Description;
use crate::hosts::Hosts;
use crate::network::{Contention, Protocol};
use crate::topology::{Kind, Shape};

const ATTRIBUTES: [&str; 18] = [
    "id",
    "prefix",
    "suffix",
    "radical",
    "speed",
    "core",
    "bw",
    "lat",
    "sharing_policy",
    "topology",
    "topo_parameters",
    "bb_bw",
    "bb_lat",
    "bb_sharing_policy",
    "router_id",
    "limiter_link",
    "loopback_bw",
    "loopback_lat",
];

fn fault(node: Node, cause: impl Display) -> Fault {
    Fault { line: node.document().text_pos_at(node.range().start).row as usize, cause: cause.to_string() }
}

/// A bare number is in seconds, and `m` stands for minutes.
fn time(text: &str) -> Result<Time, String> {
    let unit = if text.parse::<f64>().is_ok() {
        "s"
    } else if text.ends_with('m') {
        "in"
    } else {
        ""
    };
    parse_time(&format!("{text}{unit}")).map_err(|why| why.to_string())
}

/// A bare number is in bytes a second.
fn bandwidth(text: &str) -> Result<Bandwidth, String> {
    let unit = if text.parse::<f64>().is_ok() { "Bps" } else { "" };
    parse_bandwidth(&format!("{text}{unit}")).map_err(|why| why.to_string())
}

/// Reads `2;4,4;1,2;1,2`.
fn lists(text: &str) -> Result<Vec<Vec<u32>>, String> {
    let list = |list: &str| {
        list.split(',').map(|size| parse_positive(size).map_err(|why| why.to_string())).collect()
    };
    text.split(';').map(list).collect()
}

fn slower(one: Bandwidth, other: Bandwidth) -> Bandwidth {
    if one.bytes_per_second() < other.bytes_per_second() { one } else { other }
}

struct Cluster<'a, 'text> {
    element: Node<'a, 'text>,
    machine: Description,
}

impl<'a> Cluster<'a, '_> {
    fn text(&self, key: &str) -> Option<&'a str> {
        self.element.attribute(key).map(str::trim).filter(|text| !text.is_empty())
    }

    fn get<T, E: Display>(&self, key: &str, parse: impl Fn(&str) -> Result<T, E>) -> Parsed<Option<T>> {
        self.text(key)
            .map(|text| parse(text).map_err(|why| fault(self.element, format!("{key}: {why}"))))
            .transpose()
    }

    fn require<T, E: Display>(&self, key: &str, parse: impl Fn(&str) -> Result<T, E>) -> Parsed<T> {
        self.get(key, parse)?.ok_or_else(|| fault(self.element, format!("the cluster has no `{key}`")))
    }

    /// One of `choices`, the first of which is the default.
    fn choice(&self, key: &str, choices: &[&'static str]) -> Parsed<&'static str> {
        let find = |text: &str| {
            let found = choices.iter().find(|choice| choice.eq_ignore_ascii_case(text));
            found.copied().ok_or_else(|| format!("`{}` is none of {}", excerpt(text), choices.join(", ")))
        };
        Ok(self.get(key, find)?.unwrap_or(choices[0]))
    }

    /// Names an attribute, if it is there, with what becomes of it.
    fn omit(&mut self, key: &str, effect: &str) {
        self.machine.omitted.extend(self.text(key).map(|text| format!("{key}={} ({effect})", excerpt(text))));
    }

    fn read(mut self) -> Parsed<Description> {
        if let Some(unknown) = self.element.attributes().find(|it| !ATTRIBUTES.contains(&it.name())) {
            return Err(fault(
                self.element,
                format!("a cluster has no attribute `{}`", excerpt(unknown.name())),
            ));
        }
        let (prefix, suffix) =
            (self.text("prefix").unwrap_or_default(), self.text("suffix").unwrap_or_default());
        // SimGrid writes the numbers without leading zeros.
        let plain = |radical: &str| {
            let number =
                |digits: &str| digits.trim().parse::<u32>().map_or(digits.to_owned(), |it| it.to_string());
            let range = |range: &str| range.split('-').map(number).collect::<Vec<_>>().join("-");
            format!("{prefix}[{}]{suffix}", radical.split(',').map(range).collect::<Vec<_>>().join(","))
                .parse::<Hosts>()
        };
        let hosts = self.require("radical", plain)?;
        let nodes = u32::try_from(hosts.count()).ok().filter(|nodes| *nodes <= i32::MAX as u32);
        self.machine.nodes =
            Some(nodes.ok_or_else(|| fault(self.element, "radical: there are too many hosts"))?);
        self.machine.hosts = Some(hosts);
        self.machine.name = self.text("id").unwrap_or_default().to_owned();
        self.machine.source = "A SimGrid platform file.".to_owned();
        self.machine.ranks_per_node = self.get("core", parse_positive)?.unwrap_or(1);
        self.omit("speed", "computation is measured on this host, and scaled by cpu-scale");

        let (latency, rate) = (self.require("lat", time)?, self.require("bw", bandwidth)?);
        let network = &mut self.machine.network;
        (network.protocol, network.contention) = (Protocol::plain(latency * 2, rate), Contention::Links);
        match self.choice("topology", &["FLAT", "TORUS", "FAT_TREE", "DRAGONFLY"])? {
            "FLAT" => self.backbone()?,
            kind => self.switches(kind, latency)?,
        }
        self.sharing(rate)?;
        if let Some(rate) = self.get("loopback_bw", bandwidth)? {
            self.machine.node =
                Some(Protocol::plain(self.get("loopback_lat", time)?.unwrap_or_default(), rate));
        } else {
            self.omit("loopback_lat", "there is no loopback_bw");
        }
        Ok(self.machine)
    }

    fn backbone(&mut self) -> Parsed<()> {
        self.omit("topo_parameters", "the cluster is flat");
        let (latency, rate) = (self.get("bb_lat", time)?.unwrap_or_default(), self.get("bb_bw", bandwidth)?);
        let is_shared = self.choice("bb_sharing_policy", &["SHARED", "FATPIPE"])? == "SHARED";
        let network = &mut self.machine.network;
        let segment = &mut network.protocol.smallest;
        segment.latency += latency;
        if let Some(rate) = rate {
            network.interface_bandwidth = Some(segment.bandwidth);
            segment.bandwidth = slower(segment.bandwidth, rate);
            network.backbone_bandwidth = is_shared.then_some(rate);
        }
        Ok(())
    }

    fn switches(&mut self, kind: &str, latency: Time) -> Parsed<()> {
        ["bb_bw", "bb_lat", "bb_sharing_policy"]
            .into_iter()
            .for_each(|key| self.omit(key, "only a flat cluster has a backbone"));
        let sizes = self.require("topo_parameters", lists)?;
        let shape = match (kind, &sizes[..]) {
            ("TORUS", [dimensions]) => {
                // Its nodes are the switches, and have no links of their own.
                self.machine.network.protocol.smallest.latency = Time::ZERO;
                self.machine.network.interface_bandwidth = Some(Bandwidth::INFINITE);
                Shape::grid(Kind::Torus, dimensions.clone(), None)
            }
            ("FAT_TREE", [levels, down, parents, cables])
                if [down, parents, cables].iter().all(|list| levels[..] == [list.len() as u32]) =>
            {
                self.fat_tree(down, parents, cables)
            }
            ("DRAGONFLY", [groups, chassis, routers, nodes]) => match (&groups[..], &chassis[..], &routers[..], &nodes[..]) {
                (&[groups, global], &[chassis, between], &[routers, within], &[nodes]) => {
                    Shape::cascade([groups, chassis, routers, nodes], vec![global, between, within])
                }
                _ => Err("a dragonfly's look like 3,4;4,3;5,1;2".into()),
            },
            _ => Err("they look like 3,2,2 for a torus, 2;4,4;1,2;1,2 for a fat tree, 3,4;4,3;5,1;2 for a dragonfly".into()),
        };
        let shape = shape.map_err(|why| fault(self.element, format!("topo_parameters: {why}")))?;
        if let Some((room, hosts)) =
            shape.nodes().zip(self.machine.nodes).filter(|(room, hosts)| room < hosts)
        {
            return Err(fault(
                self.element,
                format!("radical names {hosts} hosts, but the topology has only {room}"),
            ));
        }
        (self.machine.topology, self.machine.network.hop_latency) = (shape, latency);
        Ok(())
    }

    /// At each level a switch, or at the first a node, has so many `parents`, and so many `cables` to each.
    fn fat_tree(&mut self, down: &[u32], parents: &[u32], cables: &[u32]) -> Result<Shape, String> {
        self.machine.network.interfaces = parents[0].saturating_mul(cables[0]);
        if self.machine.network.interfaces > 1 {
            self.omit("topo_parameters", "a rank uses only one of its node's links");
        }
        let (mut up, mut switches, mut links, mut is_exact) = (Vec::new(), u64::from(parents[0]), 1u64, true);
        for level in 1..down.len() {
            switches = switches.saturating_mul(parents[level].into());
            let leaving = switches.saturating_mul(cables[level].into());
            let factor = (leaving / links).clamp(1, down[level - 1].into());
            links = links.saturating_mul(factor);
            is_exact &= links == leaving;
            up.push(factor as u32);
        }
        if !is_exact {
            self.omit("topo_parameters", &format!("the uplinks are rounded to {up:?}"));
        }
        Shape::fat_tree(down.to_vec(), Some(up))
    }

    fn sharing(&mut self, rate: Bandwidth) -> Parsed<()> {
        match self.choice("sharing_policy", &["SPLITDUPLEX", "FULLDUPLEX", "SHARED", "FATPIPE"])? {
            "SHARED" => self.omit("sharing_policy", "each direction of a link has the whole bandwidth"),
            "FATPIPE" => {
                let network = &mut self.machine.network;
                (network.interface_bandwidth, network.link_bandwidth) =
                    (Some(Bandwidth::INFINITE), Some(Bandwidth::INFINITE));
            }
            _ => {}
        }
        if let Some(limit) = self.get("limiter_link", bandwidth)? {
            self.omit(
                "limiter_link",
                "it limits what a node sends and what it receives, but not their sum, nor a switch",
            );
            let network = &mut self.machine.network;
            network.interface_bandwidth = Some(slower(network.interface_bandwidth.unwrap_or(rate), limit));
        }
        Ok(())
    }
}

pub(super) fn parse(text: &str) -> Parsed<Description> {
    // Text pasted from a web page brings no-break spaces, and often blank lines before the declaration.
    let text = text.replace(['\u{a0}', '\u{202f}'], " ").replacen("<?xml ", "<?declaration ", 1);
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(&text, options)
        .map_err(|why| Fault { line: why.pos().row as usize, cause: format!("not valid XML: {why}") })?;
    let root = document.root_element();
    if root.tag_name().name() != "platform" {
        return Err(fault(root, "the file is XML, but not a SimGrid <platform>"));
    }
    let (mut cluster, mut omitted) = (None, Vec::new());
    for element in root.descendants().skip(1).filter(Node::is_element) {
        let [id, value] = ["id", "value"].map(|key| excerpt(element.attribute(key).unwrap_or_default()));
        match element.tag_name().name() {
            "zone" | "AS" | "config" => {}
            "prop" => omitted.push(format!("{id}={value} (a setting of SimGrid's)")),
            "cluster" if cluster.is_none() => cluster = Some(element),
            name => {
                let name = excerpt(name);
                return Err(fault(
                    element,
                    format!(
                        "<{name} id=\"{id}\"> cannot be expressed: a machine is one <cluster> and nothing else"
                    ),
                ));
            }
        }
    }
    let element = cluster.ok_or_else(|| fault(root, "the platform has no <cluster>"))?;
    Cluster { element, machine: Description { omitted, ..Description::default() } }.read()
}
