//! The files that `throng` keeps for its user.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result};
pub use throng_base::folders::{cache, data};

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
