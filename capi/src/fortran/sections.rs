//! Choice buffers of `mpi_f08` that are not contiguous.
//!
//! A blocking call works on a contiguous copy. A nonblocking one gets a datatype that describes the section,
//! where its count and datatype allow that, and otherwise a copy that is put back when its request finishes.

use std::cell::RefCell;
use std::rc::Rc;

use throng_mpi::Cx;
use throng_mpi::RequestHooks;
use throng_mpi_types::{MpiResult, mpi_error};

use super::descriptor::{Descriptor, Header, Section};
use super::section_type;
use crate::entry::{Arguments, Choice, Row};
use crate::kinds::{Count, Datatype, Request};

struct Copied {
    section: Section,
    written: bool,
    bytes: RefCell<Vec<u8>>,
}

struct Copies(Vec<Copied>);

impl RequestHooks for Copies {
    /// Outputs are copied in too, since an operation may write only a part of one.
    fn starting(&self) {
        self.0.iter().for_each(|copy| copy.section.gather(&mut copy.bytes.borrow_mut()));
    }

    fn finished(&self) {
        self.0.iter().filter(|copy| copy.written).for_each(|copy| copy.section.scatter(&copy.bytes.borrow()));
    }
}

/// # Safety
/// `arguments` are those of a call through `mpi_f08` that has this buffer.
unsafe fn descriptor(arguments: Arguments, choice: &Choice) -> Descriptor {
    // SAFETY: `mpi_f08` passes every choice buffer by descriptor.
    unsafe { Descriptor::at(arguments.word(choice.index.into())) }
}

/// # Safety
/// `arguments` are those of a call of `row` through `mpi_f08`.
#[inline(never)]
pub unsafe fn any(row: &Row, arguments: Arguments) -> bool {
    // SAFETY: the caller's promise.
    row.buffers.iter().any(|choice| !unsafe { descriptor(arguments, choice) }.is_contiguous())
}

/// What the replaced arguments of one buffer point to during the call.
#[derive(Default)]
struct Substitute {
    header: Header,
    /// Reads as a narrower integer too.
    count: i64,
    datatype: Option<i32>,
}

/// # Safety
/// As for `any`.
#[inline(never)]
pub unsafe fn call(cx: &mut Cx, row: &Row, arguments: Arguments) -> MpiResult<()> {
    let mut substitutes: Vec<_> = row.buffers.iter().map(|_| Substitute::default()).collect();
    // SAFETY: the caller's promise; the substitutes stay in place until the call is over.
    let result = unsafe { call_with(cx, row, arguments, &mut substitutes) };
    // An operation under way keeps its datatype alive by itself.
    substitutes
        .iter()
        .filter_map(|substitute| substitute.datatype)
        .for_each(|made| section_type::free(cx, made));
    result
}

#[allow(unsafe_op_in_unsafe_fn, reason = "one reason holds throughout: the row gives each argument's kind")]
unsafe fn call_with(
    cx: &mut Cx,
    row: &Row,
    arguments: Arguments,
    substitutes: &mut [Substitute],
) -> MpiResult<()> {
    let mut copies = Copies(Vec::new());
    for (choice, substitute) in row.buffers.iter().zip(substitutes) {
        let array = descriptor(arguments, choice);
        if array.is_contiguous() {
            continue;
        }
        let section = array.to_section();
        if let Some((count_at, datatype_at)) = choice.count_and_datatype {
            let (count_at, datatype_at) = (count_at.into(), datatype_at.into());
            let (count, item) =
                (arguments.value::<Count>(count_at)?, arguments.value::<Datatype>(datatype_at)?);
            if count <= 0 {
                continue;
            }
            section_type::check_room(cx, &section, count, item)?;
            if row.outlives_call
                && let Some(made) = section_type::describe(cx, &section, count, item)?
            {
                substitute.count = 1;
                arguments.replace(count_at, &raw const substitute.count as usize);
                arguments.replace(datatype_at, std::ptr::from_ref(substitute.datatype.insert(made)) as usize);
                continue;
            }
        }
        if row.outlives_call && row.request.is_none() {
            return Err(mpi_error!(Buffer, "this call cannot use an array section that is not contiguous"));
        }
        let mut bytes = vec![0; section.bytes()];
        substitute.header = Header::of_address(bytes.as_mut_ptr() as usize);
        arguments.replace(choice.index.into(), &raw const substitute.header as usize);
        copies.0.push(Copied { section, written: choice.written, bytes: RefCell::new(bytes) });
    }

    copies.starting();
    let result = (row.handler)(cx, arguments);
    match row.request {
        Some(index) if result.is_ok() && !copies.0.is_empty() => {
            let request = arguments.view::<Request>(index.into());
            let hooked = cx.attach_hooks(request.get()?, Rc::new(copies))?;
            throng_mpi::recorded::replace_request(cx, request.get()?, hooked);
            request.set(hooked)
        }
        _ => {
            copies.finished();
            result
        }
    }
}
