//! Info objects: keys and values, in the order in which the keys were first set.

use std::cell::OnceCell;
use std::rc::Rc;

use throng_mpi_types::{InfoId, MpiError, MpiResult, mpi_error};

use crate::objects::Objects;
use crate::objects::table::Table;

/// What MPI can reach: no memory of a device.
pub const MEMORY_KINDS: (&str, &str) = ("mpi_memory_alloc_kinds", "mpi,system");

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Info(Vec<(Box<str>, Box<str>)>);

impl Info {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.iter().find(|(known, _)| *known == key).map(|(_, value)| value)
    }

    pub fn set(&mut self, key: &str, value: &str) {
        match self.0.iter_mut().find(|(known, _)| **known == *key) {
            Some(entry) => entry.1 = value.into(),
            None => self.0.push((key.into(), value.into())),
        }
    }

    /// Whether the key was there.
    pub fn remove(&mut self, key: &str) -> bool {
        self.0.iter().position(|(known, _)| **known == *key).map(|at| self.0.remove(at)).is_some()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (&**key, &**value))
    }
}

impl<'a> FromIterator<(&'a str, &'a str)> for Info {
    fn from_iter<I: IntoIterator<Item = (&'a str, &'a str)>>(entries: I) -> Info {
        let mut info = Info::default();
        entries.into_iter().for_each(|(key, value)| info.set(key, value));
        info
    }
}

/// The hints that one kind of object knows, each with its default. Objects keep only what differs.
pub struct KnownHints(pub &'static [(&'static str, &'static str)]);

impl KnownHints {
    pub fn update(&self, kept: &mut Option<Box<Info>>, given: &Info) {
        for (key, value) in given.iter().filter(|(key, _)| self.0.iter().any(|(known, _)| known == key)) {
            kept.get_or_insert_default().set(key, value);
        }
    }

    pub fn in_use(&self, kept: Option<&Info>) -> Info {
        self.0.iter().copied().chain(kept.into_iter().flat_map(Info::iter)).chain([MEMORY_KINDS]).collect()
    }
}

#[derive(Default)]
pub struct Infos {
    objects: Table<Rc<Info>>,
    environment: OnceCell<Rc<Info>>,
    empty: Rc<Info>,
}

#[cold]
fn invalid(id: InfoId) -> MpiError {
    match id {
        InfoId::Null => mpi_error!(Info, "invalid info object: it is MPI_INFO_NULL"),
        InfoId::Env => mpi_error!(Info, "MPI_INFO_ENV cannot be changed or freed"),
        _ => mpi_error!(Info, "invalid info object: it was freed, or never made"),
    }
}

impl Objects {
    pub fn new_info(&mut self, info: impl Into<Rc<Info>>) -> MpiResult<InfoId> {
        self.infos.objects.insert(self.owner, info.into()).map(InfoId::User)
    }

    pub fn info(&self, id: InfoId) -> MpiResult<&Rc<Info>> {
        match id {
            InfoId::Env => Ok(self.infos.environment.get_or_init(|| Rc::new(self.describe_environment()))),
            InfoId::User(slot) => self.infos.objects.get(self.owner, slot).ok_or_else(|| invalid(id)),
            _ => Err(invalid(id)),
        }
    }

    /// An argument for which `MPI_INFO_NULL` means no hints.
    pub fn hints(&self, id: InfoId) -> MpiResult<Rc<Info>> {
        if id == InfoId::Null { Ok(self.infos.empty.clone()) } else { self.info(id).cloned() }
    }

    pub fn info_mut(&mut self, id: InfoId) -> MpiResult<&mut Info> {
        let InfoId::User(slot) = id else { return Err(invalid(id)) };
        self.infos.objects.get_mut(self.owner, slot).map(Rc::make_mut).ok_or_else(|| invalid(id))
    }

    pub fn free_info(&mut self, id: InfoId) -> MpiResult<()> {
        let InfoId::User(slot) = id else { return Err(invalid(id)) };
        self.infos.objects.remove(self.owner, slot).map(drop).ok_or_else(|| invalid(id))
    }

    fn describe_environment(&self) -> Info {
        let words: Vec<_> = self.arguments.iter().map(|word| word.to_string_lossy()).collect();
        let mut info = Info::default();
        if let Some((command, arguments)) = words.split_first() {
            info.set("command", command);
            if !arguments.is_empty() {
                info.set("argv", &arguments.join(" "));
            }
        }
        info.set("maxprocs", &self.world.local.size().to_string());
        info.set(MEMORY_KINDS.0, MEMORY_KINDS.1);
        info.set("arch", std::env::consts::ARCH);
        if let Ok(directory) = std::env::current_dir() {
            info.set("wdir", &directory.to_string_lossy());
        }
        info
    }
}
