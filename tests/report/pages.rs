//! `throng report --output`, as a real browser reads it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use throng_testkit::{execute, repository, tempdir};

use crate::sweeps::sweep;
use crate::{read_json, throng_in};

const MARKUP: &str = "</title></td><img src=x><script>document.write(6*7)</script>";

/// The page of `report`, as headless Chromium understands it.
fn document(folder: &Path, report: &str) -> String {
    throng_in(folder, &["report", report, "--output", "page.html"]).expect_status(0);
    let mut chromium = Command::new(std::env::var_os("CHROMIUM").unwrap_or("chromium".into()));
    chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]);
    chromium.args(["--disable-background-networking", "--disable-component-update", "--dump-dom"]);
    // Chromium will not start as root with its sandbox.
    chromium.args((folder.metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
    chromium.arg(format!("--user-data-dir={}/profile", folder.display()));
    execute(chromium.arg(format!("file://{}/page.html", folder.display()))).expect_status(0).stdout
}

fn replace_names(value: &mut Value) {
    match value {
        Value::String(text)
            if !["finished", "failed", "strong", "computation", "communication", "critical-path"]
                .contains(&text.as_str()) =>
        {
            *text = MARKUP.replace('/', "\u{2215}") + MARKUP;
        }
        Value::Array(items) => items.iter_mut().for_each(replace_names),
        Value::Object(fields) => fields.values_mut().for_each(replace_names),
        _ => {}
    }
}

#[test]
fn a_sweeps_page_has_every_chart_and_needs_nothing_else() {
    let folder = tempdir().unwrap();
    execute(&mut sweep(folder.path(), "-n 2..32x4 --latency 1ms", "5 16e-3")).expect_status(0);
    let page = document(folder.path(), "sweep.json");
    let figures: Vec<_> = page.split("<figure>").skip(1).collect();
    let captions =
        ["Simulated time", "Speed-up", "Efficiency", "", "Breakdown", "Timeline", "Communication matrix"];
    assert_eq!(figures.len(), captions.len());
    for (figure, caption) in figures.iter().zip(captions) {
        assert!(
            figure.starts_with(&format!("<figcaption>{caption}")) && figure.contains("<svg"),
            "{caption}"
        );
    }
    assert_eq!(figures[0].matches("<circle").count(), 3);
    assert_eq!(figures[6].matches("<rect").count(), 32, "a ring fills one cell of each row");
    assert!(page.contains("below half from 32 ranks") && page.contains("MPI_Sendrecv at exchange.c:"));
    for outside in ["src=", "href=", "url(", "<script"] {
        assert!(!page.contains(outside), "{outside}");
    }
}

#[test]
fn names_stay_text() {
    let folder = tempdir().unwrap();
    let mut sample = read_json(repository("tests/report/samples/sweep-1.json"));
    sample["points"][0]["settings"] = json!({MARKUP: ""});
    replace_names(&mut sample);
    fs::write(folder.path().join("marked.json"), sample.to_string()).unwrap();
    let page = document(folder.path(), "marked.json");
    assert!(page.matches("&lt;img src=x&gt;").count() > 10);
    assert!(!page.contains("<img") && !page.contains("<script"));
}

#[test]
fn no_figure_in_a_report_can_break_the_page() {
    fn spoil(value: &mut Value, random: &mut fastrand::Rng) {
        match value {
            Value::Number(number) if random.u8(..60) == 0 => {
                let wild = [
                    json!(0),
                    json!(1),
                    json!(u32::MAX),
                    json!(u64::MAX),
                    json!(1e-320),
                    json!(-1e308),
                    json!(1e308),
                ];
                *value = wild[random.usize(..if number.is_f64() { 7 } else { 3 })].clone();
            }
            Value::Array(items) if random.u8(..20) == 0 => items.clear(),
            Value::Array(items) => items.iter_mut().for_each(|item| spoil(item, random)),
            Value::Object(fields) => fields.values_mut().for_each(|field| spoil(field, random)),
            _ => {}
        }
    }
    let folder = tempdir().unwrap();
    let drawn = (0..60).filter(|&seed| {
        let mut report =
            read_json(repository(format!("tests/report/samples/{}-1.json", ["run", "sweep"][seed % 2])));
        spoil(&mut report, &mut fastrand::Rng::with_seed(seed as u64));
        fs::write(folder.path().join("spoilt.json"), report.to_string()).unwrap();
        let outcome = throng_in(folder.path(), &["report", "spoilt.json", "--output", "page.html"]);
        assert!([0, 2].contains(&outcome.status), "seed {seed}: {outcome}");
        outcome.status == 0
    });
    assert!(drawn.count() > 15);
}
