//! The page that lists each function's status.

use crate::{Function, functions};

pub fn coverage_page() -> String {
    let standard: Vec<_> = functions().iter().filter(|function| function.is_standard()).collect();
    let areas: Vec<_> = standard.chunk_by(|a, b| a.area == b.area).collect();
    let count = |functions: &[&Function]| {
        let supported = functions.iter().filter(|function| function.is_supported()).count();
        format!("{supported} | {}", functions.len() - supported)
    };

    let mut page = String::from(
        "# MPI coverage

Every function of MPI 5.0 links, and so do those that MPI 3.0 removed. An unsupported one raises
`MPI_ERR_UNSUPPORTED_OPERATION` with its name. `throng check BINARY` lists the unsupported calls that a program
and its libraries refer to. `MPI_T` has no variables, events or categories, as the standard allows.
[conformance.md](conformance.md) has the results of MPICH's test suite.

`cargo run -p throng-api --example table coverage` generates this page from the API table.

| area | supported | unsupported |
| --- | ---: | ---: |
",
    );
    for area in &areas {
        page += &format!("| {} | {} |\n", area[0].area_title, count(area));
    }
    page += &format!("| All | {} |\n", count(&standard));
    page += "\nBelow, names lack their `MPI_` prefix, and † marks a function that also has a large-count form, `_c`.\n";

    for area in areas {
        page += &format!("\n## {}\n", area[0].area_title);
        for (supported, label) in [(true, "Supported"), (false, "**Unsupported**")] {
            let name = |function: &&Function| {
                format!("`{}`{}", function.stem, if function.has("large") { "†" } else { "" })
            };
            let mut names: Vec<_> =
                area.iter().filter(|function| function.is_supported() == supported).map(name).collect();
            names.sort();
            if !names.is_empty() {
                let lines: Vec<_> = names.chunks(5).map(|line| line.join(", ")).collect();
                page += &format!("\n{label}:\n{}.\n", lines.join(",\n"));
            }
        }
    }
    page
}
