//! Attributes and their keys.

use throng_mpi_types::{
    Address, Attributed, CommId, CopyAttrFunction, DatatypeId, DeleteAttrFunction, KeyvalId, MpiResult, Ptr,
    WinId, numbers,
};

use crate::cx::Cx;
use crate::objects::allocation::address_of;
use crate::objects::attribute::{Callbacks, ObjectKind};

fn checked(cx: &mut Cx, object: Attributed) -> MpiResult<Attributed> {
    match object {
        Attributed::Comm(comm) => cx.objects.comm(comm).map(drop),
        Attributed::Type(datatype) => cx.objects.types.get(cx.current, datatype).map(drop),
        Attributed::Win(win) => cx.window(win).map(drop),
    }
    .map(|()| object)
}

/// Where the value of a predefined attribute is, or for a window's base the value itself.
fn predefined(cx: &mut Cx, object: Attributed, key: KeyvalId) -> MpiResult<Option<Address>> {
    static TAG_UB: i32 = i32::MAX;
    static NO_HOST: i32 = numbers::PROC_NULL;
    static EVERY_RANK: i32 = numbers::ANY_SOURCE;
    static TRUE: i32 = 1;
    static FIRST_PROGRAM: i32 = 0;
    static UNIFIED: i32 = numbers::WIN_UNIFIED;
    Ok(Some(match (object, key) {
        (Attributed::Comm(_), KeyvalId::TagUb) => address_of(&TAG_UB),
        (Attributed::Comm(_), KeyvalId::Host) => address_of(&NO_HOST),
        (Attributed::Comm(_), KeyvalId::Io) => address_of(&EVERY_RANK),
        (Attributed::Comm(_), KeyvalId::WtimeIsGlobal) => address_of(&TRUE),
        (Attributed::Comm(_), KeyvalId::Appnum) => address_of(&FIRST_PROGRAM),
        (Attributed::Comm(_), KeyvalId::UniverseSize) => address_of(&cx.share.ranks),
        (Attributed::Comm(_), KeyvalId::LastUsedCode) => address_of(cx.objects.last_used_code()),
        (Attributed::Win(win), KeyvalId::WinBase) => cx.window(win)?.exposed.base,
        (Attributed::Win(win), KeyvalId::WinSize) => address_of(&cx.window(win)?.exposed.size),
        (Attributed::Win(win), KeyvalId::WinDispUnit) => address_of(&cx.window(win)?.exposed.unit),
        (Attributed::Win(win), KeyvalId::WinCreateFlavor) => {
            address_of(cx.window(win)?.exposed.flavor.number())
        }
        (Attributed::Win(_), KeyvalId::WinModel) => address_of(&UNIFIED),
        _ => return Ok(None),
    }))
}

fn get(
    cx: &mut Cx,
    object: Attributed,
    key: KeyvalId,
    value: Ptr<Address>,
    flag: Ptr<bool>,
) -> MpiResult<()> {
    let object = checked(cx, object)?;
    let found = match predefined(cx, object, key)? {
        Some(address) => Some(address),
        None => cx.objects.attribute(object, key)?,
    };
    flag.set(found.is_some())?;
    found.map_or(Ok(()), |found| value.set(found))
}

macro_rules! attribute_calls {
    ($kind:ident($handle:ty): $create:ident $free:ident $set:ident $get:ident $delete:ident) => {
        pub fn $create(
            cx: &mut Cx,
            copy: CopyAttrFunction,
            delete: DeleteAttrFunction,
            key: Ptr<KeyvalId>,
            extra_state: Address,
        ) -> MpiResult<()> {
            key.set(cx.objects.new_key(ObjectKind::$kind, Callbacks { copy, delete, extra_state })?)
        }

        pub fn $free(cx: &mut Cx, key: Ptr<KeyvalId>) -> MpiResult<()> {
            cx.objects.free_key(ObjectKind::$kind, key.get()?)?;
            key.set(KeyvalId::Null)
        }

        pub fn $set(cx: &mut Cx, object: $handle, key: KeyvalId, value: Address) -> MpiResult<()> {
            let object = checked(cx, Attributed::$kind(object))?;
            cx.set_attribute(object, key, value)
        }

        pub fn $get(
            cx: &mut Cx,
            object: $handle,
            key: KeyvalId,
            value: Ptr<Address>,
            flag: Ptr<bool>,
        ) -> MpiResult<()> {
            get(cx, Attributed::$kind(object), key, value, flag)
        }

        pub fn $delete(cx: &mut Cx, object: $handle, key: KeyvalId) -> MpiResult<()> {
            let object = checked(cx, Attributed::$kind(object))?;
            cx.delete_attribute(object, key)
        }
    };
}

attribute_calls!(Comm(CommId): comm_create_keyval comm_free_keyval comm_set_attr comm_get_attr comm_delete_attr);
attribute_calls!(Type(DatatypeId): type_create_keyval type_free_keyval type_set_attr type_get_attr type_delete_attr);
attribute_calls!(Win(WinId): win_create_keyval win_free_keyval win_set_attr win_get_attr win_delete_attr);
