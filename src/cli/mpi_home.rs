//! `throng mpi-home`: a folder that looks like an installed MPI.

use std::os::unix::fs::symlink;
use std::{env, fs};

use anyhow::{Context, Result};

use super::layout::Layout;
use super::{MPI_LINKS, store};

/// Print a folder whose bin has mpicc, mpicxx, mpifort and mpiexec that use Throng
#[derive(clap::Args)]
#[command(after_help = "Example:\n  export PATH=\"$(throng mpi-home)/bin:$PATH\"")]
pub struct Arguments {}

pub fn run(_: Arguments) -> Result<i32> {
    let (throng, layout) = (env::current_exe().context("cannot tell where throng is")?, Layout::find()?);
    let home = store::keep("mpi", (&throng, &layout.lib, MPI_LINKS), |draft| {
        let (bin, lib) = (draft.join("bin"), draft.join("lib"));
        fs::create_dir(&bin).and(fs::create_dir(&lib))?;
        MPI_LINKS.iter().try_for_each(|(name, _)| symlink(&throng, bin.join(name)))?;
        symlink(&layout.include, draft.join("include"))?;
        ["libthrong.so", "libmpi.so"].iter().try_for_each(|name| symlink(layout.library(), lib.join(name)))
    })?;
    println!("{}", home.display());
    Ok(0)
}
