//! Sessions and their process sets.

use throng_mpi_types::{
    ErrhandlerId, ErrorTarget, GroupId, InfoId, MpiResult, Ptr, SessionId, Text, ThreadLevel, mpi_error,
};

use super::info::fill_or_measure;
use crate::cx::Cx;
use crate::objects::group::Group;
use crate::objects::info::{Info, MEMORY_KINDS};
use crate::objects::session::Session;
use crate::p2p::buffered::Holder;

pub(super) const WORLD: &str = "mpi://WORLD";
pub(super) const ALONE: &str = "mpi://SELF";
const PROCESS_SETS: [&str; 2] = [WORLD, ALONE];
const LEVELS: [(ThreadLevel, &str); 4] = [
    (ThreadLevel::Single, "MPI_THREAD_SINGLE"),
    (ThreadLevel::Funneled, "MPI_THREAD_FUNNELED"),
    (ThreadLevel::Serialized, "MPI_THREAD_SERIALIZED"),
    (ThreadLevel::Multiple, "MPI_THREAD_MULTIPLE"),
];

fn process_set(cx: &mut Cx, session: SessionId, name: Text) -> MpiResult<Group> {
    cx.objects.session(session)?;
    match name.get()? {
        name if name.eq_ignore_ascii_case(WORLD) => Ok(cx.objects.world.local.clone()),
        name if name.eq_ignore_ascii_case(ALONE) => Ok(Group::strided(cx.world_rank(), 1, 1)),
        name => Err(mpi_error!(Arg, "there is no process set `{name}`; there are {WORLD} and {ALONE}")),
    }
}

pub fn session_init(
    cx: &mut Cx,
    info: InfoId,
    errhandler: ErrhandlerId,
    session: Ptr<SessionId>,
) -> MpiResult<()> {
    cx.objects.check_errhandler(errhandler, Some(ErrorTarget::Session(SessionId::Null)))?;
    let hints = cx.objects.hints(info)?;
    let asked = LEVELS.into_iter().find(|(_, name)| hints.get("thread_level") == Some(name));
    let thread_level = asked.map_or(ThreadLevel::Multiple, |(level, _)| level);
    session.set(SessionId::Null)?;
    session.set(cx.objects.open_session(Session { errhandler, thread_level })?)
}

pub fn session_finalize(cx: &mut Cx, session: Ptr<SessionId>) -> MpiResult<()> {
    cx.detach_buffer(Holder::Session(session.get()?))?;
    cx.objects.close_session(session.get()?)?;
    session.set(SessionId::Null)
}

pub fn session_get_info(cx: &mut Cx, session: SessionId, info_used: Ptr<InfoId>) -> MpiResult<()> {
    let provided = cx.objects.session(session)?.thread_level;
    let (_, level) = LEVELS.into_iter().find(|(level, _)| *level == provided).expect("every level is listed");
    info_used.set(cx.objects.new_info(Info::from_iter([("thread_level", level), MEMORY_KINDS]))?)
}

pub fn session_get_num_psets(
    cx: &mut Cx,
    session: SessionId,
    info: InfoId,
    npset_names: Ptr<i32>,
) -> MpiResult<()> {
    cx.objects.session(session)?;
    cx.objects.hints(info)?;
    npset_names.set(PROCESS_SETS.len() as i32)
}

pub fn session_get_nth_pset(
    cx: &mut Cx,
    session: SessionId,
    info: InfoId,
    n: i32,
    pset_len: Ptr<i32>,
    pset_name: Text,
) -> MpiResult<()> {
    cx.objects.session(session)?;
    cx.objects.hints(info)?;
    let name = PROCESS_SETS.get(n as usize).ok_or_else(|| mpi_error!(Arg, "there is no process set {n}"))?;
    fill_or_measure(name, pset_name, pset_len)
}

pub fn session_get_pset_info(
    cx: &mut Cx,
    session: SessionId,
    pset_name: Text,
    info: Ptr<InfoId>,
) -> MpiResult<()> {
    let size = process_set(cx, session, pset_name)?.size().to_string();
    info.set(cx.objects.new_info(Info::from_iter([("mpi_size", &*size)]))?)
}

pub fn group_from_session_pset(
    cx: &mut Cx,
    session: SessionId,
    pset_name: Text,
    newgroup: Ptr<GroupId>,
) -> MpiResult<()> {
    let group = process_set(cx, session, pset_name)?;
    newgroup.set(cx.objects.new_group(group)?)
}
