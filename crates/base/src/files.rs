//! Output files that are either whole or untouched, and that replace nothing else which a command uses.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// Where the bytes go. A link is followed, and a device or pipe must not be renamed over.
enum Target {
    Regular(PathBuf),
    Special,
}

fn target(path: &Path) -> io::Result<Target> {
    match path.metadata() {
        Ok(found) if found.is_dir() => Err(io::Error::new(io::ErrorKind::IsADirectory, "it is a directory")),
        Ok(found) if found.is_file() => path.canonicalize().map(Target::Regular),
        Ok(_) => Ok(Target::Special),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Target::Regular(path.to_owned())),
        Err(error) => Err(error),
    }
}

fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Asked first so that the error does not name the draft.
    folder.metadata()?;
    tempfile::Builder::new().prefix(".throng-").permissions(Permissions::from_mode(0o666)).tempfile_in(folder)
}

fn naming(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}

/// Fails now if [`replace`] would fail later.
pub fn check_writable(path: &Path) -> io::Result<()> {
    let checked = target(path).and_then(|target| match target {
        Target::Regular(path) => draft_beside(&path).map(drop),
        Target::Special => Ok(()),
    });
    checked.map_err(|error| naming(path, error))
}

/// What two paths share if writing to one would replace the other.
#[derive(PartialEq, Eq)]
enum Identity {
    File { device: u64, inode: u64 },
    Absent(PathBuf),
}

/// None for a device, a pipe or a folder.
fn identity(path: &Path) -> Option<Identity> {
    match path.metadata() {
        Ok(found) => found.is_file().then(|| Identity::File { device: found.dev(), inode: found.ino() }),
        Err(_) => {
            let path = std::path::absolute(path).ok()?;
            let folder = path.parent()?;
            Some(Identity::Absent(folder.canonicalize().unwrap_or(folder.into()).join(path.file_name()?)))
        }
    }
}

/// The files of one command, each after the words that name it to the user.
#[derive(Clone, Default)]
pub struct Uses {
    inputs: Vec<(String, PathBuf)>,
    outputs: Vec<(String, PathBuf)>,
}

fn named(
    name: &str,
    paths: impl IntoIterator<Item = impl AsRef<Path>>,
) -> impl Iterator<Item = (String, PathBuf)> {
    paths.into_iter().map(|path| (name.to_owned(), path.as_ref().to_owned()))
}

impl Uses {
    pub fn reads(mut self, name: &str, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Uses {
        self.inputs.extend(named(name, paths));
        self
    }

    pub fn writes(mut self, name: &str, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Uses {
        self.outputs.extend(named(name, paths));
        self
    }

    /// A program may open any of its arguments, or what follows the `=` in one.
    pub fn runs(self, line: impl IntoIterator<Item = impl AsRef<Path>>) -> Uses {
        let mut words = line.into_iter().map(|word| word.as_ref().to_owned());
        let (program, arguments) = (words.next(), Vec::from_iter(words));
        let values = arguments.iter().filter_map(|word| Some(word.to_str()?.split_once('=')?.1));
        let name = "an argument of the program";
        self.reads("the program", program).reads(name, &arguments).reads(name, values)
    }

    /// Each input and output, with its name.
    pub fn all(&self) -> impl Iterator<Item = (&str, &Path)> {
        self.inputs.iter().chain(&self.outputs).map(|(name, path)| (name.as_str(), path.as_path()))
    }

    /// Fails if an output cannot be written, or would replace an input, another output, a standard stream's file,
    /// or code that this process has loaded.
    pub fn check(&self) -> io::Result<()> {
        if self.outputs.is_empty() {
            return Ok(());
        }
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
        let loaded = maps.lines().filter_map(|line| Some(&line[line.find('/')?..]));
        let loaded: Vec<_> = named("the program or a library of it", loaded).collect();
        let streams = ["standard input", "standard output", "standard error"].into_iter().enumerate();
        let streams: Vec<_> =
            streams.map(|(fd, name)| (name.to_owned(), format!("/proc/self/fd/{fd}").into())).collect();
        let mut taken: Vec<_> =
            self.inputs.iter().chain(&loaded).map(|(name, path)| (name, identity(path))).collect();
        for (name, path) in &self.outputs {
            let is_a_stream =
                ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"].iter().any(|it| path.starts_with(it));
            let streams = streams
                .iter()
                .filter(|_| !is_a_stream)
                .map(|(name, path): &(_, PathBuf)| (name, identity(path)));
            let mine = identity(path);
            let is_mine = |theirs: &Option<Identity>| mine.is_some() && mine == *theirs;
            let clash = taken.iter().find(|it| is_mine(&it.1)).map(|it| it.0);
            if let Some(other) = clash.or_else(|| streams.filter(|it| is_mine(&it.1)).map(|it| it.0).next()) {
                let shown = path.display();
                return Err(io::Error::other(format!(
                    "{name} {shown} and {other} name the same file, which would be replaced: choose another name"
                )));
            }
            check_writable(path)?;
            taken.push((name, mine));
        }
        Ok(())
    }
}

/// Replaces the file in one step.
pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    replace_with(path, |file| file.write_all(contents))
}

/// Replaces the file in one step with what `write` writes, unless that fails.
pub fn replace_with(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let written = target(path).and_then(|target| match target {
        Target::Regular(path) => {
            let mut draft = draft_beside(&path)?;
            write(draft.as_file_mut())?;
            draft.as_file().sync_data()?;
            draft.persist(path).map(drop).map_err(|failure| failure.error)
        }
        Target::Special => write(&mut File::create(path)?),
    });
    written.map_err(|error| naming(path, error))
}
