//! The folders in which `throng` keeps files for its user.

use std::fs::{self, DirBuilder};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::{env, io};

use anyhow::{Context, Result, ensure};

/// For what can be made again.
pub fn cache() -> Result<PathBuf> {
    folder("XDG_CACHE_HOME", ".cache")
}

/// For what other files depend on.
pub fn data() -> Result<PathBuf> {
    folder("XDG_DATA_HOME", ".local/share")
}

fn folder(variable: &str, in_home: &str) -> Result<PathBuf> {
    let absolute = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let usual =
        absolute(variable).or_else(|| Some(absolute("HOME")?.join(in_home))).map(|base| base.join("throng"));
    usual.filter(|folder| fs::create_dir_all(folder).is_ok()).map_or_else(temporary, Ok)
}

/// Stands in when there is no home to write to. Code is run from it, so nobody else may have made it.
fn temporary() -> Result<PathBuf> {
    let user = fs::metadata("/proc/self")?.uid();
    let folder = env::temp_dir().join(format!("throng-{user}"));
    let made = DirBuilder::new().recursive(true).mode(0o700).create(&folder);
    let found = made.and_then(|()| folder.symlink_metadata());
    let found = found.with_context(|| format!("cannot write to HOME or {}", folder.display()))?;
    ensure!(found.uid() == user && found.mode() & 0o022 == 0, "others can write to {}", folder.display());
    Ok(folder)
}

/// Makes the folder `target` whole or not at all. Its name must stand for its contents, because another
/// process may get there first.
pub fn publish(target: &Path, fill: impl FnOnce(&Path) -> io::Result<()>) -> io::Result<()> {
    let draft = tempfile::tempdir_in(target.parent().unwrap_or(target))?;
    fill(draft.path())?;
    fs::rename(draft.path(), target).or_else(|error| if target.is_dir() { Ok(()) } else { Err(error) })
}

/// A folder among the user's data that is filled once for each value of `contents`.
pub fn keep(kind: &str, contents: impl Hash, fill: impl FnOnce(&Path) -> io::Result<()>) -> Result<PathBuf> {
    let mut digest = DefaultHasher::new();
    contents.hash(&mut digest);
    let folder = data()?.join(format!("{kind}-{:016x}", digest.finish()));
    if !folder.is_dir() {
        publish(&folder, fill).with_context(|| format!("cannot write {}", folder.display()))?;
    }
    Ok(folder)
}
