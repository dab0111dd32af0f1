//! Generates from the API table the functions that record calls, and those that replay them.

use std::path::PathBuf;
use std::{env, fs};

use throng_api::recording::rust;

fn main() {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    for (name, text) in [("recorded.rs", rust::recorded_rs()), ("replayed.rs", rust::replayed_rs())] {
        fs::write(out.join(name), text).expect("OUT_DIR is writable");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
