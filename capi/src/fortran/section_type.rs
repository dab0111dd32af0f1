//! A datatype that describes an array section, so that an operation can use the array where it is.

use throng_mpi::{Cx, api};
use throng_mpi_types::{DatatypeId, MpiResult, Ptr, mpi_error};

use super::descriptor::{Dimension, Section};
use crate::abi;
use crate::kinds::{AsNumber, Big, ByView, Dialect, Encoding, Handle};

type Datatype = AsNumber<DatatypeId>;

/// A view of local variables, for the length of one call.
fn view<E: Encoding>(raw: &mut [E::Raw]) -> Ptr<E::Decoded> {
    // SAFETY: every caller passes as many elements as its call uses, and drops the view with that call.
    unsafe { E::view(raw.as_mut_ptr() as usize, Dialect::c(abi::current())) }
}

/// An item's extent, and the first and the one-past-last byte that it touches.
fn bounds(cx: &mut Cx, item: DatatypeId) -> MpiResult<(i64, i64, i64)> {
    let (mut first, mut length) = ([0], [0]);
    api::type_get_true_extent(cx, item, view::<Big>(&mut first), view::<Big>(&mut length))?;
    Ok((cx.objects.extent_of(item)?, first[0], first[0] + length[0]))
}

pub fn check_room(cx: &mut Cx, section: &Section, count: i64, item: DatatypeId) -> MpiResult<()> {
    let (extent, first, end) = bounds(cx, item)?;
    let (room, last_item) = (section.bytes() as i64, (count - 1).saturating_mul(extent));
    if first.saturating_add(last_item.min(0)) < 0 || end.saturating_add(last_item.max(0)) > room {
        return Err(mpi_error!(
            Buffer,
            "{count} items of the datatype do not fit in the array section's {room} bytes"
        ));
    }
    Ok(())
}

/// The handle of a type for the first `count` items of the section, unless items straddle its elements.
pub fn describe(cx: &mut Cx, section: &Section, count: i64, item: DatatypeId) -> MpiResult<Option<i32>> {
    let ((extent, first, end), element) = (bounds(cx, item)?, section.element_bytes as i64);
    if extent <= 0 || element % extent != 0 || first < 0 || end > extent {
        return Ok(None);
    }
    let within_element = Dimension { len: element / extent, stride_bytes: extent };
    let dimensions: Vec<_> = [within_element].into_iter().chain(section.dimensions.iter().copied()).collect();

    // Like the digits of a number: some whole planes, then some whole columns, then some elements.
    let (mut made, mut pieces, mut lengths) = (Vec::new(), Vec::new(), Vec::new());
    let (mut unit, mut units_left) = (item, count);
    for (index, &Dimension { len, stride_bytes }) in dimensions.iter().enumerate() {
        let digit = if index + 1 == dimensions.len() { units_left } else { units_left % len };
        let (mut piece, mut whole) = ([0], [0]);
        api::type_create_hvector(cx, digit, 1, stride_bytes, unit, view::<Datatype>(&mut piece))?;
        api::type_create_hvector(cx, len, 1, stride_bytes, unit, view::<Datatype>(&mut whole))?;
        made.extend([piece[0], whole[0]]);
        if digit > 0 {
            pieces.insert(0, piece[0]);
            lengths.insert(0, digit * stride_bytes);
        }
        (unit, units_left) = (DatatypeId::from_number(whole[0], abi::current()), units_left / len);
    }
    let mut offsets: Vec<_> = (0..lengths.len()).map(|piece| lengths[..piece].iter().sum()).collect();
    let (mut ones, mut result) = (vec![1; pieces.len()], [0]);
    api::type_create_struct(
        cx,
        pieces.len() as i64,
        view::<Big>(&mut ones),
        view::<Big>(&mut offsets),
        view::<Datatype>(&mut pieces),
        view::<Datatype>(&mut result),
    )?;
    made.into_iter().for_each(|handle| free(cx, handle));
    api::type_commit(cx, view::<Datatype>(&mut result))?;
    Ok(Some(result[0]))
}

pub fn free(cx: &mut Cx, handle: i32) {
    api::type_free(cx, view::<Datatype>(&mut [handle])).expect("the type was made here");
}
