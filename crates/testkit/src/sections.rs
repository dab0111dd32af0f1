//! The parts of a benchmark.

/// Runs the sections that the command line names, or else all.
pub fn run_sections(sections: &[(&str, fn())]) {
    let is_named = |name: &str| std::env::args().any(|argument| argument == name);
    let all = !sections.iter().any(|(name, _)| is_named(name));
    for (_, section) in sections.iter().filter(|(name, _)| all || is_named(name)) {
        section();
        println!();
    }
}
