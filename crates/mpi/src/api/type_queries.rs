//! Sizes, bounds and names of datatypes; addresses; counts in a status.

use throng_mpi_types::{Address, DatatypeId, MpiResult, Ptr, Status, Text, mpi_error};

use crate::cx::Cx;

pub fn type_size(cx: &mut Cx, datatype: DatatypeId, size: Ptr<Option<i64>>) -> MpiResult<()> {
    size.set(Some(cx.objects.types.get(cx.current, datatype)?.size() as i64))
}

pub fn type_get_extent(cx: &mut Cx, datatype: DatatypeId, lb: Ptr<i64>, extent: Ptr<i64>) -> MpiResult<()> {
    type_lb(cx, datatype, lb)?;
    type_extent(cx, datatype, extent)
}

pub fn type_get_true_extent(
    cx: &mut Cx,
    datatype: DatatypeId,
    true_lb: Ptr<i64>,
    true_extent: Ptr<i64>,
) -> MpiResult<()> {
    let datatype = cx.objects.types.get(cx.current, datatype)?;
    true_lb.set(datatype.true_lb())?;
    true_extent.set(datatype.true_extent())
}

pub fn type_extent(cx: &mut Cx, datatype: DatatypeId, extent: Ptr<i64>) -> MpiResult<()> {
    extent.set(cx.objects.types.get(cx.current, datatype)?.extent())
}

pub fn type_lb(cx: &mut Cx, datatype: DatatypeId, displacement: Ptr<i64>) -> MpiResult<()> {
    displacement.set(cx.objects.types.get(cx.current, datatype)?.lb())
}

pub fn type_ub(cx: &mut Cx, datatype: DatatypeId, displacement: Ptr<i64>) -> MpiResult<()> {
    displacement.set(cx.objects.types.get(cx.current, datatype)?.ub())
}

pub fn type_get_name(
    cx: &mut Cx,
    datatype: DatatypeId,
    type_name: Text,
    resultlen: Ptr<i32>,
) -> MpiResult<()> {
    resultlen.set(type_name.set(cx.objects.types.name(cx.current, datatype)?)? as i32)
}

pub fn type_set_name(cx: &mut Cx, datatype: DatatypeId, type_name: Text) -> MpiResult<()> {
    let owner = cx.current;
    cx.objects.types.set_name(owner, datatype, type_name.get()?)
}

pub fn get_address(_: &mut Cx, location: Address, address: Ptr<i64>) -> MpiResult<()> {
    address.set(location.0 as i64)
}

pub fn aint_add(_: &mut Cx, base: i64, disp: i64) -> MpiResult<i64> {
    Ok(base.wrapping_add(disp))
}

pub fn aint_diff(_: &mut Cx, addr1: i64, addr2: i64) -> MpiResult<i64> {
    Ok(addr1.wrapping_sub(addr2))
}

pub fn get_count(
    cx: &mut Cx,
    status: Ptr<Status>,
    datatype: DatatypeId,
    count: Ptr<Option<i64>>,
) -> MpiResult<()> {
    let (size, bytes) = (cx.objects.types.get(cx.current, datatype)?.size(), status.get()?.bytes);
    count.set(bytes.is_multiple_of(size).then(|| (bytes / size.max(1)) as i64))
}

pub fn get_elements(
    cx: &mut Cx,
    status: Ptr<Status>,
    datatype: DatatypeId,
    count: Ptr<Option<i64>>,
) -> MpiResult<()> {
    let datatype = cx.objects.types.get(cx.current, datatype)?;
    count.set(datatype.elements_in(status.get()?.bytes).map(|elements| elements as i64))
}

pub fn status_set_elements(
    cx: &mut Cx,
    status: Ptr<Status>,
    datatype: DatatypeId,
    count: i64,
) -> MpiResult<()> {
    let datatype = cx.objects.types.get(cx.current, datatype)?;
    let bytes = u64::try_from(count).ok().and_then(|elements| datatype.bytes_of_elements(elements));
    let bytes =
        bytes.ok_or_else(|| mpi_error!(Count, "a message of this datatype cannot have {count} elements"))?;
    status.set(Status { bytes, error: None, ..status.get()? })
}
