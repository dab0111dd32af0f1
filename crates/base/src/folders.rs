//! The folders in which Throng keeps files for its user.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::PathBuf;
use std::{env, io};

/// For what can be made again.
pub fn cache() -> io::Result<PathBuf> {
    folder("XDG_CACHE_HOME", ".cache")
}

/// For what other files depend on.
pub fn data() -> io::Result<PathBuf> {
    folder("XDG_DATA_HOME", ".local/share")
}

fn folder(variable: &str, in_home: &str) -> io::Result<PathBuf> {
    let absolute = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let usual =
        absolute(variable).or_else(|| Some(absolute("HOME")?.join(in_home))).map(|base| base.join("throng"));
    usual.filter(|folder| fs::create_dir_all(folder).is_ok()).map_or_else(temporary, Ok)
}

/// Stands in when there is no home to write to. Code is run from it, so nobody else may have made it.
fn temporary() -> io::Result<PathBuf> {
    let user = fs::metadata("/proc/self")?.uid();
    let folder = env::temp_dir().join(format!("throng-{user}"));
    let made = DirBuilder::new().recursive(true).mode(0o700).create(&folder);
    let found = made.and_then(|()| folder.symlink_metadata()).map_err(|error| {
        io::Error::new(error.kind(), format!("cannot write to HOME or {}: {error}", folder.display()))
    })?;
    if found.uid() != user || found.mode() & 0o022 != 0 {
        return Err(io::Error::other(format!("others can write to {}", folder.display())));
    }
    Ok(folder)
}
