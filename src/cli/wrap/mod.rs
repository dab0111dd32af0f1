//! `throng cc`, `cxx` and `fc`: a compiler, with Throng's headers and library added.

mod abi;
mod line;
mod modules;

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};

use self::abi::{Target, flag};
use self::line::{Line, Query};
use super::layout::Layout;

pub struct Language {
    wrapper: &'static str,
    variable: &'static str,
    compiler: &'static str,
    is_fortran: bool,
}

macro_rules! wrappers {
    ($($(#[$doc:meta])* $module:ident: $variable:literal, $compiler:literal, $is_fortran:literal;)*) => {$(
        pub mod $module {
            $(#[$doc])*
            #[derive(clap::Args)]
            #[command(disable_help_flag = true)]
            pub struct Arguments {
                /// The compiler's arguments
                #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
                words: Vec<std::ffi::OsString>,
            }

            pub fn run(arguments: Arguments) -> anyhow::Result<i32> {
                let wrapper = concat!("throng", stringify!($module));
                let language = super::Language { wrapper, variable: $variable, compiler: $compiler, is_fortran: $is_fortran };
                super::run(&language, arguments.words)
            }
        }
    )*};
}

wrappers! {
    /// Compile and link a C program (also: throngcc)
    cc: "THRONG_CC", "gcc", false;
    /// Compile and link a C++ program (also: throngcxx)
    cxx: "THRONG_CXX", "g++", false;
    /// Compile and link a Fortran program (also: throngfc)
    fc: "THRONG_FC", "gfortran", true;
}

/// What the wrapper adds to a compiler's line.
struct Additions {
    compile: Vec<OsString>,
    link: Vec<OsString>,
}

fn run(language: &Language, words: Vec<OsString>) -> Result<i32> {
    let line = Line::parse(words)?;
    if line.query == Some(Query::Help) {
        print!("{}", help(language));
        return Ok(0);
    }
    let layout = Layout::find()?;
    let chosen = line
        .compiler
        .clone()
        .or_else(|| std::env::var(language.variable).ok())
        .filter(|name| !name.trim().is_empty());
    let compiler: Vec<OsString> =
        chosen.as_deref().unwrap_or(language.compiler).split_whitespace().map(Into::into).collect();
    let Target { include, link } = abi::target(&line, language.is_fortran, &layout)?;
    let modules = include.as_deref().filter(|_| language.is_fortran);
    let modules =
        modules.map(|include| modules::prepare(&compiler, chosen.is_none(), include)).transpose()?;
    let mut folders: Vec<_> = modules.iter().chain(&include).map(PathBuf::as_path).collect();
    folders.dedup();
    let added = additions(&folders, link, modules.as_deref());

    let command = |links: bool| {
        let link = if links { &added.link[..] } else { &[] };
        [&compiler[..], &added.compile, &line.words, link, &line.runtimes].concat()
    };
    let answer = match line.query {
        None | Some(Query::Help) => {
            if line.links() && line.words.iter().any(|word| word == "-static" || word == "-static-pie") {
                bail!("Throng is a shared library, so a program cannot be linked with -static");
            }
            return execute(language, &command(line.links() && line.has_input()));
        }
        Some(Query::Line) => command(line.links()),
        Some(Query::CompileLine) => command(false),
        Some(Query::LinkLine) => command(true),
        Some(Query::Compiler) => compiler,
        Some(Query::CompileFlags) => added.compile,
        Some(Query::LinkFlags) => added.link,
        Some(Query::IncludeFolders) => folders.into_iter().map(Into::into).collect(),
        Some(Query::LibraryFolders) => vec![layout.lib.into()],
        Some(Query::Libraries) => vec!["throng".into()],
        Some(Query::Version) => vec!["Throng".into(), env!("CARGO_PKG_VERSION").into()],
    };
    println!("{}", answer.iter().map(line::quoted).collect::<Vec<_>>().join(" "));
    Ok(0)
}

fn additions(include_folders: &[&Path], mut link: Vec<OsString>, modules: Option<&Path>) -> Additions {
    let mut compile: Vec<_> = include_folders.iter().map(|folder| flag("-I", folder)).collect();
    if let Some(modules) = modules {
        // With mpif.h, one file passes buffers of different types to the same procedure.
        compile.push("-fallow-argument-mismatch".into());
        // Codes from before gfortran 10, such as the NAS benchmarks, write constants as X'FF'.
        compile.push("-fallow-invalid-boz".into());
        link.push(modules.join(modules::ARCHIVE).into());
    }
    Additions { compile, link }
}

fn execute(language: &Language, command: &[OsString]) -> Result<i32> {
    Err(Command::new(&command[0]).args(&command[1..]).exec()).with_context(|| {
        format!(
            "cannot run the compiler {}; install it, or name another in {}",
            command[0].display(),
            language.variable
        )
    })
}

fn help(Language { wrapper, variable, compiler, .. }: &Language) -> String {
    format!(
        "Usage: {wrapper} [ARGUMENTS]

Runs {compiler} (or ${variable}) with these arguments, and with Throng's headers and library.

  -show                           print the command and do not run it
  -compile-info, -link-info       print the command that compiles, or links
  -showme:compile, -showme:link   print only what the wrapper adds
  -showme:command, :incdirs, :libdirs, :libs, :version
  -abi=standard, -mpi-abi         compile and link for the standard ABI of MPI 5
  -abi=openmpi                    link objects that were compiled for Open MPI, if that is not noticed
  -cc=NAME, -cxx=NAME, -fc=NAME   use this compiler
"
    )
}
