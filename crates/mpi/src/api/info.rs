//! Info objects.

use throng_mpi_types::{Address, InfoId, MpiResult, Ptr, Text, mpi_error};

use super::length;
use crate::cx::Cx;
use crate::objects::info::Info;

/// The standard strips blanks from both ends of a Fortran key or value.
fn stripped(text: Text) -> MpiResult<String> {
    let whole = text.get()?;
    Ok(if text.is_fortran() { whole.trim_start_matches(' ').to_owned() } else { whole })
}

fn checked_key(key: Text) -> MpiResult<String> {
    let (longest, key) = (key.longest(), stripped(key)?);
    match key.len() {
        len if (1..=longest).contains(&len) => Ok(key),
        len => Err(mpi_error!(InfoKey, "the key has {len} characters; it must have 1 to {longest}")),
    }
}

/// Sets the flag, and hands the key's value to `found` if there is one.
fn look_up(
    cx: &Cx,
    info: InfoId,
    key: Text,
    flag: Ptr<bool>,
    found: impl FnOnce(&str) -> MpiResult<()>,
) -> MpiResult<()> {
    let value = cx.objects.info(info)?.get(&checked_key(key)?);
    flag.set(value.is_some())?;
    value.map_or(Ok(()), found)
}

/// Stores what fits of `text` in a buffer of `room`, and then says in `room` what all of it needs.
pub(super) fn fill_or_measure(text: &str, buffer: Text, room: Ptr<i32>) -> MpiResult<()> {
    let terminator = usize::from(!buffer.is_fortran());
    let available = length("the buffer's length", room.get()?)?;
    if available > 0 {
        buffer.set_within(text, available - terminator)?;
    }
    room.set((text.len() + terminator) as i32)
}

pub fn info_create(cx: &mut Cx, info: Ptr<InfoId>) -> MpiResult<()> {
    info.set(cx.objects.new_info(Info::default())?)
}

/// The simulation knows the command line, so the program's copy is not needed.
pub fn info_create_env(cx: &mut Cx, _argc: i32, _argv: Address, info: Ptr<InfoId>) -> MpiResult<()> {
    info_dup(cx, InfoId::Env, info)
}

pub fn info_dup(cx: &mut Cx, info: InfoId, newinfo: Ptr<InfoId>) -> MpiResult<()> {
    let original = cx.objects.info(info)?.clone();
    newinfo.set(cx.objects.new_info(original)?)
}

pub fn info_free(cx: &mut Cx, info: Ptr<InfoId>) -> MpiResult<()> {
    cx.objects.free_info(info.get()?)?;
    info.set(InfoId::Null)
}

pub fn info_set(cx: &mut Cx, info: InfoId, key: Text, value: Text) -> MpiResult<()> {
    let (longest, key, value) = (value.longest(), checked_key(key)?, stripped(value)?);
    let len = value.len();
    if len > longest {
        return Err(mpi_error!(InfoValue, "the value has {len} characters; the limit is {longest}"));
    }
    cx.objects.info_mut(info)?.set(&key, &value);
    Ok(())
}

pub fn info_delete(cx: &mut Cx, info: InfoId, key: Text) -> MpiResult<()> {
    let key = checked_key(key)?;
    if cx.objects.info_mut(info)?.remove(&key) {
        Ok(())
    } else {
        Err(mpi_error!(InfoNokey, "the key `{key}` is not set"))
    }
}

pub fn info_get(
    cx: &mut Cx,
    info: InfoId,
    key: Text,
    valuelen: i32,
    value: Text,
    flag: Ptr<bool>,
) -> MpiResult<()> {
    let room = length("the buffer's length", valuelen)?;
    look_up(cx, info, key, flag, |found| value.set_within(found, room).map(drop))
}

pub fn info_get_string(
    cx: &mut Cx,
    info: InfoId,
    key: Text,
    buflen: Ptr<i32>,
    value: Text,
    flag: Ptr<bool>,
) -> MpiResult<()> {
    look_up(cx, info, key, flag, |found| fill_or_measure(found, value, buflen))
}

pub fn info_get_valuelen(
    cx: &mut Cx,
    info: InfoId,
    key: Text,
    valuelen: Ptr<i32>,
    flag: Ptr<bool>,
) -> MpiResult<()> {
    look_up(cx, info, key, flag, |found| valuelen.set(found.len() as i32))
}

pub fn info_get_nkeys(cx: &mut Cx, info: InfoId, nkeys: Ptr<i32>) -> MpiResult<()> {
    nkeys.set(cx.objects.info(info)?.iter().len() as i32)
}

pub fn info_get_nthkey(cx: &mut Cx, info: InfoId, n: i32, key: Text) -> MpiResult<()> {
    let mut entries = cx.objects.info(info)?.iter();
    let count = entries.len();
    let (found, _) =
        entries.nth(n as usize).ok_or_else(|| mpi_error!(Arg, "there is no key {n} among {count}"))?;
    key.set(found).map(drop)
}
