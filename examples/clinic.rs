//! An event model to copy: towns send patients to clinics, and a full clinic refers them to the next one.
//!
//!     cargo run --release --example clinic
//!     cargo run --release --example clinic -- --sync check
//!     mpirun -np 2 target/release/examples/clinic --sync optimistic
//!
//! In your own package, depend on `throng` with `default-features = false`, and on `serde` and `clap`
//! with their `derive` features.

use std::process::ExitCode;

use clap::Parser;
use serde::{Deserialize, Serialize};
use throng::{Arrival, Context, LpId, Model, Settings, Time, Totals};

const TRAVEL: Time = Time::from_nanos(600_000_000_000);
const MEAN_SECONDS_BETWEEN_PATIENTS: f64 = 1200.0;
const MEAN_SECONDS_OF_TREATMENT: f64 = 1000.0;
const ROOM_FOR_PATIENTS: u32 = 6;

/// The parameters, and whatever `commit` collects. Even LPs are towns, each followed by its clinic.
struct Region {
    towns: u32,
    referrals_seen_here: u64,
}

/// One variant for each type of LP.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Place {
    Town { patients: u64 },
    Clinic { present: u32, treated: u64 },
}

#[derive(Debug, Serialize, Deserialize)]
enum Event {
    FallsIll,
    Arrives,
    Leaves,
}

/// What a handler tells `commit`.
#[derive(PartialEq)]
enum Note {
    Routine,
    Referred,
}

/// Sends an event to the current LP after a random delay.
fn later(cx: &mut Context<Event>, mean_seconds: f64, event: Event) {
    let delay = Time::from_seconds(cx.random().exponential(mean_seconds));
    cx.send(cx.lp(), delay, event);
}

impl Model for Region {
    type State = Place;
    type Event = Event;
    type Note = Note;

    fn lps(&self) -> u32 {
        2 * self.towns
    }

    /// No event reaches another LP sooner.
    fn lookahead(&self) -> Time {
        TRAVEL
    }

    fn start(&self, cx: &mut Context<Event>) -> Place {
        if cx.lp() % 2 == 1 {
            return Place::Clinic { present: 0, treated: 0 };
        }
        later(cx, MEAN_SECONDS_BETWEEN_PATIENTS, Event::FallsIll);
        Place::Town { patients: 0 }
    }

    /// There is no reverse handler, so an optimistic run saves a copy of the state before each event.
    fn handle(&self, place: &mut Place, event: &Event, cx: &mut Context<Event>) -> Note {
        match (place, event) {
            (Place::Town { patients }, _) => {
                *patients += 1;
                cx.send(cx.lp() + 1, TRAVEL, Event::Arrives);
                later(cx, MEAN_SECONDS_BETWEEN_PATIENTS, Event::FallsIll);
            }
            (Place::Clinic { present, .. }, Event::Arrives) if *present == ROOM_FOR_PATIENTS => {
                cx.send((cx.lp() + 2) % self.lps(), TRAVEL, Event::Arrives);
                return Note::Referred;
            }
            (Place::Clinic { present, .. }, Event::Arrives) => {
                *present += 1;
                if *present == 1 {
                    later(cx, MEAN_SECONDS_OF_TREATMENT, Event::Leaves);
                }
            }
            (Place::Clinic { present, treated }, _) => {
                *present -= 1;
                *treated += 1;
                if *present > 0 {
                    later(cx, MEAN_SECONDS_OF_TREATMENT, Event::Leaves);
                }
            }
        }
        Note::Routine
    }

    /// Only events that really happened come here, so this is where to log or count.
    fn commit(&mut self, _: &Event, note: Note, _: Arrival) {
        self.referrals_seen_here += u64::from(note == Note::Referred);
    }

    fn finish(&self, _: LpId, place: &Place, totals: &mut Totals) {
        match place {
            Place::Town { patients } => totals.add("patients", *patients),
            Place::Clinic { treated, .. } => totals.add("treated", *treated),
        }
    }

    /// A town and its clinic stay on one instance.
    fn cluster_size(&self) -> u32 {
        2
    }
}

#[derive(Parser)]
struct Arguments {
    /// Towns, each with a clinic
    #[arg(long, default_value_t = 1000)]
    towns: u16,
    /// Days to simulate
    #[arg(long, default_value_t = 7)]
    days: u8,
    #[command(flatten)]
    settings: Settings,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let mut region = Region { towns: arguments.towns.into(), referrals_seen_here: 0 };
    let end = Time::from_seconds(86_400.0 * f64::from(arguments.days));
    match throng::run(&mut region, end, &arguments.settings) {
        Ok(outcome) if outcome.instance == 0 => {
            print!("{outcome}");
            println!("instance 0 saw {} referrals", region.referrals_seen_here);
            ExitCode::SUCCESS
        }
        Ok(_) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("clinic: {error}");
            ExitCode::FAILURE
        }
    }
}
