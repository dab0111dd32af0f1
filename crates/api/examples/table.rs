//! A developer's view of the API table. An example, because `cargo install --git` wants one package with executables.

use std::process::ExitCode;

use throng_api::functions;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["signatures", ref words @ ..] => print_signatures(words),
        ["coverage"] => print!("{}", throng_api::coverage_page()),
        _ => {
            eprintln!("usage: table signatures [WORD...] | coverage");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}

fn print_signatures(words: &[&str]) {
    for function in functions()
        .iter()
        .filter(|function| !function.has("handle-conversion") && function.tool_error().is_none())
    {
        let name = function.name().to_lowercase();
        let named = |word: &&str| function.area == *word || name.contains(&word.to_lowercase());
        if words.is_empty() || words.iter().any(named) {
            println!("{}", function.rust_signature());
        }
    }
}
