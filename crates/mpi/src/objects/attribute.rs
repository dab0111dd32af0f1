//! Values that a program hangs on communicators, datatypes and windows, and the keys that name them.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use throng_mpi_types::{
    Address, Attributed, CommId, CopyAttrFunction, DeleteAttrFunction, ErrorCode, KeyvalId, MpiError,
    MpiResult, mpi_error,
};

use crate::cx::Cx;
use crate::objects::Objects;
use crate::objects::table::Table;
use crate::sched::LocalRank;

/// What a key is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ObjectKind {
    Comm,
    Type,
    Win,
}

impl ObjectKind {
    fn of(object: Attributed) -> ObjectKind {
        match object {
            Attributed::Comm(_) => ObjectKind::Comm,
            Attributed::Type(_) => ObjectKind::Type,
            Attributed::Win(_) => ObjectKind::Win,
        }
    }

    fn plural(self) -> &'static str {
        match self {
            ObjectKind::Comm => "communicators",
            ObjectKind::Type => "datatypes",
            ObjectKind::Win => "windows",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Callbacks {
    pub copy: CopyAttrFunction,
    pub delete: DeleteAttrFunction,
    pub extra_state: Address,
}

struct Key {
    kind: ObjectKind,
    callbacks: Callbacks,
    /// A freed key lives on until its last value is deleted.
    freed: bool,
    values: u32,
}

#[derive(Clone, Copy)]
struct Attribute {
    key: u32,
    value: Address,
}

#[derive(Default)]
pub struct Attributes {
    keys: Table<Key>,
    /// By owner and object, oldest first. No list is empty.
    values: FxHashMap<(LocalRank, Attributed), SmallVec<[Attribute; 1]>>,
}

fn outcome(code: ErrorCode, callback: &str) -> MpiResult<()> {
    if code == ErrorCode::Success {
        return Ok(());
    }
    Err(MpiError::with_code(code, format_args!("an attribute's {callback} callback failed")))
}

impl Objects {
    pub fn new_key(&mut self, kind: ObjectKind, callbacks: Callbacks) -> MpiResult<KeyvalId> {
        let key = Key { kind, callbacks, freed: false, values: 0 };
        self.attributes.keys.insert(self.owner, key).map(KeyvalId::User)
    }

    pub fn free_key(&mut self, kind: ObjectKind, id: KeyvalId) -> MpiResult<()> {
        let slot = self.key_slot(kind, id)?;
        self.change_key(slot, |key| key.freed = true);
        Ok(())
    }

    fn key_slot(&self, kind: ObjectKind, id: KeyvalId) -> MpiResult<u32> {
        let KeyvalId::User(slot) = id else {
            return Err(mpi_error!(Keyval, "invalid attribute key: it is predefined, or not a key at all"));
        };
        match self.attributes.keys.get(self.owner, slot).map(|key| key.kind) {
            Some(found) if found == kind => Ok(slot),
            Some(found) => {
                Err(mpi_error!(Keyval, "the key is for {}, not {}", found.plural(), kind.plural()))
            }
            None => Err(mpi_error!(Keyval, "invalid attribute key: it was freed, or never made")),
        }
    }

    fn change_key(&mut self, slot: u32, change: impl FnOnce(&mut Key)) {
        let key = self.attributes.keys.get_mut(self.owner, slot).expect("a key outlives its values");
        change(key);
        if key.freed && key.values == 0 {
            self.attributes.keys.remove(self.owner, slot);
        }
    }

    fn callbacks(&self, slot: u32) -> Callbacks {
        self.attributes.keys.get(self.owner, slot).expect("a key outlives its values").callbacks
    }

    #[inline]
    fn attributes_of(&self, object: Attributed) -> &[Attribute] {
        self.attributes.values.get(&(self.owner, object)).map_or(&[], |list| list)
    }

    fn value_under(&self, object: Attributed, slot: u32) -> Option<Address> {
        self.attributes_of(object)
            .iter()
            .find(|attribute| attribute.key == slot)
            .map(|attribute| attribute.value)
    }

    pub fn attribute(&self, object: Attributed, id: KeyvalId) -> MpiResult<Option<Address>> {
        Ok(self.value_under(object, self.key_slot(ObjectKind::of(object), id)?))
    }

    /// Makes the attribute the object's newest.
    fn store_attribute(&mut self, object: Attributed, attribute: Attribute) {
        self.change_key(attribute.key, |key| key.values += 1);
        self.forget_attribute(object, attribute.key);
        self.attributes.values.entry((self.owner, object)).or_default().push(attribute);
    }

    fn forget_attribute(&mut self, object: Attributed, slot: u32) {
        let Some(list) = self.attributes.values.get_mut(&(self.owner, object)) else { return };
        let Some(at) = list.iter().position(|attribute| attribute.key == slot) else { return };
        list.remove(at);
        if list.is_empty() {
            self.attributes.values.remove(&(self.owner, object));
        }
        self.change_key(slot, |key| key.values -= 1);
    }
}

impl Cx {
    /// Runs `work`, whose callbacks may free the key and delete its values, with the key kept alive.
    fn holding_key<R>(&mut self, slot: u32, work: impl FnOnce(&mut Cx) -> R) -> R {
        self.objects.change_key(slot, |key| key.values += 1);
        let result = work(self);
        self.objects.change_key(slot, |key| key.values -= 1);
        result
    }

    /// The value stays if its callback fails.
    fn delete_value(&mut self, object: Attributed, slot: u32) -> MpiResult<()> {
        let Some(value) = self.objects.value_under(object, slot) else { return Ok(()) };
        let Callbacks { delete, extra_state, .. } = self.objects.callbacks(slot);
        if !delete.is_null() {
            outcome(self.call_back(delete, (object, KeyvalId::User(slot), value, extra_state)), "delete")?;
        }
        self.objects.forget_attribute(object, slot);
        Ok(())
    }

    pub fn set_attribute(&mut self, object: Attributed, id: KeyvalId, value: Address) -> MpiResult<()> {
        let key = self.objects.key_slot(ObjectKind::of(object), id)?;
        self.holding_key(key, |cx| {
            cx.delete_value(object, key)?;
            cx.objects.store_attribute(object, Attribute { key, value });
            Ok(())
        })
    }

    pub fn delete_attribute(&mut self, object: Attributed, id: KeyvalId) -> MpiResult<()> {
        let slot = self.objects.key_slot(ObjectKind::of(object), id)?;
        self.delete_value(object, slot)
    }

    /// For an object that is about to be freed. The newest goes first.
    pub fn delete_attributes(&mut self, object: Attributed) -> MpiResult<()> {
        while let Some(&Attribute { key, .. }) = self.objects.attributes_of(object).last() {
            self.delete_value(object, key)?;
        }
        Ok(())
    }

    /// For an object that has just been duplicated. After a failure the copy has no attributes.
    pub fn copy_attributes(&mut self, original: Attributed, copy: Attributed) -> MpiResult<()> {
        let keys: Vec<u32> =
            self.objects.attributes_of(original).iter().map(|attribute| attribute.key).collect();
        let copied = keys.iter().try_for_each(|&key| self.copy_value(original, copy, key));
        if copied.is_err() {
            for &key in keys.iter().rev() {
                // The copy callback's failure is the one to report.
                let _ = self.delete_value(copy, key);
                self.objects.forget_attribute(copy, key);
            }
        }
        copied
    }

    fn copy_value(&mut self, original: Attributed, duplicate: Attributed, key: u32) -> MpiResult<()> {
        let Some(value) = self.objects.value_under(original, key) else { return Ok(()) };
        let Callbacks { copy, extra_state, .. } = self.objects.callbacks(key);
        if copy.is_null() {
            return Ok(());
        }
        self.holding_key(key, |cx| {
            let (code, kept) = cx.call_back(copy, (original, KeyvalId::User(key), extra_state, value));
            outcome(code, "copy")?;
            if let Some(value) = kept {
                cx.objects.store_attribute(duplicate, Attribute { key, value });
            }
            Ok(())
        })
    }

    /// The first step of `MPI_Finalize`, which libraries rely on to clean up.
    #[inline]
    pub fn delete_attributes_at_finalize(&mut self) -> MpiResult<()> {
        if self.objects.attributes.values.is_empty() {
            return Ok(());
        }
        self.delete_attributes(Attributed::Comm(CommId::Alone))?;
        self.delete_attributes(Attributed::Comm(CommId::World))
    }
}
