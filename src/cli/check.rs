//! `throng check`: which of a binary's MPI calls are unsupported, from its symbols.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use throng_api::{Abi, is_mpi_library, is_mpi_symbol, symbols};
use throng_base::exit;

use super::layout::Layout;
use super::run::binary::{self, Kind};
use super::stand_ins;
use super::symbols::Symbols;

/// Say which MPI calls of a binary Throng does not support
#[derive(clap::Args)]
#[command(after_help = "The status is 0 when every call is supported, and 1 when some are not.")]
pub struct Arguments {
    /// An executable, a shared or static library, or an object file
    binary: PathBuf,
}

/// The files that refer to each function.
type Users<'a> = BTreeMap<String, BTreeSet<&'a str>>;

#[derive(Default)]
struct Findings<'a> {
    supported: BTreeSet<String>,
    unsupported: Users<'a>,
    /// Unsupported, but referred to weakly, as by a binding that covers all of MPI and tests for each call.
    optional: Users<'a>,
}

/// The binary, and the libraries that it loads other than an MPI.
fn files(binary: &Path) -> Result<Vec<(String, Symbols)>> {
    let own = Symbols::read(binary)?;
    if own.is_executable && !matches!(binary::kind(binary, &[])?, Kind::Throng | Kind::Mpi { .. }) {
        bail!(
            "{} is not an MPI program, unless it loads MPI later; then check the library that it loads",
            binary.display()
        );
    }
    let libraries = if own.is_object { Vec::new() } else { binary::libraries(binary, &[])? };
    let mut files = vec![(binary.display().to_string(), own)];
    for library in libraries {
        if let Some(path) = library.path.filter(|path| !is_mpi_library(&library.name) && path.is_file()) {
            files.push((library.name, Symbols::read(&path)?));
        }
    }
    Ok(files)
}

fn examine(files: &[(String, Symbols)]) -> Result<Findings<'_>> {
    let ours = [
        Symbols::read(&Layout::find()?.library())?,
        Symbols::parse(stand_ins::OPEN_MPI_CORE)?,
        Symbols::parse(stand_ins::OPEN_MPI_BINDINGS)?,
    ];
    let is_defined = |name: &str| {
        ours.iter().chain(files.iter().map(|(_, file)| file)).any(|file| file.defined.contains(name))
    };
    let entries = symbols::entries();
    let by_name: HashMap<_, _> =
        entries.iter().flat_map(|entry| entry.names.iter().map(move |name| (name, entry))).collect();

    let mut findings = Findings::default();
    for (file, symbols) in files {
        for reference in &symbols.references {
            let name = &reference.name;
            let complaint = match by_name.get(name) {
                Some(entry) if entry.function.is_supported() => {
                    findings.supported.insert(entry.function.c_name(entry.width));
                    continue;
                }
                Some(entry) => entry.function.c_name(entry.width),
                None if is_defined(name) => continue,
                None if name.starts_with("ompi_") => format!("{name} (internal to Open MPI)"),
                None if is_mpi_symbol(name) => format!("{name} (not part of MPI)"),
                None => continue,
            };
            let users = if reference.is_weak { &mut findings.optional } else { &mut findings.unsupported };
            users.entry(complaint).or_default().insert(file);
        }
    }
    findings.optional.retain(|function, _| !findings.unsupported.contains_key(function));
    Ok(findings)
}

fn listing(users: &Users) -> String {
    let line = |(function, files): (&String, &BTreeSet<&str>)| {
        format!("  {function}, in {}\n", Vec::from_iter(files.iter().copied()).join(", "))
    };
    users.iter().map(line).collect()
}

pub fn run(Arguments { binary }: Arguments) -> Result<i32> {
    let files = files(&binary)?;
    let abis = files.iter().filter_map(|(name, file)| Some((name.as_str(), file.abi()?)));
    let abi = Abi::of_program(abis).map_err(|mixture| anyhow!(mixture))?;
    let Findings { supported, unsupported, optional } = examine(&files)?;

    let (name, total) = (binary.display(), supported.len() + unsupported.len());
    if total + optional.len() == 0 {
        bail!("{name} refers to no MPI function, or has its MPI linked in statically");
    }
    let mut text = abi.map(|abi| format!("{name} was built for {abi}.\n")).unwrap_or_default();
    text += &match unsupported.len() {
        0 => format!("{name} refers to {total} MPI functions, and Throng supports them all.\n"),
        count => format!(
            "{name} refers to {total} MPI functions. Throng does not support {count}:\n{}\
             A run fails only if it reaches one of these calls.\n",
            listing(&unsupported)
        ),
    };
    if !optional.is_empty() {
        text += &format!(
            "It also has weak references to {} that Throng lacks:\n{}",
            optional.len(),
            listing(&optional)
        );
    }
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot write the findings")
        }
        _ => Ok(if unsupported.is_empty() { 0 } else { exit::FAILURE }),
    }
}
