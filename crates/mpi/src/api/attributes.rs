//! Attributes and their keys.

use throng_mpi_types::{
    Address, AttributeValue, Attributed, CommId, CopyAttrFunction, DatatypeId, DeleteAttrFunction, KeyvalId,
    MpiResult, Peer, Ptr, WinId,
};

use crate::cx::Cx;
use crate::objects::attribute::{Callbacks, ObjectKind};

fn checked(cx: &mut Cx, object: Attributed) -> MpiResult<Attributed> {
    match object {
        Attributed::Comm(comm) => cx.objects.comm(comm).map(drop),
        Attributed::Type(datatype) => cx.objects.types.get(cx.current, datatype).map(drop),
        Attributed::Win(win) => cx.window(win).map(drop),
    }
    .map(|()| object)
}

fn predefined(cx: &mut Cx, object: Attributed, key: KeyvalId) -> MpiResult<Option<AttributeValue>> {
    use AttributeValue::{Flavor, Integer, LastUsedCode, Stored, UnifiedModel};
    Ok(Some(match (object, key) {
        (Attributed::Comm(_), KeyvalId::TagUb) => Integer(i32::MAX.into()),
        (Attributed::Comm(_), KeyvalId::Host) => AttributeValue::Peer(Peer::Null),
        (Attributed::Comm(_), KeyvalId::Io) => AttributeValue::Peer(Peer::Any),
        (Attributed::Comm(_), KeyvalId::WtimeIsGlobal) => Integer(1),
        (Attributed::Comm(_), KeyvalId::FaultTolerance) => Integer(1),
        (Attributed::Comm(_), KeyvalId::Appnum) => Integer(cx.share.appnum().into()),
        (Attributed::Comm(_), KeyvalId::UniverseSize) => Integer(cx.share.ranks.into()),
        (Attributed::Comm(_), KeyvalId::LastUsedCode) => LastUsedCode(super::last_used_code(cx)),
        (Attributed::Win(win), KeyvalId::WinBase) => Stored(cx.window(win)?.exposed.base),
        (Attributed::Win(win), KeyvalId::WinSize) => Integer(cx.window(win)?.exposed.size),
        (Attributed::Win(win), KeyvalId::WinDispUnit) => Integer(cx.window(win)?.exposed.unit.into()),
        (Attributed::Win(win), KeyvalId::WinCreateFlavor) => Flavor(cx.window(win)?.exposed.flavor.kind()),
        (Attributed::Win(_), KeyvalId::WinModel) => UnifiedModel,
        _ => return Ok(None),
    }))
}

fn get(
    cx: &mut Cx,
    object: Attributed,
    key: KeyvalId,
    value: Ptr<AttributeValue>,
    flag: Ptr<bool>,
) -> MpiResult<()> {
    let object = checked(cx, object)?;
    let found = match predefined(cx, object, key)? {
        Some(value) => Some(value),
        None => cx.objects.attribute(object, key)?.map(AttributeValue::Stored),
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
            value: Ptr<AttributeValue>,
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
