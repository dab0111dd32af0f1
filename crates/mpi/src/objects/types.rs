//! The datatypes and operations that ranks have handles to.

use std::hash::BuildHasher;
use std::rc::{Rc, Weak};

use rustc_hash::{FxBuildHasher, FxHashMap};
use throng_datatype::{Datatype, Recipe};
use throng_mpi_types::{BuiltinOp, DatatypeId, MpiError, MpiResult, OpId, UserFunction, mpi_error};

use crate::objects::table::Table;
use crate::sched::LocalRank;

/// The owner of the types of Fortran kinds, which like predefined ones belong to every rank.
const EVERYONE: LocalRank = LocalRank(u32::MAX);

struct Entry {
    datatype: Rc<Datatype>,
    committed: bool,
}

/// Ranks that construct the same type share one copy of it, and each pays only for its handle.
#[derive(Default)]
pub struct Types {
    handles: Table<Entry>,
    /// By the hash of the recipe.
    shared: FxHashMap<u64, Weak<Datatype>>,
    kinds: FxHashMap<Rc<Datatype>, u32>,
    names: FxHashMap<(LocalRank, DatatypeId), Box<str>>,
}

#[cold]
fn no_such_type(id: DatatypeId) -> MpiError {
    match id {
        DatatypeId::Null => mpi_error!(Type, "the datatype is MPI_DATATYPE_NULL"),
        _ => mpi_error!(Type, "the datatype handle is invalid, or has been freed"),
    }
}

impl Types {
    #[inline]
    fn entry(&self, owner: LocalRank, id: DatatypeId) -> MpiResult<&Entry> {
        let DatatypeId::User(slot) = id else { return Err(no_such_type(id)) };
        self.handles
            .get(owner, slot)
            .or_else(|| self.handles.get(EVERYONE, slot))
            .ok_or_else(|| no_such_type(id))
    }

    /// A type that may be used to build others.
    pub fn get(&self, owner: LocalRank, id: DatatypeId) -> MpiResult<Rc<Datatype>> {
        match id {
            DatatypeId::Predefined(element) => Ok(Datatype::predefined(element)),
            _ => Ok(self.entry(owner, id)?.datatype.clone()),
        }
    }

    /// A type that may be used to move data.
    pub fn committed(&self, owner: LocalRank, id: DatatypeId) -> MpiResult<Rc<Datatype>> {
        if let DatatypeId::Predefined(element) = id {
            return Ok(Datatype::predefined(element));
        }
        match self.entry(owner, id)? {
            Entry { datatype, committed: true } => Ok(datatype.clone()),
            _ => Err(mpi_error!(Type, "the datatype has not been committed")),
        }
    }

    pub fn create(&mut self, owner: LocalRank, recipe: Recipe, large_counts: bool) -> MpiResult<DatatypeId> {
        let datatype = self.share(recipe, large_counts)?;
        self.handle_to(owner, datatype, false)
    }

    fn share(&mut self, recipe: Recipe, large_counts: bool) -> MpiResult<Rc<Datatype>> {
        let hash = FxBuildHasher.hash_one((&recipe, large_counts));
        if let Some(known) = self.shared.get(&hash).and_then(Weak::upgrade)
            && *known.recipe() == recipe
            && known.has_large_counts() == large_counts
        {
            return Ok(known);
        }
        let datatype = Rc::new(Datatype::new(recipe)?.with_large_counts(large_counts));
        if self.shared.len() == self.shared.capacity() {
            self.shared.retain(|_, known| known.strong_count() != 0);
            self.shared.reserve(self.shared.len());
        }
        self.shared.insert(hash, Rc::downgrade(&datatype));
        Ok(datatype)
    }

    /// The one handle of a predefined type or a Fortran kind, or else a new one.
    pub fn handle_to(
        &mut self,
        owner: LocalRank,
        datatype: Rc<Datatype>,
        committed: bool,
    ) -> MpiResult<DatatypeId> {
        let slot = match *datatype.recipe() {
            Recipe::Named(element) => return Ok(DatatypeId::Predefined(element)),
            Recipe::Kind { .. } if let Some(&slot) = self.kinds.get(&datatype) => slot,
            Recipe::Kind { .. } => {
                let slot =
                    self.handles.insert(EVERYONE, Entry { datatype: datatype.clone(), committed: true })?;
                self.kinds.insert(datatype, slot);
                slot
            }
            _ => self.handles.insert(owner, Entry { datatype, committed })?,
        };
        Ok(DatatypeId::User(slot))
    }

    pub fn commit(&mut self, owner: LocalRank, id: DatatypeId) -> MpiResult<()> {
        if let DatatypeId::User(slot) = id
            && let Some(entry) = self.handles.get_mut(owner, slot)
        {
            entry.committed = true;
            return Ok(());
        }
        self.get(owner, id).map(drop)
    }

    /// Fails unless the handle is one that may be freed.
    pub fn check_derived(&self, owner: LocalRank, id: DatatypeId) -> MpiResult<()> {
        match self.get(owner, id)?.recipe().element() {
            Some(_) => Err(mpi_error!(Type, "the datatype is predefined")),
            None => Ok(()),
        }
    }

    /// Operations in progress keep the type itself. A predefined one stays.
    pub fn free(&mut self, owner: LocalRank, id: DatatypeId) {
        if let DatatypeId::User(slot) = id
            && self.handles.remove(owner, slot).is_some()
            && !self.names.is_empty()
        {
            self.names.remove(&(owner, id));
        }
    }

    pub fn name(&self, owner: LocalRank, id: DatatypeId) -> MpiResult<&str> {
        if id == DatatypeId::Null {
            return Ok("MPI_DATATYPE_NULL");
        }
        self.get(owner, id)?;
        Ok(match (self.names.get(&(owner, id)), id) {
            (Some(name), _) => name,
            (None, DatatypeId::Predefined(element)) => element.name(),
            (None, _) => "",
        })
    }

    pub fn set_name(&mut self, owner: LocalRank, id: DatatypeId, name: String) -> MpiResult<()> {
        self.get(owner, id)?;
        self.names.insert((owner, id), name.into());
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub enum Op {
    Builtin(BuiltinOp),
    User { function: UserFunction, commutes: bool },
}

impl Op {
    pub fn commutes(self) -> bool {
        match self {
            Op::Builtin(op) => !matches!(op, BuiltinOp::Replace | BuiltinOp::NoOp),
            Op::User { commutes, .. } => commutes,
        }
    }
}

#[derive(Default)]
pub struct Ops(Table<Op>);

#[cold]
fn no_such_op(id: OpId) -> MpiError {
    match id {
        OpId::Null => mpi_error!(Op, "the operation is MPI_OP_NULL"),
        OpId::Builtin(_) => mpi_error!(Op, "the operation is predefined"),
        _ => mpi_error!(Op, "the operation handle is invalid, or has been freed"),
    }
}

impl Ops {
    #[inline]
    pub fn get(&self, owner: LocalRank, id: OpId) -> MpiResult<Op> {
        match id {
            OpId::Builtin(op) => Ok(Op::Builtin(op)),
            OpId::User(slot) => self.0.get(owner, slot).copied().ok_or_else(|| no_such_op(id)),
            _ => Err(no_such_op(id)),
        }
    }

    pub fn create(&mut self, owner: LocalRank, function: UserFunction, commutes: bool) -> MpiResult<OpId> {
        Ok(OpId::User(self.0.insert(owner, Op::User { function, commutes })?))
    }

    pub fn free(&mut self, owner: LocalRank, id: OpId) -> MpiResult<()> {
        let OpId::User(slot) = id else { return Err(no_such_op(id)) };
        self.0.remove(owner, slot).map(drop).ok_or_else(|| no_such_op(id))
    }
}
