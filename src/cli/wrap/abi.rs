//! The headers and libraries for each ABI.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use throng_api::{Abi, symbols};

use super::line::Line;
use crate::cli::layout::Layout;
use crate::cli::run::binary;
use crate::cli::symbols::Symbols;
use crate::cli::{stand_ins, store};

pub struct Target {
    /// Open MPI's ABI has none: its programs come compiled.
    pub include: Option<PathBuf>,
    pub link: Vec<OsString>,
}

pub fn flag(flag: &str, path: &Path) -> OsString {
    [flag.as_ref(), path.as_os_str()].join("".as_ref())
}

pub fn target(line: &Line, is_fortran: bool, layout: &Layout) -> Result<Target> {
    let throng = vec![flag("-L", &layout.lib), flag("-Wl,-rpath,", &layout.lib), "-lthrong".into()];
    let abi = match (line.abi, line.links().then(|| compiled_for_open_mpi(line)).flatten()) {
        (Some(asked), Some(file)) if asked != Abi::OpenMpi => {
            bail!("{} was compiled for Open MPI, so it cannot be linked for {asked}", file.display())
        }
        (_, Some(_)) => Abi::OpenMpi,
        (asked, None) => asked.unwrap_or(Abi::Mpich),
    };
    Ok(match abi {
        Abi::Mpich => Target { include: Some(layout.include.clone()), link: throng },
        Abi::OpenMpi => {
            Target { include: None, link: [throng, open_mpi_libraries(is_fortran, layout)?].concat() }
        }
        Abi::Standard => {
            let folder = standard_folder(layout)?;
            // The standard ABI has no Fortran, so that comes from Throng by name.
            let mut link = if is_fortran { throng } else { Vec::new() };
            link.extend([flag("-L", &folder), flag("-Wl,-rpath,", &folder)]);
            link.extend(always_linked(["-lmpi_abi".into()]));
            Target { include: Some(folder), link }
        }
    })
}

/// These mark the program's ABI, even if `libthrong.so` has every symbol that it wants.
fn always_linked(libraries: impl IntoIterator<Item = OsString>) -> impl Iterator<Item = OsString> {
    ["-Wl,--push-state,--no-as-needed".into()].into_iter().chain(libraries).chain(["-Wl,--pop-state".into()])
}

/// The first object file or library on the line that shows signs of Open MPI's headers.
fn compiled_for_open_mpi(line: &Line) -> Option<PathBuf> {
    let after =
        |flag: &'static str| line.words.iter().filter_map(move |word| word.to_str()?.strip_prefix(flag));
    let searched = after("-l").flat_map(|name| {
        after("-L")
            .flat_map(move |folder| ["so", "a"].map(|end| Path::new(folder).join(format!("lib{name}.{end}"))))
    });
    let previous = [None].into_iter().chain(line.words.iter().map(Some));
    let inputs =
        line.words.iter().zip(previous).filter(|(_, previous)| previous.is_none_or(|word| word != "-o"));
    let is_compiled =
        |path: &PathBuf| path.extension().is_some_and(|end| end == "o" || end == "a" || end == "so");
    let mut files = inputs.map(|(word, _)| PathBuf::from(word)).filter(is_compiled).chain(searched);

    // Only Open MPI's `mpi_f08` passes buffers to procedures that end so.
    let is_its_f08 = |name: &str| {
        let has_name = |entry: &symbols::Entry| entry.names.iter().any(|other| other == name);
        static ENTRIES: std::sync::LazyLock<Vec<symbols::Entry>> = std::sync::LazyLock::new(symbols::entries);
        name.ends_with("_f08_")
            && ENTRIES.iter().any(|entry| entry.language == symbols::Language::Fortran && has_name(entry))
    };
    files.find(|path| {
        Symbols::read(path).is_ok_and(|file| file.abi() == Some(Abi::OpenMpi) || file.refers_to(is_its_f08))
    })
}

/// Open MPI's own, where they are installed: it can then carry messages between the program's instances.
fn open_mpi_libraries(is_fortran: bool, layout: &Layout) -> Result<Vec<OsString>> {
    let core = "libmpi.so.40";
    let mut names = vec![core, "libmpi_cxx.so.40"];
    names.extend(["libmpi_usempif08.so.40", "libmpi_mpifh.so.40"].into_iter().filter(|_| is_fortran));
    let installed = binary::installed(&names)?;
    let path_of = |name: &str| installed.iter().find(|library| library.name == name)?.path.clone();
    let missing: Vec<_> = names.iter().copied().filter(|name| path_of(name).is_none()).collect();
    let mut link = Vec::new();
    if !missing.is_empty() {
        let folder = stand_ins::folder(&missing, layout)?;
        link.extend([flag("-L", &folder), flag("-Wl,-rpath,", &folder)]);
    }
    let argument = |name: &&str| path_of(name).map_or_else(|| format!("-l:{name}").into(), OsString::from);
    link.extend(["-Wl,--push-state,--as-needed".into()].into_iter().chain(names[1..].iter().map(argument)));
    link.push("-Wl,--pop-state".into());
    link.extend(always_linked([argument(&core)]));
    Ok(link)
}

/// The headers, a library to link to, and Throng under the name that the program will then ask for.
fn standard_folder(layout: &Layout) -> Result<PathBuf> {
    let headers = throng_api::include_files(Abi::Standard);
    store::keep("standard-abi", (&headers, stand_ins::STANDARD_NAMES, &layout.lib), |draft| {
        headers.iter().try_for_each(|(name, text)| fs::write(draft.join(name), text))?;
        fs::write(draft.join("libmpi_abi.so"), stand_ins::STANDARD_NAMES)?;
        symlink(layout.library(), draft.join(Abi::Standard.libraries()[0]))
    })
}
