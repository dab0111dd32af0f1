//! Both ends of a recording, generated from the API table: noting a call's arguments, and making it again.
//!
//! A replay is a run like any other, whose `main` reads calls from a file and hands them to [`crate::api`]. So it
//! has the semantics and the times of the program itself.

mod arguments;
mod lent;
mod note;
pub mod recorded;
mod replayed;
mod schedule;
mod script;

use std::ffi::{c_char, c_int};
use std::path::Path;
use std::sync::OnceLock;

use throng_base::{Time, exit};
use throng_mpi_types::{Call, ErrorTarget, MpiResult};
use throng_process::Program;
use throng_recording::foreign::SCHEDULE;
use throng_recording::{Gap, Recording};

use self::replayed::CALLS;
use self::script::{Script, damage};
use crate::cx::Cx;
use crate::p2p::Phase;
use crate::runtime::replayed::replayed;
use crate::runtime::run::{Source, run_from};

type Replay = fn(&mut Cx, &mut Script) -> MpiResult<()>;

/// What is known of a function of the table.
pub struct Row {
    call: Call,
    is_local: bool,
    replay: Option<Replay>,
}

/// A call site of the recording.
#[derive(Clone, Copy)]
struct Site {
    call: &'static Call,
    /// One more than the number of its place, which stands for a return address.
    address: usize,
    replay: Option<Replay>,
    is_schedule: bool,
}

/// What all ranks of a replay share.
struct Stage {
    recording: &'static Recording,
    /// By part.
    sites: Vec<Vec<Site>>,
    work_factor: f64,
}

impl Stage {
    fn new(cpu_scale: f64) -> Stage {
        let recording = &replayed().expect("the recording is open").recording;
        let places = recording.header.places.iter().zip(1..);
        let sites: Vec<Site> = places.map(|(place, address)| Site::new(&place.call, address)).collect();
        let of_part = |places: &Vec<u32>| places.iter().map(|place| sites[*place as usize]).collect();
        let sites = recording.header.parts.iter().map(of_part).collect();
        Stage { recording, sites, work_factor: recording.header.work_factor(cpu_scale) }
    }

    #[inline]
    fn scaled(&self, work: Time) -> Time {
        match self.work_factor {
            1.0 => work,
            factor => Time::from_picos((work.picos() as f64 * factor + 0.5) as u64),
        }
    }
}

impl Site {
    fn new(name: &'static str, address: usize) -> Site {
        let is_schedule = name == SCHEDULE;
        match CALLS.iter().find(|row| row.call.name == name) {
            Some(row) => Site { call: &row.call, address, replay: row.replay, is_schedule },
            None => {
                let call = Box::leak(Box::new(Call { id: CALLS.len() as u16, name, needs_init: false }));
                Site { call, address, replay: None, is_schedule }
            }
        }
    }

    #[inline(always)]
    fn enter(&self, body: impl FnOnce(&mut Cx) -> MpiResult<()>) {
        crate::enter(self.call, self.address, ErrorTarget::None, |cx| body(cx).map(|()| cx.forget_streak()));
    }
}

/// Runs the recording at `path`, with the options on the command line of a `program` that is not run.
pub fn replay(program: Program, path: &Path) -> i32 {
    // SAFETY: `main` looks at none of its arguments.
    run_from(unsafe { Program::new(main, program.arguments()) }, Source::Recording(path))
}

extern "C" fn main(_: c_int, _: *mut *mut c_char, _: *mut *mut c_char) -> c_int {
    static STAGE: OnceLock<Stage> = OnceLock::new();
    let mut cx = Cx::of_running_rank().expect("only ranks run this");
    let stage = STAGE.get_or_init(|| Stage::new(cx.machine.cpu_scale()));
    let mut script = Script::new(stage, cx.world_rank().0);
    cx.rank_mut().mpi.phase = Phase::Initialized;
    if let Err(error) = follow(&mut cx, &mut script) {
        cx.abort(exit::USAGE, error.cause());
    }
    if std::mem::replace(&mut cx.rank_mut().mpi.phase, Phase::Finalized) != Phase::Finalized {
        cx.ending.unfinalized -= 1;
    }
    0
}

#[inline(always)]
fn follow(cx: &mut Cx, script: &mut Script) -> MpiResult<()> {
    let stage = script.stage;
    let sites = stage.sites.get(script.unsigned()? as usize).ok_or_else(|| damage(script))?;
    loop {
        let head = script.head()?;
        if head.gap != Gap::default() {
            let span = cx.pass_time(stage.scaled(head.gap.work), head.gap.pause);
            cx.observe_computation(span);
        }
        let Some(site) = head.site else { return Ok(()) };
        let site = sites.get(site as usize).ok_or_else(|| damage(script))?;
        match site.replay {
            _ if head.is_idle => idle(site, script)?,
            Some(replay) => site.enter(|cx| replay(cx, script)),
            None if site.is_schedule => schedule::follow(cx, script, sites)?,
            None => return Err(script::unknown(site.call.name)),
        }
    }
}

/// Calls that are not made again, and only take their time.
#[inline(never)]
fn idle(site: &Site, script: &mut Script) -> MpiResult<()> {
    let (repeats, duration) = (script.unsigned()?, Time::from_picos(script.unsigned()?));
    site.enter(|cx| {
        if repeats > 1 {
            cx.observe_repeats(site.call, site.address, repeats as i64 - 1);
        }
        // A call that could be made again, and is not, is a poll that failed.
        if site.replay.is_some() && !site.call.name.starts_with("throng_") {
            let until = cx.now() + duration;
            cx.observe_wait_until(until);
        }
        cx.pass_time(Time::ZERO, duration);
        Ok(())
    });
    Ok(())
}
