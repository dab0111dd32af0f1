//! Compiles the Fortran modules on first use.
//!
//! A module file suits only the compiler that made it, and Throng builds without any Fortran compiler. So the
//! source is installed, and compiled beside the headers or, failing that, in the user's cache.

use std::ffi::OsString;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use throng_api::FORTRAN_MODULES;

use crate::cli::store;

/// The little code in the modules: the type descriptors that a polymorphic use of a handle needs.
pub const ARCHIVE: &str = "libthrong_modules.a";
/// Holds the key of what the folder's modules were compiled from.
const STAMP: &str = "throng_modules.stamp";

/// The folder that holds the modules for this compiler.
pub fn prepare(compiler: &[OsString], is_default: bool, include: &Path) -> Result<PathBuf> {
    let source = include.join(FORTRAN_MODULES);
    let key = key(compiler, &source)?;
    let cached = store::cache()?.join(format!("fortran-{key}"));
    let is_current = |folder: &Path| fs::read_to_string(folder.join(STAMP)).is_ok_and(|stamp| stamp == key);
    if let Some(folder) = [include, &cached].into_iter().find(|folder| is_current(folder)) {
        return Ok(folder.to_owned());
    }

    let open = |folder: &Path| {
        fs::create_dir_all(folder)?;
        File::options().create(true).append(true).open(folder.join(STAMP))
    };
    let (folder, stamp) = match is_default.then(|| open(include)) {
        Some(Ok(stamp)) => (include, stamp),
        _ => (
            cached.as_path(),
            open(&cached)
                .with_context(|| format!("cannot keep the Fortran modules in {}", cached.display()))?,
        ),
    };
    // A parallel make starts many wrappers at once. One compiles, and the others wait for it.
    stamp.lock().context("cannot lock the Fortran modules")?;
    if !is_current(folder) {
        stamp.set_len(0)?;
        compile(compiler, &source, folder)?;
        fs::write(folder.join(STAMP), &key)?;
    }
    Ok(folder.to_owned())
}

fn key(compiler: &[OsString], source: &Path) -> Result<String> {
    let version =
        Command::new(&compiler[0]).args(&compiler[1..]).arg("-dumpfullversion").output().with_context(
            || {
                format!(
                    "cannot run the compiler {}; install it, or name another in THRONG_FC",
                    compiler[0].display()
                )
            },
        )?;
    let mut hasher = DefaultHasher::new();
    version.stdout.hash(&mut hasher);
    fs::read(source).with_context(|| format!("cannot read {}", source.display()))?.hash(&mut hasher);
    Ok(format!("{:016x}", hasher.finish()))
}

fn compile(compiler: &[OsString], source: &Path, folder: &Path) -> Result<()> {
    const OBJECT: &str = "throng_modules.o";
    let run = |command: &mut Command| {
        let output =
            command.current_dir(folder).output().with_context(|| format!("cannot run {command:?}"))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "cannot build the Fortran modules, which need gfortran 10 or later:\n{complaint}"
        );
        Ok(())
    };
    // The folder changes, so a relative path to the compiler must not.
    let program = Path::new(&compiler[0]);
    let program =
        if program.components().count() > 1 { std::path::absolute(program)? } else { program.to_owned() };
    run(Command::new(program).args(&compiler[1..]).args(["-c", "-fPIC", "-o", OBJECT]).arg(source))?;
    run(Command::new("ar").args(["rcs", ARCHIVE, OBJECT]))?;
    Ok(fs::remove_file(folder.join(OBJECT))?)
}
