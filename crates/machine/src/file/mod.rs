//! Reads machine files.

mod document;
pub(crate) mod placement;
mod section;
mod simgrid;

use std::convert::Infallible;
use std::path::Path;

use clap::ValueEnum;
use document::{Fault, Node, Value};
use section::{Parsed, Section};
use throng_base::units::{
    parse_bandwidth, parse_count, parse_factor, parse_frequency, parse_positive, parse_size, parse_time,
};

use crate::collective::Collectives;
use crate::description::parse_threads;
use crate::description::{FORMAT, Plugin};
use crate::layout::Placement;
use crate::names::{name_of, parse_name};
use crate::network::{Fabric, Protocol, Segment};
use crate::processor::{NodeSpeed, Noise, ProcessorSpec};
use crate::storage::parse_open_rate;
use crate::topology::{Kind, Shape};
use crate::{CollectiveKind, Description, Error, Memory};

const LARGEST_FILE: u64 = 1 << 20;
const MOST_RULES: usize = 256;

pub(crate) fn read(path: &Path) -> Result<Description, Error> {
    let text = throng_base::text::read(path, LARGEST_FILE).map_err(|why| Error(why.to_string()))?;
    parse(&text, &path.display().to_string(), path.parent().unwrap_or(Path::new("")))
}

/// Errors call the text `name`. Models are found relative to `folder`.
pub(crate) fn parse(text: &str, name: &str, folder: &Path) -> Result<Description, Error> {
    let place = |line| format!("{name}, line {line}");
    let read = || {
        if text.trim_start().starts_with('<') {
            return simgrid::parse(text);
        }
        let top = Section::new("", document::parse(text)?)?;
        let capacity_line = top.line_of("nodes").or(top.line_of("topology")).map(place);
        let placement_line = top.line_of("placement").unwrap_or(1);
        let mut machine = machine(top)?;
        if let Placement::File(path) = &mut machine.placement {
            let beside = folder.join(&*path);
            if !beside.is_file() {
                let name = throng_base::text::excerpt(&path.to_string_lossy());
                let cause =
                    format!("placement: `{name}` is neither a file nor block, cyclic, random or shuffled");
                return Err(Fault { line: placement_line, cause });
            }
            *path = std::path::absolute(&beside).unwrap_or(beside);
        }
        machine.capacity_line = capacity_line;
        for model in [&mut machine.network.model, &mut machine.processor.model].into_iter().flatten() {
            let beside = folder.join(&model.path);
            model.path = std::path::absolute(&beside).unwrap_or(beside);
        }
        Ok(machine)
    };
    read().map_err(|Fault { line, cause }| Error(format!("{}: {cause}", place(line))))
}

fn parse_text(text: &str) -> Result<String, Infallible> {
    Ok(text.trim().to_owned())
}

fn parse_format(text: &str) -> Result<(), String> {
    match parse_count(text).map_err(|why| why.to_string())? {
        version if version == u64::from(FORMAT) => Ok(()),
        version => Err(format!("this Throng reads version {FORMAT} of machine files, not {version}")),
    }
}

fn machine(mut top: Section) -> Parsed<Description> {
    if top.is_empty() {
        return Err(Fault { line: 1, cause: "the file is empty".into() });
    }
    let mut machine = Description::default();
    top.get("format", parse_format)?;
    top.set("name", &mut machine.name, parse_text)?;
    top.set("source", &mut machine.source, parse_text)?;
    for item in top.take("omitted")?.map(Node::items).unwrap_or_default() {
        machine.omitted.push(item.scalar("omitted", parse_text)?);
    }
    machine.hosts = top.get("hosts", str::parse)?;
    let nodes_line = top.line_of("nodes").unwrap_or(1);
    machine.nodes = top.get("nodes", parse_positive)?;
    top.set("ranks_per_node", &mut machine.ranks_per_node, parse_positive)?;
    top.set("threads_per_rank", &mut machine.threads_per_rank, |text| parse_threads(text).map(Some))?;
    top.set("placement", &mut machine.placement, str::parse)?;
    if let Some(node) = top.take("topology")? {
        machine.topology = topology(node)?;
    }
    if let Some((nodes, room)) =
        machine.nodes.zip(machine.topology.nodes()).filter(|(nodes, room)| nodes > room)
    {
        return Err(Fault {
            line: nodes_line,
            cause: format!("{nodes} nodes, but the topology has only {room}"),
        });
    }

    // The three most common options may stand at the top, under their own names.
    let (network, processor) = (top.table("network")?, top.table("processor")?);
    let shorthands = [("latency", &network, "latency"), ("bandwidth", &network, "bandwidth")];
    for (short, section, key) in shorthands.into_iter().chain([("cpu_scale", &processor, "scale")]) {
        if let (Some(first), Some(line)) =
            (top.line_of(short), section.as_ref().and_then(|it| it.line_of(key)))
        {
            return Err(Fault { line, cause: format!("{key} is given twice: here and on line {first}") });
        }
    }
    top.set("latency", &mut machine.network.protocol.smallest.latency, parse_time)?;
    top.set("bandwidth", &mut machine.network.protocol.smallest.bandwidth, parse_bandwidth)?;
    top.set("cpu_scale", &mut machine.processor.scale, parse_factor)?;

    if let Some(mut section) = top.table("memory")? {
        let (bandwidth, cache) =
            (section.require("bandwidth", parse_bandwidth)?, section.get("cache", parse_size)?);
        machine.memory = Some(Memory { bandwidth, cache });
        section.finish()?;
    }
    if let Some(mut section) = top.table("storage")? {
        let storage = machine.storage.insert(Default::default());
        section.set("latency", &mut storage.latency, parse_time)?;
        section.set("bandwidth", &mut storage.bandwidth, parse_bandwidth)?;
        section.set("node_bandwidth", &mut storage.node_bandwidth, parse_bandwidth)?;
        storage.open_rate = section.get("open_rate", parse_open_rate)?;
        section.finish()?;
    }
    if let Some(mut section) = top.table("failures")? {
        let failures = &mut machine.failures;
        failures.mtbf = section.get("mtbf", str::parse)?;
        section.set("seed", &mut failures.seed, parse_count)?;
        section.set("detection", &mut failures.detection, parse_time)?;
        section.set("restart", &mut failures.restart, parse_time)?;
        section.finish()?;
    }
    let (node, collective) = (top.table("node")?, top.table("collectives")?);
    top.finish()?;
    network.map(|section| fabric(section, &mut machine.network)).transpose()?;
    processor.map(|section| self::processor(section, &mut machine.processor)).transpose()?;
    collective.map(|section| collectives(section, &mut machine.collectives)).transpose()?;
    if let Some(mut section) = node {
        let Segment { latency, bandwidth, .. } = machine.network.protocol.smallest;
        protocol(&mut section, machine.node.insert(Protocol::plain(latency, bandwidth)))?;
        section.finish()?;
    }
    Ok(machine)
}

fn topology(node: Node) -> Parsed<Shape> {
    if let Value::Scalar(_) = node.value {
        return node.scalar("topology", str::parse);
    }
    let mut section = Section::new("topology", node)?;
    let shape = match section.require("kind", parse_name)? {
        Kind::Switch => Ok(Shape::Switch),
        Kind::Ring => Ok(Shape::Ring),
        kind @ (Kind::Mesh | Kind::Torus) => {
            let dimensions = sizes(&mut section, "dimensions")?.unwrap_or_default();
            Shape::grid(kind, dimensions, section.get("axes", parse_positive)?)
        }
        Kind::FatTree => {
            Shape::fat_tree(sizes(&mut section, "down")?.unwrap_or_default(), sizes(&mut section, "up")?)
        }
        Kind::Dragonfly => {
            let mut size = |key| section.get(key, parse_positive);
            let sizes = [size("groups")?, size("routers_per_group")?, size("nodes_per_router")?];
            Shape::dragonfly([sizes[0], sizes[1], sizes[2], size("global_links")?])
        }
        Kind::Cascade => {
            let mut size = |key| section.require(key, parse_positive);
            let counts =
                [size("groups")?, size("chassis")?, size("routers_per_chassis")?, size("nodes_per_router")?];
            Shape::cascade(counts, sizes(&mut section, "cables")?.unwrap_or(vec![1; 3]))
        }
    };
    let shape = shape.map_err(|why| section.fault(why));
    section.finish().and(shape)
}

/// Reads `[16, 16, 8]` or `"16x16x8"`.
fn sizes(section: &mut Section, key: &str) -> Parsed<Option<Vec<u32>>> {
    let Some(node) = section.take(key)? else { return Ok(None) };
    if matches!(&node.value, Value::List(items) if items.is_empty()) {
        return Err(node.fault(format!("{key} is an empty list")));
    }
    let parts = node.items().into_iter().map(|item| item.scalar(key, Shape::parse_sizes));
    Ok(Some(parts.collect::<Parsed<Vec<_>>>()?.concat()))
}

fn segment(section: &mut Section, segment: &mut Segment) -> Parsed<()> {
    section.set("latency", &mut segment.latency, parse_time)?;
    section.set("bandwidth", &mut segment.bandwidth, parse_bandwidth)?;
    section.set("send_overhead", &mut segment.send_overhead, parse_time)?;
    section.set("send_tail", &mut segment.send_tail, parse_time)?;
    section.set("send_copy", &mut segment.send_copy, parse_bandwidth)?;
    section.set("receive_overhead", &mut segment.receive_overhead, parse_time)?;
    section.set("receive_copy", &mut segment.receive_copy, parse_bandwidth)
}

fn protocol(section: &mut Section, protocol: &mut Protocol) -> Parsed<()> {
    segment(section, &mut protocol.smallest)?;
    protocol.eager_limit = section.get("eager_limit", parse_size)?;
    protocol.spread = section.get("spread", parse_factor)?;
    let mut previous = protocol.smallest;
    for mut section in section.tables("sizes")? {
        let mut next = Segment { from: Some(section.require("from", parse_size)?), ..previous };
        if next.from <= previous.from {
            return Err(section.fault("each `from` must be larger than the one before"));
        }
        segment(&mut section, &mut next)?;
        section.finish()?;
        protocol.sizes.push(next);
        previous = next;
    }
    Ok(())
}

fn fabric(mut section: Section, fabric: &mut Fabric) -> Parsed<()> {
    protocol(&mut section, &mut fabric.protocol)?;
    section.set("hop_latency", &mut fabric.hop_latency, parse_time)?;
    fabric.interface_bandwidth = section.get("interface_bandwidth", parse_bandwidth)?;
    fabric.link_bandwidth = section.get("link_bandwidth", parse_bandwidth)?;
    fabric.backbone_bandwidth = section.get("backbone_bandwidth", parse_bandwidth)?;
    section.set("interfaces", &mut fabric.interfaces, parse_positive)?;
    section.set("routing", &mut fabric.routing, parse_name)?;
    section.set("gap", &mut fabric.gap, parse_time)?;
    section.set("contention", &mut fabric.contention, parse_name)?;
    fabric.model = section.get("model", str::parse::<Plugin>)?;
    section.finish()
}

fn parse_speed(text: &str) -> Result<f64, String> {
    let speed = parse_factor(text).map_err(|why| why.to_string())?;
    if speed > 0.0 { Ok(speed) } else { Err("a speed must be more than zero".into()) }
}

fn parse_node(text: &str) -> Result<u32, String> {
    parse_count(text).map_err(|why| why.to_string())?.try_into().map_err(|_| "there is no such node".into())
}

fn processor(mut section: Section, processor: &mut ProcessorSpec) -> Parsed<()> {
    section.set("scale", &mut processor.scale, parse_factor)?;
    section.set("clock", &mut processor.clock, parse_name)?;
    processor.frequency = section.get("frequency", parse_frequency)?;
    for speed in section.take("speeds")?.map(Node::items).unwrap_or_default() {
        processor.speeds.push(speed.scalar("speeds", parse_speed)?);
    }
    for mut range in section.tables("nodes")? {
        let first = range.require("first", parse_node)?;
        let last = range.get("last", parse_node)?.unwrap_or(first);
        if last < first || processor.nodes.last().is_some_and(|previous| previous.last >= first) {
            return Err(range.fault("ranges of nodes must rise, and not overlap"));
        }
        processor.nodes.push(NodeSpeed { first, last, speed: range.require("speed", parse_speed)? });
        range.finish()?;
    }
    if let Some(mut noise) = section.table("noise")? {
        let (duration, period) =
            (noise.require("duration", parse_time)?, noise.require("period", parse_time)?);
        let seed = noise.get("seed", parse_count)?.unwrap_or(0);
        processor.noise = Some(Noise::new(duration, period, seed).map_err(|why| noise.fault(why))?);
        noise.finish()?;
    }
    processor.model = section.get("model", str::parse::<Plugin>)?;
    section.finish()
}

fn collectives(mut section: Section, collectives: &mut Collectives) -> Parsed<()> {
    section.set("mode", &mut collectives.mode, parse_name)?;
    section.set("overhead", &mut collectives.local.overhead, parse_time)?;
    section.set("reduce_bandwidth", &mut collectives.local.reduce_bandwidth, parse_bandwidth)?;
    section.set("copy_bandwidth", &mut collectives.local.copy_bandwidth, parse_bandwidth)?;
    for &kind in CollectiveKind::value_variants() {
        let key = name_of(&kind);
        let choices = match section.take(&key)? {
            Some(Node { value: Value::Table(by_size), .. }) => by_size,
            node => node.map(|node| ("0".to_owned(), node)).into_iter().collect(),
        };
        if let Some((_, node)) = choices.get(MOST_RULES) {
            return Err(node.fault(format!("{key} has more than {MOST_RULES} sizes")));
        }
        for (from, node) in choices {
            let from = parse_size(&from).map_err(|why| node.fault(format!("{key}: {why}")))?;
            collectives
                .rules
                .add(kind, from, node.scalar(&key, parse_name)?)
                .map_err(|why| node.fault(why))?;
        }
    }
    section.finish()
}
