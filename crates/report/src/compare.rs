//! Two runs side by side, site by site.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::document::{Activity, Place, Report, Step};
use crate::machine::Machine;
use crate::table::Align::{Left, Right};
use crate::table::{Sheet, Table, count, percent, seconds};
use crate::verdict::{self, Limit, Verdict};

const MOST_ROWS: usize = 25;

/// One step's seconds in each run.
struct Pair {
    name: String,
    seconds: [f64; 2],
}

impl Pair {
    fn change(&self) -> f64 {
        self.seconds[1] - self.seconds[0]
    }
}

/// What stays the same about a site when lines are added above it.
type Family<'a> = (&'a str, Option<&'a str>, Option<&'a str>, Option<Option<&'a str>>);

fn family(place: &Place) -> Family<'_> {
    let file = place.file.as_deref().and_then(|file| file.rsplit('/').next());
    // One version of a program may be in a file of another name.
    let (function, wrapper) = (place.function.as_deref(), place.via.first());
    (&place.call, function, file.filter(|_| function.is_none()), wrapper.map(|it| it.function.as_deref()))
}

/// Orders the sites of a family.
fn position(place: &Place) -> (u64, Vec<Option<u32>>) {
    (place.line.map_or(place.offset, u64::from), place.via.iter().map(|wrapper| wrapper.line).collect())
}

/// Sites pair up in order if their function makes that call as often in both runs, and otherwise by line.
fn paired(runs: [&Report; 2], steps: fn(&Report) -> Vec<Step>) -> Vec<Pair> {
    let steps = runs.map(steps);
    let mut families = BTreeMap::<Family, [BTreeSet<_>; 2]>::new();
    for (side, run) in runs.iter().enumerate() {
        let sites = run.statistics.iter().flat_map(|statistics| &statistics.sites).map(|site| &site.place);
        for place in sites.chain(steps[side].iter().map(|step| &step.place)) {
            families.entry(family(place)).or_default()[side].insert(position(place));
        }
    }
    let mut pairs = BTreeMap::new();
    for (side, step) in (0..2).flat_map(|side| steps[side].iter().map(move |step| (side, step))) {
        let (family, position) = (family(&step.place), position(&step.place));
        let positions = &families[&family];
        let ordinal =
            (positions[0].len() == positions[1].len()).then(|| positions[side].range(..&position).count());
        let key = (family, ordinal.ok_or(position), step.activity as u8);
        let pair = pairs.entry(key).or_insert(Pair { name: String::new(), seconds: [0.0; 2] });
        pair.name = step.to_string();
        pair.seconds[side] += step.seconds;
    }
    let mut pairs: Vec<Pair> = pairs.into_values().filter(|pair| pair.seconds != [0.0; 2]).collect();
    let order = |pair: &Pair| [pair.change().abs(), pair.seconds[1]];
    pairs.sort_by(|a, b| order(b).partial_cmp(&order(a)).unwrap_or(std::cmp::Ordering::Equal));
    pairs
}

fn on_the_path(run: &Report) -> Vec<Step> {
    run.statistics.iter().flat_map(|statistics| statistics.critical_path.steps.clone()).collect()
}

fn of_the_mean_rank(run: &Report) -> Vec<Step> {
    let sites = run.statistics.iter().flat_map(|statistics| &statistics.sites);
    let steps = sites.flat_map(|site| {
        [(Activity::Computation, site.computation_seconds), (Activity::Communication, site.totals.seconds)]
            .map(|(activity, all)| Step {
                activity,
                place: site.place.clone(),
                seconds: all / f64::from(run.ranks),
                longest: None,
            })
    });
    steps.collect()
}

fn signed(change: f64) -> String {
    match change {
        0.0 => "0".to_owned(),
        _ => format!("{}{}", if change < 0.0 { '-' } else { '+' }, seconds(change.abs())),
    }
}

fn site_table(heading: &'static str, mut pairs: Vec<Pair>) -> Table {
    let rest = pairs.split_off(pairs.len().min(MOST_ROWS));
    if !rest.is_empty() {
        let seconds = [0, 1].map(|side| rest.iter().map(|pair| pair.seconds[side]).sum());
        pairs.push(Pair { name: format!("{} others", rest.len()), seconds });
    }
    let row = |pair: Pair| {
        let [first, second] =
            pair.seconds.map(|time| if time > 0.0 { seconds(time) } else { "-".to_owned() });
        let change = signed(pair.change());
        vec![pair.name, first, second, change]
    };
    Table::new(&[(heading, Left), ("A", Right), ("B", Right), ("change", Right)], pairs.into_iter().map(row))
}

fn overview(runs: [&Report; 2]) -> Table {
    type Figure = fn(&Report) -> Option<String>;
    let figures: [(&str, Figure); 7] = [
        ("simulated time", |run| Some(seconds(run.simulated_seconds))),
        ("ranks", |run| Some(count(run.ranks.into()))),
        ("messages", |run| Some(count(run.messages))),
        ("limit", |run| Some(Limit::of(run)?.0.name().to_owned())),
        ("parallel efficiency", |run| Some(percent(run.efficiency()?.parallel, 1.0))),
        ("load balance", |run| Some(percent(run.efficiency()?.load_balance, 1.0))),
        ("communication efficiency", |run| Some(percent(run.efficiency()?.communication, 1.0))),
    ];
    let rows = figures.map(|(name, figure)| {
        let [first, second] = runs.map(|run| figure(run).unwrap_or_else(|| "-".to_owned()));
        vec![name.to_owned(), first, second]
    });
    Table::new(&[("run", Left), ("A", Right), ("B", Right)], rows)
}

fn flatten(value: &Value, name: &str, settings: &mut BTreeMap<String, String>) {
    match value {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, field)| {
                flatten(field, format!("{name}.{key}").trim_start_matches('.'), settings)
            });
        }
        Value::String(text) => drop(settings.insert(name.to_owned(), text.clone())),
        other => drop(settings.insert(name.to_owned(), other.to_string())),
    }
}

fn differences(runs: [&Report; 2]) -> Table {
    let [first, second] = runs.map(|run| {
        let command = [run.program.clone(), run.arguments.join(" ")].join(" ");
        let mut settings = BTreeMap::from([("command".to_owned(), command)]);
        flatten(&run.machine, "", &mut settings);
        settings.remove("source");
        settings
    });
    let names: BTreeSet<_> =
        first.keys().chain(second.keys()).filter(|name| first.get(*name) != second.get(*name)).collect();
    let value = |settings: &BTreeMap<_, String>, name| {
        settings.get(name).map_or("-".into(), |it| throng_base::text::excerpt(it))
    };
    let rows = names.into_iter().map(|name| vec![name.clone(), value(&first, name), value(&second, name)]);
    Table::new(&[("setting", Left), ("A", Left), ("B", Left)], rows)
}

fn in_words(runs: [&Report; 2], path: &[Pair]) -> Verdict {
    let [first, second] = runs.map(|run| run.simulated_seconds);
    let mut result = match second / first {
        _ if first == second => format!("A and B both take {}.", seconds(first)),
        ratio if !ratio.is_normal() => format!("A takes {} and B {}.", seconds(first), seconds(second)),
        ratio if ratio < 1.0 => {
            format!("B is {:.2} times as fast as A: {}.", 1.0 / ratio, signed(second - first))
        }
        ratio => format!("B takes {ratio:.2} times as long as A: {}.", signed(second - first)),
    };
    let main = path.iter().find(|pair| pair.change() * (second - first) > 0.0);
    if let Some(pair) = main.filter(|_| runs.iter().all(|run| run.statistics.is_some())) {
        result += &format!(" The largest part of that, {}, is {}.", signed(pair.change()), pair.name);
    }
    let mut verdict = Verdict::default();
    verdict.add("result", result);
    let both = |[first, second]: [String; 2]| {
        if first == second { first } else { format!("A: {first} B: {second}") }
    };
    verdict.add("machine", both(runs.map(|run| Machine(&run.machine).in_words() + ".")));
    verdict.add("certainty", both(runs.map(verdict::certainty)));
    let [a, b] = runs.map(Report::likely_range);
    if first != second && a.0 <= b.1 && b.0 <= a.1 {
        verdict.warnings.push(
            "the two runs' ranges overlap, so the change may be the host's noise; use `--passes 4`".into(),
        );
    }
    for (name, run) in ["A", "B"].into_iter().zip(runs) {
        verdict.warnings.extend(verdict::warnings(run).into_iter().map(|text| format!("in {name}, {text}")));
    }
    if let Some((limit, _)) = Limit::of(runs[1]) {
        verdict.add("would help B", format!("Its limit is {}. {}", limit.name(), limit.remedy()));
    }
    verdict
}

pub fn sheet(names: [&str; 2], runs: [&Report; 2]) -> Sheet {
    let path = paired(runs, on_the_path);
    Sheet {
        title: format!("A is {}, and B is {}", names[0], names[1]),
        verdict: in_words(runs, &path),
        tables: vec![
            overview(runs),
            differences(runs),
            site_table("critical path", path),
            site_table("time of the mean rank", paired(runs, of_the_mean_rank)),
        ],
    }
}
