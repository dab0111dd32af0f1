//! A wrapper's command line: what is for the wrapper, and what is for the compiler.

use std::ffi::OsString;

use anyhow::{Result, bail};
use throng_api::Abi;

/// A question that build systems put to MPICH's or Open MPI's wrappers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query {
    Help,
    Line,
    CompileLine,
    LinkLine,
    Compiler,
    CompileFlags,
    LinkFlags,
    IncludeFolders,
    LibraryFolders,
    Libraries,
    Version,
}

#[derive(Default)]
pub struct Line {
    pub query: Option<Query>,
    pub compiler: Option<String>,
    pub abi: Option<Abi>,
    pub words: Vec<OsString>,
    /// Libraries whose functions Throng replaces, so that they must follow it.
    pub runtimes: Vec<OsString>,
}

impl Line {
    pub fn parse(words: Vec<OsString>) -> Result<Line> {
        let mut line = Line::default();
        for word in words {
            let text = word.to_str().unwrap_or_default();
            if let Some(query) = query(text)? {
                line.query = Some(query);
            } else if let Some(("-cc" | "-cxx" | "-CC" | "-fc" | "-f77" | "-f90", name)) =
                text.split_once('=')
            {
                line.compiler = Some(name.to_owned());
            } else {
                match text {
                    // Throng takes their place.
                    "-lmpi" | "-lmpich" | "-lmpifort" | "-lmpichfort" => {}
                    "-abi=mpich" => line.abi = Some(Abi::Mpich),
                    "-abi=standard" | "-mpi-abi" | "-mpi_abi" | "-lmpi_abi" => line.abi = Some(Abi::Standard),
                    "-abi=openmpi"
                    | "-lmpi_cxx"
                    | "-lmpi_mpifh"
                    | "-lmpi_usempif08"
                    | "-lmpi_usempi_ignore_tkr" => {
                        line.abi = Some(Abi::OpenMpi);
                    }
                    _ if text.starts_with("-abi=") => {
                        bail!("{text}: the ABIs are mpich, openmpi and standard")
                    }
                    "-lc" | "-lm" | "-lstdc++" | "-lgfortran" | "-lgomp" => line.runtimes.push(word),
                    _ => line.words.push(word),
                }
            }
        }
        Ok(line)
    }

    pub fn links(&self) -> bool {
        !self.words.iter().any(|word| {
            ["-c", "-S", "-E", "-M", "-MM", "-r", "-fsyntax-only"].iter().any(|stop| word == stop)
        })
    }

    /// False for a line such as `-v`, which a library would turn into a failed link.
    pub fn has_input(&self) -> bool {
        let is_input = |word: &[u8]| word == b"-" || word.starts_with(b"-l") || !word.starts_with(b"-");
        self.words.iter().any(|word| is_input(word.as_encoded_bytes()))
    }
}

fn query(word: &str) -> Result<Option<Query>> {
    let Some(name) = word.strip_prefix("--").or(word.strip_prefix('-')) else { return Ok(None) };
    Ok(Some(match name {
        "help" => Query::Help,
        "show" | "showme" => Query::Line,
        "compile-info" | "compile_info" => Query::CompileLine,
        "link-info" | "link_info" => Query::LinkLine,
        "showme:command" => Query::Compiler,
        "showme:compile" | "show-compile-info" => Query::CompileFlags,
        "showme:link" | "show-link-info" => Query::LinkFlags,
        "showme:incdirs" => Query::IncludeFolders,
        "showme:libdirs" => Query::LibraryFolders,
        "showme:libs" => Query::Libraries,
        "showme:version" => Query::Version,
        _ if name.starts_with("showme:") => {
            bail!("{word} is not a question that the wrapper answers; see --help")
        }
        _ => return Ok(None),
    }))
}

/// A word as a shell would need it. CMake understands double quotes, after the flag.
pub fn quoted(word: &OsString) -> String {
    let word = word.to_string_lossy();
    if !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_+=/.,:@%".contains(c)) {
        return word.into_owned();
    }
    let flag = ["-I", "-L", "-Wl,"].into_iter().find(|flag| word.starts_with(flag)).unwrap_or_default();
    let escaped: String = word[flag.len()..]
        .chars()
        .flat_map(|c| ["\"\\$`".contains(c).then_some('\\'), Some(c)])
        .flatten()
        .collect();
    format!("{flag}\"{escaped}\"")
}
