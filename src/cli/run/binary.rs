//! Tells what kind of program a file is, from the libraries that it would load.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use throng_api::{Abi, is_mpi_library};
use throng_base::handover;

use crate::cli::symbols::Symbols;

pub const REBUILD: &str = "rebuild it with throngcc, throngcxx or throngfc";

pub enum Kind {
    /// It loads Throng's library by itself, and no other MPI.
    Throng,
    /// It was built for some MPI, or for a Throng that has since been moved.
    Mpi {
        missing: Vec<&'static str>,
    },
    /// It is taken to load MPI as it runs.
    LoadsMpi,
    /// A script, or a program that can start or load others.
    Starter,
    Serial,
}

/// `variables` are those that it will be given, which may say where its libraries are.
pub fn kind(program: &Path, variables: &[(OsString, OsString)]) -> Result<Kind> {
    if is_script(program)? {
        return Ok(Kind::Starter);
    }
    let name = program.display();
    let libraries = libraries(program, variables)?;
    ensure!(
        !libraries.is_empty(),
        "{name} is statically linked, damaged or for another machine, so its MPI calls cannot be redirected; {REBUILD}"
    );
    let is_throng = |library: &&Library| library.name.starts_with("libthrong.so");
    let is_other_mpi = |library: &&Library| Abi::of_library(&library.name).is_some();
    let mut absent = libraries.iter().filter(|library| library.path.is_none());
    if let Some(missing) = absent.find(|library| !is_throng(library) && !is_other_mpi(library)) {
        bail!("{name} needs {}, which the dynamic loader cannot find", missing.name);
    }
    if libraries.iter().any(|library| is_other_mpi(&library)) {
        let needed = |name: &str| libraries.iter().find(|library| library.name == name);
        let mut missing = to_stand_in_for(|name| needed(name).is_some_and(|library| library.path.is_none()));
        missing.retain(|name| needed(name).is_some());
        return Ok(Kind::Mpi { missing });
    }
    if let Some(throng) = libraries.iter().find(is_throng) {
        return Ok(if throng.path.is_some() { Kind::Throng } else { Kind::Mpi { missing: Vec::new() } });
    }
    if let Some(other) = libraries.iter().find(|library| library.name.starts_with("libmpi.")) {
        bail!("{name} was built for {}, whose ABI Throng does not have; {REBUILD}", other.name);
    }
    without_mpi(program, &libraries)
}

fn without_mpi(program: &Path, libraries: &[Library]) -> Result<Kind> {
    if handover::is_interpreter(program) {
        return Ok(Kind::LoadsMpi);
    }
    let bytes = fs::read(program).with_context(|| format!("cannot read {}", program.display()))?;
    let own = Symbols::parse(&bytes).unwrap_or_default();
    if own.refers_to(|name| name == "dlopen") && bytes.windows(8).any(|window| window == b"MPI_Init") {
        return Ok(Kind::LoadsMpi);
    }
    let leads_on = |name: &str| {
        ["exec", "posix_spawn"].iter().any(|start| name.starts_with(start))
            || ["dlopen", "system", "popen"].contains(&name)
    };
    let is_runtime =
        |name: &str| ["libc.", "libgfortran.", "libgomp.", "ld-"].iter().any(|start| name.starts_with(start));
    let mut others =
        libraries.iter().filter(|library| !is_runtime(&library.name) && !is_mpi_library(&library.name));
    let through_library = others.any(|library| {
        library
            .path
            .as_deref()
            .and_then(|path| Symbols::read(path).ok())
            .is_some_and(|symbols| symbols.refers_to(leads_on))
    });
    Ok(if own.refers_to(leads_on) || through_library { Kind::Starter } else { Kind::Serial })
}

/// Refuses what is neither a script nor a binary that can be run.
fn is_script(program: &Path) -> Result<bool> {
    let name = program.display();
    let mut start = Vec::new();
    let read = File::open(program).and_then(|file| file.take(4).read_to_end(&mut start));
    read.with_context(|| format!("cannot read {name}"))?;
    let is_script = start.starts_with(b"#!");
    ensure!(
        is_script || start == b"\x7fELF",
        "{name} is neither a binary nor a C, C++ or Fortran source file, and has no #! line; \
         put its interpreter, such as python3, before it"
    );
    let is_executable = program.metadata()?.permissions().mode() & 0o111 != 0;
    ensure!(is_executable, "{name} is {}not executable", if is_script { "a script, but is " } else { "" });
    Ok(is_script)
}

pub struct Library {
    pub name: String,
    /// `None` when the loader cannot find it.
    pub path: Option<PathBuf>,
}

/// Asks the loader, since the MPI may come in through another library.
pub fn libraries(program: &Path, variables: &[(OsString, OsString)]) -> Result<Vec<Library>> {
    let search_path = variables.iter().filter(|(name, _)| name == "LD_LIBRARY_PATH").cloned();
    // Without links in the path, so that `$ORIGIN` means what it will in the run.
    listed_by(Command::new("ldd").envs(search_path).arg(program.canonicalize()?))
}

/// Those of these libraries that the loader finds by their names alone.
pub fn installed(names: &[&str]) -> Result<Vec<Library>> {
    let mut trace = Command::new(std::env::current_exe()?);
    let mut found = listed_by(trace.env("LD_TRACE_LOADED_OBJECTS", "1").env("LD_PRELOAD", names.join(":")))?;
    found.retain(|library| library.path.is_some() && names.contains(&library.name.as_str()));
    Ok(found)
}

/// The MPI libraries that a program would not find if it asked for them as it runs.
pub fn not_installed() -> Result<Vec<&'static str>> {
    let found = installed(&Abi::ALL.map(Abi::libraries).concat())?;
    Ok(to_stand_in_for(|name| found.iter().all(|library| library.name != name)))
}

/// The standard ABI's library is never a native MPI, but may be a link to another Throng.
fn to_stand_in_for(is_missing: impl Fn(&str) -> bool) -> Vec<&'static str> {
    let names = Abi::ALL.into_iter().flat_map(Abi::libraries).copied();
    names.filter(|name| is_missing(name) || Abi::of_library(name) == Some(Abi::Standard)).collect()
}

fn listed_by(command: &mut Command) -> Result<Vec<Library>> {
    let listing = command.env("LC_ALL", "C").output();
    let listing = listing.with_context(|| format!("cannot run {}", command.get_program().display()))?;
    let library = |line: &str| {
        let found = line.trim().rsplit_once(" (0x").map(|(before_address, _)| before_address);
        let (name, place) = found.unwrap_or(line.trim()).split_once(" => ").or(found.zip(found))?;
        Some(Library { name: name.rsplit('/').next()?.to_owned(), path: found.map(|_| place.into()) })
    };
    Ok(String::from_utf8_lossy(&listing.stdout).lines().filter_map(library).collect())
}
