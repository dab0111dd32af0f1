//! What `throng report` says about the files that have no page of their own.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde_json::{Map, Value, json};
use throng_machine::Description;
use throng_models::name_and_parameters;
use throng_models::predict::{Profile, event_types, sheet};
use throng_pdes::Saved;
use throng_report::machine::Machine;
use throng_report::stored::Stored;
use throng_report::table::Align::{Left, Right};
use throng_report::table::{Sheet, Table, count, counted, percent, seconds};
use throng_report::verdict::{GOOD, Verdict};

use crate::cli::model::REPORT_FORMAT;

fn fields(heading: &'static str, object: &Value) -> Table {
    Table::of_fields(heading, object.as_object().unwrap_or(&Map::new()))
}

pub fn model(file: &Stored) -> Result<Sheet> {
    let report: Value = file.decode(REPORT_FORMAT, |report: &Value| {
        ensure!(
            report["model"].is_string() && report["committed_events"].is_u64(),
            "it has no model or no events"
        );
        Ok(())
    })?;
    let number = |name: &str| report[name].as_f64().unwrap_or(0.0);
    let mut verdict = Verdict::default();
    let (events, rate) =
        (counted(number("committed_events") as u64, "event"), count(number("events_per_second") as u64));
    let (instances, sync) =
        (counted(number("instances") as u64, "instance"), report["sync"].as_str().unwrap_or("?"));
    verdict.add("result", format!("{events} committed, {rate} a second, on {instances} ({sync})."));
    if report["partial"] == true {
        let reached = percent(number("reached_seconds"), number("end_seconds"));
        verdict.add("partial", format!("The run was interrupted {reached} of the way to its end."));
    }
    if number("efficiency") < GOOD {
        let wasted = percent(1.0 - number("efficiency"), 1.0);
        verdict.add(
            "would help",
            format!("Less --optimism, or --sync conservative: {wasted} of events were taken back."),
        );
    }
    Ok(Sheet {
        title: format!("A run of the model {}", report["model"].as_str().unwrap_or_default()),
        verdict,
        tables: vec![
            fields("figure", &report),
            fields("total", &report["totals"]),
            fields("parameter", &report["parameters"]),
        ],
    })
}

pub fn profile(profile: &Profile) -> Sheet {
    let (name, parameters) = name_and_parameters(&profile.model);
    let (events, lps) = (counted(profile.events, "event"), counted(profile.lps.into(), "LP"));
    let mut verdict = Verdict::default();
    verdict.add("result", format!("{events} on {lps} took {} in sequence.", seconds(profile.wall_seconds)));
    verdict.add("next", "`throng predict FILE --cpus N` predicts a parallel run from it.");
    Sheet {
        title: format!("An event profile of {name}"),
        verdict,
        tables: vec![event_types(profile), parameters],
    }
}

pub fn checkpoint(saved: &Saved) -> Sheet {
    let (name, parameters) = name_and_parameters(&saved.identity);
    let (events, lps) = (counted(saved.committed_events, "event"), counted(saved.lps.into(), "LP"));
    let mut verdict = Verdict::default();
    verdict.add(
        "state",
        format!("{lps} at time {}, after {events}, with --seed {}.", saved.reached, saved.seed),
    );
    verdict.add("next", "Continue with the same model and parameters, and --restart FILE.");
    Sheet { title: format!("A checkpoint of {name}"), verdict, tables: vec![parameters] }
}

pub fn machine(description: &Description) -> Result<Sheet> {
    let json = serde_json::to_value(description)?;
    let mut verdict = Verdict::default();
    verdict.add("machine", Machine(&json).in_words());
    verdict.warnings.extend(Machine(&json).warning());
    verdict.add("next", "`throng machine FILE` prints all of it, with the cost of a message.");
    let mut tables = vec![fields("machine", &json)];
    tables.extend(["topology", "network", "node", "processor"].map(|part| {
        let mut part_json = json[part].clone();
        if let Some(sizes) = part_json.get_mut("sizes") {
            *sizes = json!(sizes.as_array().map_or(0, Vec::len));
        }
        fields(part, &part_json)
    }));
    tables[0].rows.retain(|row| row[0] != "source");
    Ok(Sheet { title: "A machine file".to_owned(), verdict, tables })
}

/// The main columns of a sweep's CSV, which a spreadsheet may have saved again. None for other text.
pub fn sweep_rows(text: &str) -> Option<Result<Sheet>> {
    const COLUMNS: [&str; 7] =
        ["ranks", "repeat", "status", "simulated_seconds", "speed_up", "efficiency", "critical_site"];
    let csv = sheet::Sheet::find(text, |heading| COLUMNS.contains(&heading))?;
    let position = |name| csv.headings.iter().position(|heading| heading == name);
    let [Some(ranks), Some(repeat), status, Some(time), speed_up, efficiency, site] = COLUMNS.map(position)
    else {
        return None;
    };
    let mut rows = Vec::new();
    let read = csv.each_row(|row| {
        let text = |column: Option<usize>| column.and_then(|it| row.text(it)).unwrap_or_default().to_owned();
        let figure = |column: Option<usize>, show: fn(f64) -> String| {
            Ok::<_, anyhow::Error>(
                column.map(|it| row.number(it)).transpose()?.flatten().map(show).unwrap_or_default(),
            )
        };
        let varied =
            (ranks + 1..repeat).map(|column| format!("{}={}", csv.headings[column], text(Some(column))));
        rows.push(vec![
            figure(Some(ranks), |ranks| count(ranks as u64))?,
            varied.collect::<Vec<_>>().join(" "),
            text(status),
            figure(Some(time), seconds)?,
            figure(speed_up, |gain| format!("{gain:.2}"))?,
            figure(efficiency, |share| percent(share, 1.0))?,
            text(site),
        ]);
        Ok(())
    });
    let columns = [
        ("ranks", Right),
        ("settings", Left),
        ("status", Left),
        ("simulated", Right),
        ("speed-up", Right),
        ("efficiency", Right),
        ("most of the critical path", Left),
    ];
    let title = "The rows of a sweep; its JSON file has the verdict and the charts".to_owned();
    Some(read.map(|()| Sheet {
        title,
        verdict: Verdict::default(),
        tables: vec![Table::new(&columns, rows)],
    }))
}

/// None for a trace of some other tool's.
pub fn trace(trace: &Value) -> Option<Sheet> {
    let (about, events) = (&trace["otherData"], trace["traceEvents"].as_array()?);
    let ranks = counted(about["format"].as_u64().and(about["ranks"].as_u64())?, "rank");
    let traced = events.iter().filter(|event| event["name"] == "thread_name").count();
    let mut totals = BTreeMap::<&str, (u64, f64)>::new();
    for event in events.iter().filter(|event| event["ph"] == "X" && event["cat"] != "message") {
        let total = totals.entry(event["name"].as_str()?).or_default();
        *total = (total.0 + 1, total.1 + event["dur"].as_f64()? / 1e6);
    }
    let mut totals: Vec<_> = totals.into_iter().collect();
    totals.sort_by(|a, b| b.1.1.total_cmp(&a.1.1));
    let rows =
        totals.into_iter().map(|(name, (slices, time))| vec![name.to_owned(), count(slices), seconds(time)]);
    let mut verdict = Verdict::default();
    verdict
        .add("next", "Open it in Perfetto, at ui.perfetto.dev. `throng run --report FILE` gives a verdict.");
    Some(Sheet {
        title: format!(
            "A {}trace of {traced} of {ranks}",
            if about["partial"] == true { "partial " } else { "" }
        ),
        verdict,
        tables: vec![Table::new(&[("slice", Left), ("count", Right), ("traced ranks' time", Right)], rows)],
    })
}
