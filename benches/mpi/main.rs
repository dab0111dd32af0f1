//! The speed and scale of virtual ranks. Every figure is compared with another from the same run.
//!
//!     cargo bench --bench mpi [-- peer|limit|plain|growth|memory|features|abis|switches|python|machines|instances|compute|largest ...]
//!
//! A workload's name after `peer` keeps that workload's rows only.

mod features;
mod measure;
mod peer;
mod scaling;
mod switches;

const SECTIONS: [(&str, fn()); 13] = [
    ("limit", scaling::near_the_limit),
    ("plain", scaling::beside_a_plain_loop),
    ("growth", scaling::growth),
    ("memory", scaling::memory),
    ("features", features::statistics_and_fortran),
    ("abis", features::abis),
    ("switches", switches::with_large_data),
    ("python", switches::in_python),
    ("machines", features::machines),
    ("instances", scaling::instances),
    ("compute", scaling::compute_bound),
    ("peer", peer::beside_smpi),
    ("largest", scaling::largest),
];

fn chosen(name: &str) -> bool {
    std::env::args().any(|argument| argument == name)
}

fn main() {
    throng_testkit::run_sections(&SECTIONS);
}
