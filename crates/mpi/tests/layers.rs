//! The groups of this crate use each other in one direction only, as docs/architecture.md draws it.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up.
const LAYERS: [&str; 9] =
    ["sched", "objects", "p2p", "collective", "rma", "file", "runtime", "api", "replay"];

struct Source {
    layer: usize,
    path: PathBuf,
    /// Without white space.
    code: String,
    /// The methods that it gives to `Cx` or `Sim`, which any layer could call without an import.
    methods: Vec<String>,
}

fn first_word(text: &str) -> &str {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap_or_default()
}

impl Source {
    fn new(layer: usize, path: PathBuf, text: &str) -> Source {
        let blocks = ["\nimpl Cx {", "\nimpl Sim {"].into_iter().flat_map(|head| text.split(head).skip(1));
        let functions = blocks.flat_map(|block| block.split("\n}").next().unwrap().split(" fn ").skip(1));
        let methods = functions.map(|function| first_word(function).to_owned()).collect();
        Source { layer, path, code: text.split_whitespace().collect(), methods }
    }
}

fn read(layer: usize, folder: &Path, into: &mut Vec<Source>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            read(layer, &path, into);
        } else {
            let text = fs::read_to_string(&path).unwrap();
            into.push(Source::new(layer, path, &text));
        }
    }
}

fn upward_uses(sources: &[Source]) -> Vec<String> {
    // Fields of `Sim` whose name is not their layer's.
    let mut owners = BTreeMap::from([("collectives", 3), ("files", 5), ("pollers", 6)]);
    owners.extend(LAYERS.into_iter().zip(0..));
    for source in sources {
        for method in &source.methods {
            let lowest = owners.entry(method).or_insert(source.layer);
            *lowest = source.layer.min(*lowest);
        }
    }
    let mut found = Vec::new();
    for Source { layer, path, code, methods } in sources {
        // The scheduler does not even know of the context.
        if *layer == 0 && ["crate::cx", "crate::sim"].iter().any(|root| code.contains(root)) {
            found.push(format!("{} uses the whole simulation", path.display()));
        }
        let ways = ["crate::", "cx.", "sim."].into_iter().chain((!methods.is_empty()).then_some("self."));
        for name in ways.flat_map(|way| code.split(way).skip(1)).map(first_word) {
            if let Some(&owner) = owners.get(name).filter(|owner| *owner > layer) {
                found.push(format!("{} uses `{name}` of {}", path.display(), LAYERS[owner]));
            }
        }
    }
    found
}

#[test]
fn no_layer_uses_one_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let folders = fs::read_dir(&root).unwrap().filter(|entry| entry.as_ref().unwrap().path().is_dir());
    assert_eq!(folders.count(), LAYERS.len(), "every folder has a place in the order");
    let mut sources = Vec::new();
    LAYERS.into_iter().enumerate().for_each(|(layer, name)| read(layer, &root.join(name), &mut sources));
    assert_eq!(upward_uses(&sources), Vec::<String>::new());
}

#[test]
fn an_import_or_a_method_from_above_is_noticed() {
    let sources = [
        Source::new(2, "low".into(), "use crate::rma::Window;\nimpl Cx {\n fn a() { self\n.b() }\n}"),
        Source::new(4, "high".into(), "use crate::p2p::P2p;\nimpl Cx {\n fn b() { self.a() }\n}"),
    ];
    assert_eq!(upward_uses(&sources), ["low uses `rma` of rma", "low uses `b` of rma"]);
}
