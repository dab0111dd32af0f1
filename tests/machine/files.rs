//! Machine files, as people save them and as they get them wrong.

use super::*;

fn understood(contents: impl AsRef<[u8]>) -> String {
    describe(&machine_file(contents).to_string()).expect_status(0).stdout
}

#[test]
fn what_is_printed_reads_back_the_same() {
    let presets = describe("").expect_status(0).stdout;
    let names = presets.lines().map(|line| line.split(' ').next().unwrap().to_owned());
    assert!(presets.lines().count() >= 8);
    for name in names.chain([sample().display().to_string()]) {
        let printed = describe(&name).expect_status(0).stdout;
        assert!(printed.contains("\nsource = "), "{name} does not say where its figures come from");
        assert_eq!(understood(&printed), printed);
        assert_eq!(understood(describe(&format!("{name} --json")).stdout), printed);
    }
    assert_eq!(describe("Blue_Gene_Q").stdout, describe("blue-gene-q").stdout);
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let clean = std::fs::read_to_string(sample()).unwrap();
    let typed = [
        ("\"2us\"", "\" 2 \u{b5}s\""),
        ("\"3us\"", "\"3 US\""),
        ("8Gbps", "1 GB/s"),
        ("16KiB", "16 kib"),
        ("\"torus\"", "\"Torus\""),
        ("[4, 3]", "\"4 x 3\""),
        ("ranks_per_node", "Ranks-Per-Node"),
        ("gap = ", "gap\u{a0}=\u{a0}"),
        ("[node]", "[NODE]"),
        ("hop_latency", "\"hop latency\""),
        ("recursive-doubling", "Recursive Doubling"),
        ("\"off\"", "false"),
    ];
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let saved: [Vec<u8>; 4] = [
        typed.iter().fold(clean.clone(), |text, (from, to)| text.replace(from, to)).into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
    ];
    let expected = understood(&clean);
    assert!(expected.contains("bandwidth = \"1GB/s\""), "{expected}");
    for bytes in saved {
        assert_eq!(understood(bytes), expected);
    }
}

#[test]
fn a_mistake_is_named_with_its_file_and_line() {
    for (text, line, cause) in [
        (
            "nodes = 4\n[network]\nlatancy = '1us'",
            3,
            "unknown key `latancy` in [network]; did you mean `latency`",
        ),
        ("\n[cooling]\nsize = 1", 2, "unknown key `cooling`"),
        ("[network]\n\nlatency = 5", 3, "needs a unit"),
        ("bandwidth = '100'", 1, "needs a unit"),
        ("[node]\nlatency = '-1us'", 2, "negative"),
        ("nodes = -4", 1, "negative"),
        ("nodes = 0", 1, "at least 1"),
        ("nodes = 1e30", 1, "too large"),
        ("[processor]\nscale = nan", 2, "not a figure"),
        ("bandwidth = '100 GBPS'", 1, "bits or bytes"),
        ("[network]\neager_limit = '64Kb'", 2, "bits"),
        ("latency = '1,5us'", 1, "comma"),
        ("\nlatency = 1us", 2, "quotes"),
        ("latency = '1us'\nLatency = '2us'", 2, "twice"),
        ("latency = '1us'\n[network]\nlatency = '2us'", 3, "twice"),
        ("latency = ['1us']", 1, "one value"),
        ("network = 5", 1, "table"),
        ("format = 2\nfuture = 1", 1, "version 1"),
        ("# nothing\n", 1, "empty"),
        ("topology = 'torus:4x4'\nnodes = 17", 2, "only 16"),
        ("[topology]\nkind = 'hypercube'", 2, "switch, ring, mesh, torus, fat-tree, dragonfly"),
        ("[topology]\nkind = 'ring'\ngroups = 3", 3, "unknown key `groups`"),
        ("[topology]\nkind = 'torus'\ndimensions = [\n4,\n0]", 5, "at least 1"),
        ("topology = 'torus:65536x65536'", 1, "at most"),
        ("topology = 'dragonfly:33x4x2x2'", 1, "needs 8 global links"),
        ("[topology]\nkind = 'fat-tree'\ndown = [4, 4]\nup = [2, 2]", 1, "one figure fewer"),
        ("[[network.sizes]]\nfrom = 8\n[[network.sizes]]\nfrom = 4", 3, "larger"),
        ("[processor]\nspeeds = [1, 0]", 2, "more than zero"),
        ("[processor.noise]\nduration = '2ms'\nperiod = '1ms'", 1, "shorter than its period"),
        ("[collectives]\nalltoall = 'ring'", 2, "pairwise, bruck"),
        ("{\n\"network\": {\n\"latency\": 5}}", 3, "needs a unit"),
        ("{\n\"nodes\": 4,\n\"nodes\": 5}", 3, "twice"),
        ("{\"name\": null}", 1, "leave the key out"),
        ("{\n\"nodes\": 4,\n}", 3, "JSON"),
    ] {
        let file = machine_file(text);
        let outcome = describe(&file.to_string()).expect_status(2);
        assert_eq!(outcome.expect_stderr(&[&format!("{file}, line {line}: "), cause]).stdout, "");
    }
}

#[test]
fn what_is_no_machine_file_is_refused() {
    let nested = |start: &str| machine_file(format!("{start}{}", "[".repeat(200_000)));
    let oversized = machine_file("# padding\n".repeat(200_000));
    let (binary, toml, json) = (machine_file(b"\x7fELF\0\0\0"), nested("a = "), nested("{\"a\": "));
    for (name, cause) in [
        (oversized.to_string(), "too large"),
        (binary.to_string(), "not a text file"),
        (toml.to_string(), "line 1"),
        (json.to_string(), "line 1"),
        (repository("tests").display().to_string(), "directory"),
        ("absent.toml".into(), "No such file"),
        ("sumit".into(), "summit"),
    ] {
        describe(&name).expect_status(2).expect_stderr(&[&name, cause]);
    }
}

#[test]
fn a_run_must_fit_the_machine() {
    let options = format!("machine={}", sample().display());
    let outcome = pattern_run(25, &options, "incast 1").finish().expect_status(2);
    outcome.expect_stderr(&["format-1.toml, line 5: 25 ranks are more than the machine has", "hold 24"]);
    let report = pattern_run(24, &options, "incast 1").with_report().succeed();
    assert_eq!(report.report()["machine"]["topology"]["dimensions"], serde_json::json!([4, 3]));
}
