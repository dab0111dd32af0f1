//! `throng check`: which of a binary's MPI calls are unsupported, from its symbols.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use object::elf::PT_INTERP;
use object::read::elf::{ElfFile64, ProgramHeader};
use object::{Endianness, Object, ObjectKind, ObjectSymbol};
use throng_api::symbols;
use throng_base::exit;

use super::layout::Layout;
use super::run::binary;

/// Say which MPI calls of a binary Throng does not support
#[derive(clap::Args)]
#[command(after_help = "The status is 0 when every call is supported, and 1 when some are not.")]
pub struct Arguments {
    /// An executable, a shared library or an object file
    binary: PathBuf,
}

/// A file's dynamic symbols, or an object file's own.
#[derive(Default)]
struct Symbols {
    defined: HashSet<String>,
    needed: Vec<String>,
    is_executable: bool,
    is_object: bool,
}

fn read_symbols(path: &Path) -> Result<Symbols> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    parse(&bytes).with_context(|| {
        format!("{} is not an executable, a shared library or an object file", path.display())
    })
}

fn parse(bytes: &[u8]) -> object::Result<Symbols> {
    let file = ElfFile64::<Endianness>::parse(bytes)?;
    let is_object = file.kind() == ObjectKind::Relocatable;
    let is_executable =
        file.elf_program_headers().iter().any(|segment| segment.p_type(file.endian()) == PT_INTERP);
    let mut found = Symbols { is_object, is_executable, ..Symbols::default() };
    for symbol in if is_object { file.symbols() } else { file.dynamic_symbols() } {
        let name = symbol.name()?.to_owned();
        if symbol.is_undefined() {
            found.needed.push(name);
        } else {
            found.defined.insert(name);
        }
    }
    Ok(found)
}

/// The binary, and the libraries that it loads other than an MPI.
fn files(binary: &Path) -> Result<Vec<(String, Symbols)>> {
    let own = read_symbols(binary)?;
    if own.is_executable {
        binary::linkage(binary)?;
    }
    let libraries = if own.is_object { Vec::new() } else { binary::libraries(binary)? };
    let mut files = vec![(binary.display().to_string(), own)];
    for library in libraries {
        let is_mpi = ["libthrong.", "libmpi.", "libmpich", "libmpifort", "libmpicxx"]
            .iter()
            .any(|name| library.name.starts_with(name));
        if let Some(path) = library.path.filter(|path| !is_mpi && path.is_file()) {
            files.push((library.name, read_symbols(&path)?));
        }
    }
    Ok(files)
}

pub fn run(Arguments { binary }: Arguments) -> Result<i32> {
    let files = files(&binary)?;
    let exported = read_symbols(&Layout::find()?.library())?.defined;
    let entries = symbols::entries();
    let by_name: HashMap<_, _> =
        entries.iter().flat_map(|entry| entry.names.iter().map(move |name| (name, entry))).collect();
    let is_missing = |symbol: &str| {
        let looks_like_mpi = ["mpi_", "pmpi_", "mpix_", "pmpix_", "mpir_"]
            .iter()
            .any(|start| symbol.to_lowercase().starts_with(start));
        looks_like_mpi
            && !exported.contains(symbol)
            && !files.iter().any(|(_, file)| file.defined.contains(symbol))
    };

    let mut supported = BTreeSet::new();
    let mut unsupported: BTreeMap<String, BTreeSet<&str>> = BTreeMap::new();
    for (file, symbols) in &files {
        for symbol in &symbols.needed {
            let complaint = match by_name.get(symbol) {
                _ if symbol.starts_with("ompi_") => {
                    bail!("{file} was built for Open MPI, whose ABI Throng does not have")
                }
                Some(entry) if entry.function.is_supported() => {
                    supported.insert(entry.function.c_name(entry.width));
                    continue;
                }
                Some(entry) => entry.function.c_name(entry.width),
                None if is_missing(symbol) => format!("{symbol} (not part of MPI 4.0)"),
                None => continue,
            };
            unsupported.entry(complaint).or_default().insert(file);
        }
    }

    let (name, total) = (binary.display(), supported.len() + unsupported.len());
    if total == 0 {
        bail!("{name} refers to no MPI function, or has its MPI linked in statically");
    } else if unsupported.is_empty() {
        println!("{name} refers to {total} MPI functions, and Throng supports them all.");
        return Ok(0);
    }
    println!("{name} refers to {total} MPI functions. Throng does not support {}:", unsupported.len());
    for (function, users) in unsupported {
        println!("  {function}, in {}", Vec::from_iter(users).join(", "));
    }
    println!("A run fails only if it reaches one of these calls.");
    Ok(exit::FAILURE)
}
