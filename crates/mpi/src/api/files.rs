//! Opening files, and their sizes, views, pointers and modes.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::rc::Rc;

use throng_mpi_types::{
    AccessMode, Address, CommId, DatarepConversionFunction, DatarepExtentFunction, DatatypeId, FileId,
    GroupId, InfoId, MpiResult, Ptr, Text, Whence, mpi_error,
};

use crate::cx::Cx;
use crate::file::{self, Direction, Question, Registered, View};
use crate::objects::info::Info;

/// With MPICH, a name may start with one of these and a colon, to choose the file system's driver.
const DRIVERS: [&str; 8] = ["ufs", "nfs", "lustre", "gpfs", "panfs", "pvfs2", "xfs", "beegfs"];

fn path_of(name: Text) -> MpiResult<PathBuf> {
    let bytes = name.bytes()?;
    let name = if name.is_fortran() { bytes.trim_ascii_start() } else { &bytes };
    let bare = DRIVERS.iter().find_map(|driver| name.strip_prefix(driver.as_bytes())?.strip_prefix(b":"));
    match bare.unwrap_or(name) {
        [] => Err(mpi_error!(BadFile, "the file's name is empty")),
        name => Ok(OsStr::from_bytes(name).into()),
    }
}

fn non_negative(value: i64, what: &'static str) -> MpiResult<u64> {
    u64::try_from(value).map_err(|_| mpi_error!(Arg, "the {what} is negative: {value}"))
}

pub fn file_open(
    cx: &mut Cx,
    comm: CommId,
    filename: Text,
    amode: AccessMode,
    info: InfoId,
    fh: Ptr<FileId>,
) -> MpiResult<()> {
    fh.set(FileId::Null)?;
    let hints = cx.objects.hints(info)?;
    fh.set(cx.open_file(comm, &path_of(filename)?, amode, &hints)?)
}

pub fn file_close(cx: &mut Cx, fh: Ptr<FileId>) -> MpiResult<()> {
    cx.close_file(fh.get()?)?;
    fh.set(FileId::Null)
}

pub fn file_delete(cx: &mut Cx, filename: Text, info: InfoId) -> MpiResult<()> {
    cx.objects.hints(info)?;
    cx.use_storage(file::Demand::Open);
    file::delete(&path_of(filename)?)
}

/// The first member acts, once all have asked for the same size.
fn resize(cx: &mut Cx, id: FileId, size: i64, act: fn(&file::File, u64) -> MpiResult<()>) -> MpiResult<()> {
    let file = cx.file(id)?;
    file.check_allows(Direction::Write)?;
    file.check_random_access()?;
    let comm = file.comm;
    cx.check_same(comm, "size", non_negative(size, "size"))?;
    cx.on_first(comm, |cx| act(cx.file(id)?, size as u64))
}

pub fn file_set_size(cx: &mut Cx, fh: FileId, size: i64) -> MpiResult<()> {
    resize(cx, fh, size, |fh, size| fh.host.set_size(size))
}

pub fn file_preallocate(cx: &mut Cx, fh: FileId, size: i64) -> MpiResult<()> {
    resize(cx, fh, size, |fh, size| fh.host.preallocate(size))
}

pub fn file_get_size(cx: &mut Cx, fh: FileId, size: Ptr<i64>) -> MpiResult<()> {
    size.set(cx.ask_if_atomic(fh, Question::Size, &[])?.0 as i64)
}

pub fn file_sync(cx: &mut Cx, fh: FileId) -> MpiResult<()> {
    let (number, fh) = (file::number_of(fh), cx.file(fh)?);
    fh.check_no_split()?;
    let (comm, host) = (fh.comm, fh.host.clone());
    cx.use_storage(file::Demand::Transfer(0));
    cx.once_an_instance(comm, move || host.sync())?;
    cx.note_saved(number);
    Ok(())
}

pub fn file_get_group(cx: &mut Cx, fh: FileId, group: Ptr<GroupId>) -> MpiResult<()> {
    let comm = cx.file(fh)?.comm;
    let members = cx.objects.comm(comm)?.0.local.clone();
    group.set(cx.objects.new_group(members)?)
}

pub fn file_get_amode(cx: &mut Cx, fh: FileId, amode: Ptr<AccessMode>) -> MpiResult<()> {
    amode.set(cx.file(fh)?.mode)
}

/// No hint changes how an open file is used, and the standard lets any be ignored.
pub fn file_set_info(cx: &mut Cx, fh: FileId, info: InfoId) -> MpiResult<()> {
    let comm = cx.file(fh)?.comm;
    cx.objects.hints(info)?;
    crate::api::barrier(cx, comm)
}

pub fn file_get_info(cx: &mut Cx, fh: FileId, info_used: Ptr<InfoId>) -> MpiResult<()> {
    // Ranks share one absolute path, from which this recovers the usual way to name the file.
    let (path, here) = (cx.file(fh)?.host.path(), std::env::current_dir().unwrap_or_default());
    let name = path.strip_prefix(here).unwrap_or(path).to_string_lossy().into_owned();
    info_used.set(cx.objects.new_info(Info::from_iter([("filename", name.as_str())]))?)
}

pub fn file_set_atomicity(cx: &mut Cx, fh: FileId, flag: bool) -> MpiResult<()> {
    let comm = cx.file(fh)?.comm;
    cx.check_same(comm, "atomicity", Ok(flag))?;
    cx.file(fh)?.atomic = flag;
    Ok(())
}

pub fn file_get_atomicity(cx: &mut Cx, fh: FileId, flag: Ptr<bool>) -> MpiResult<()> {
    flag.set(cx.file(fh)?.atomic)
}

/// `displacement` is `None` for wherever the shared pointer is.
pub fn file_set_view(
    cx: &mut Cx,
    fh: FileId,
    disp: Option<i64>,
    etype: DatatypeId,
    filetype: DatatypeId,
    datarep: Text,
    info: InfoId,
) -> MpiResult<()> {
    let comm = cx.file(fh)?.comm;
    let view = checked_view(cx, fh, disp, [etype, filetype], datarep, info);
    let shared_traits = view.as_ref().map(|view| (view.representation.name(), disp.is_some()));
    cx.check_same(comm, "data representation", shared_traits.map_err(Clone::clone))?;
    let mut view = view?;
    view.tiling.displacement = match disp {
        Some(disp) => disp,
        None => cx
            .on_first(comm, |cx| cx.file(fh).and_then(|file| file.view.byte_offset(file.shared_pointer)))?
            as i64,
    };
    let file = cx.file(fh)?;
    (file.view, file.pointer, file.shared_pointer) = (Rc::from(view), 0, 0);
    Ok(())
}

#[inline(never)]
fn checked_view(
    cx: &mut Cx,
    id: FileId,
    displacement: Option<i64>,
    [etype, filetype]: [DatatypeId; 2],
    representation: Text,
    info: InfoId,
) -> MpiResult<Box<View>> {
    let file = cx.file(id)?;
    file.check_no_split()?;
    if file.mode.sequential != displacement.is_none() {
        return Err(mpi_error!(
            Arg,
            "MPI_DISPLACEMENT_CURRENT and MPI_MODE_SEQUENTIAL go only with each other"
        ));
    }
    let read_only = file.mode.read_only;
    non_negative(displacement.unwrap_or(0), "displacement")?;
    cx.objects.hints(info)?;
    let (etype, filetype) =
        (cx.objects.types.committed(cx.current, etype)?, cx.objects.types.committed(cx.current, filetype)?);
    let representation = cx.representation(representation.get()?)?;
    View::new(cx, etype, filetype, representation, read_only).map(Box::new)
}

pub fn file_get_view(
    cx: &mut Cx,
    fh: FileId,
    disp: Ptr<i64>,
    etype: Ptr<DatatypeId>,
    filetype: Ptr<DatatypeId>,
    datarep: Text,
) -> MpiResult<()> {
    let (owner, view) = (cx.current, cx.file(fh)?.view.clone());
    disp.set(view.tiling.displacement)?;
    datarep.set(view.representation.name())?;
    etype.set(cx.objects.types.handle_to(owner, view.etype.clone(), true)?)?;
    filetype.set(cx.objects.types.handle_to(owner, view.filetype.clone(), true)?)
}

pub fn file_get_type_extent(
    cx: &mut Cx,
    fh: FileId,
    datatype: DatatypeId,
    extent: Ptr<i64>,
) -> MpiResult<()> {
    let (view, datatype) = (cx.file(fh)?.view.clone(), cx.objects.types.get(cx.current, datatype)?);
    extent.set(view.representation.typemap(cx, &datatype)?.extent())
}

pub fn file_get_byte_offset(cx: &mut Cx, fh: FileId, offset: i64, disp: Ptr<i64>) -> MpiResult<()> {
    disp.set(cx.file(fh)?.view.byte_offset(non_negative(offset, "offset")?)? as i64)
}

fn sought(file: &file::File, pointer: u64, offset: i64, whence: Whence) -> MpiResult<u64> {
    let base = match whence {
        Whence::Set => 0,
        Whence::Current => pointer,
        Whence::End => file.view.end(file.host.size()?),
    };
    non_negative((base as i64).saturating_add(offset), "new position")
}

pub fn file_seek(cx: &mut Cx, fh: FileId, offset: i64, whence: Whence) -> MpiResult<()> {
    let fh = cx.file(fh)?;
    fh.check_random_access()?;
    fh.pointer = sought(fh, fh.pointer, offset, whence)?;
    Ok(())
}

pub fn file_get_position(cx: &mut Cx, fh: FileId, offset: Ptr<i64>) -> MpiResult<()> {
    let fh = cx.file(fh)?;
    fh.check_random_access()?;
    offset.set(fh.pointer as i64)
}

pub fn file_seek_shared(cx: &mut Cx, fh: FileId, offset: i64, whence: Whence) -> MpiResult<()> {
    let file = cx.file(fh)?;
    file.check_random_access()?;
    let comm = file.comm;
    cx.check_same(comm, "offset or whence", Ok((offset, whence)))?;
    cx.on_first(comm, |cx| {
        let file = cx.file(fh)?;
        file.shared_pointer = sought(file, file.shared_pointer, offset, whence)?;
        Ok(())
    })
}

pub fn file_get_position_shared(cx: &mut Cx, fh: FileId, offset: Ptr<i64>) -> MpiResult<()> {
    let fh = cx.file(fh)?.clone();
    offset.set(cx.ask_arbiter(&fh, Question::Advance(0), &[])?.0 as i64)
}

pub fn register_datarep(
    cx: &mut Cx,
    name: Text,
    read: DatarepConversionFunction,
    write: DatarepConversionFunction,
    extent: DatarepExtentFunction,
    state: Address,
) -> MpiResult<()> {
    let longest = name.longest();
    let name = name.get()?;
    if !(1..=longest).contains(&name.len()) {
        return Err(mpi_error!(Arg, "a data representation's name has 1 to {longest} characters"));
    }
    if extent.is_null() {
        return Err(mpi_error!(Arg, "the data representation's extent function is null"));
    }
    cx.register_representation(Registered { name, read, write, extent, state })
}
