//! Particles and a field on a ring of cells, stepped by events as in asynchronous plasma codes.
//!
//! A dense pulse of particles drifts through a thin background. A cell updates its field more often the more
//! particles it holds, so the load is uneven, and moves with the pulse. The physics is a toy.

use serde::{Deserialize, Serialize};
use throng_base::{Time, units};
use throng_pdes::{Context, Error, LpId, Model, Totals};

use crate::Parameters;
use crate::parameters::{fraction, identity, model_time};

/// Speeds are in cells for each unit of time.
const DRIFT: f64 = 1.0;
const THERMAL_SPEED: f64 = 0.15;
const SLOWEST: f64 = 0.2;
/// The pulse's standard deviation, as a share of the distance between pulses.
const PULSE_WIDTH: f64 = 0.05;
/// An empty cell's time between updates of its field.
const LONGEST_STEP: f64 = 4.0;
/// The change of speed that a unit of field gives a particle in one cell.
const COUPLING: f64 = 2e-4;
const RELAXATION_SWEEPS: u32 = 24;

#[derive(clap::Args, Clone, Debug, Serialize)]
pub struct Options {
    /// Cells in the ring
    #[arg(long, value_name = "N", default_value = "512", value_parser = units::parse_positive)]
    pub cells: u32,
    /// Cells from one pulse to the next
    #[arg(long, value_name = "N", default_value = "512", value_parser = units::parse_positive)]
    pub wavelength: u32,
    /// Particles in a cell far from a pulse
    #[arg(long, value_name = "N", default_value_t = 4)]
    pub background: u16,
    /// Further particles in the cell at a pulse's centre
    #[arg(long, value_name = "N", default_value_t = 120)]
    pub peak: u16,
    /// Time that the field takes to reach the next cell; no particle is quicker
    #[arg(long, value_name = "L", default_value = "0.25", value_parser = fraction)]
    pub lookahead: f64,
    /// Events before this time are processed; a pulse moves one cell in each unit
    #[arg(long, value_name = "T", default_value = "200", value_parser = model_time)]
    #[serde(skip)]
    pub end: f64,
}

impl Parameters for Options {
    const NAME: &'static str = "cells";
    type Model = Cells;

    fn build(&self) -> Result<(Cells, Time), Error> {
        Ok((Cells(self.clone()), Time::from_seconds(self.end)))
    }

    fn least_bytes(Cells(options): &Cells, _: Time) -> f64 {
        let particles = f64::from(options.background) + f64::from(options.peak) * PULSE_WIDTH;
        f64::from(options.cells) * (100.0 + 80.0 * particles)
    }
}

#[derive(Serialize)]
pub struct Cells(Options);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cell {
    particles: i64,
    potential: f64,
    behind: f64,
    ahead: f64,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    ParticleEnters { speed: f64 },
    ParticleLeaves,
    FieldUpdate,
    PotentialBehind(f64),
    PotentialAhead(f64),
}

impl Cells {
    fn ahead(&self, cell: LpId) -> LpId {
        (cell + 1) % self.0.cells
    }

    fn behind(&self, cell: LpId) -> LpId {
        (cell + self.0.cells - 1) % self.0.cells
    }

    /// Takes in a particle that has `distance` of the cell's width to go.
    fn carry(&self, cell: &mut Cell, speed: f64, distance: f64, cx: &mut Context<Event>) {
        let speed = speed.max(SLOWEST);
        let crossing = Time::from_seconds(distance / speed).max(self.lookahead());
        cell.particles += 1;
        cx.send(cx.lp(), crossing, Event::ParticleLeaves);
        cx.send(self.ahead(cx.lp()), crossing, Event::ParticleEnters { speed });
    }

    /// The time between updates falls as the plasma frequency rises.
    fn step(cell: &Cell) -> f64 {
        LONGEST_STEP / (1.0 + cell.particles.max(0) as f64).sqrt()
    }

    /// Relaxes a screened Poisson equation, and tells the neighbours.
    fn update_field(&self, cell: &mut Cell, cx: &mut Context<Event>) {
        let source = (cell.particles - i64::from(self.0.background)) as f64 + cell.behind + cell.ahead;
        for _ in 0..RELAXATION_SWEEPS {
            let screening = 3.0 + 1e-3 * (1.0 + cell.potential * cell.potential).sqrt();
            cell.potential += 0.1 * (source / screening - cell.potential);
        }
        cx.send(self.ahead(cx.lp()), self.lookahead(), Event::PotentialBehind(cell.potential));
        cx.send(self.behind(cx.lp()), self.lookahead(), Event::PotentialAhead(cell.potential));
        cx.send(cx.lp(), Time::from_seconds(Cells::step(cell)), Event::FieldUpdate);
    }
}

impl Model for Cells {
    type State = Cell;
    type Event = Event;
    type Note = ();

    fn lps(&self) -> u32 {
        self.0.cells
    }

    fn lookahead(&self) -> Time {
        Time::from_seconds(self.0.lookahead)
    }

    fn start(&self, cx: &mut Context<Event>) -> Cell {
        let phase = f64::from(cx.lp() % self.0.wavelength) / f64::from(self.0.wavelength);
        let pulse = f64::from(self.0.peak) * (-0.5 * ((phase - 0.25) / PULSE_WIDTH).powi(2)).exp();
        let mut cell = Cell::default();
        for _ in 0..u32::from(self.0.background) + pulse.round() as u32 {
            let (speed, distance) = (cx.random().normal(DRIFT, THERMAL_SPEED), cx.random().uniform());
            self.carry(&mut cell, speed, distance, cx);
        }
        let first_update = cx.random().uniform() * Cells::step(&cell);
        cx.send(cx.lp(), Time::from_seconds(first_update), Event::FieldUpdate);
        cell
    }

    fn handle(&self, cell: &mut Cell, event: &Event, cx: &mut Context<Event>) {
        match *event {
            Event::ParticleEnters { speed } => {
                self.carry(cell, speed + COUPLING * (cell.behind - cell.ahead), 1.0, cx);
            }
            Event::ParticleLeaves => cell.particles -= 1,
            Event::FieldUpdate => self.update_field(cell, cx),
            Event::PotentialBehind(potential) => cell.behind = potential,
            Event::PotentialAhead(potential) => cell.ahead = potential,
        }
    }

    fn finish(&self, lp: LpId, cell: &Cell, totals: &mut Totals) {
        totals.add("particles", cell.particles as u64);
        if lp < self.0.cells / 2 {
            totals.add("particles_in_first_half", cell.particles as u64);
        }
    }

    fn identity(&self) -> String {
        identity(Options::NAME, self)
    }

    fn event_type(&self, event: &Event) -> &'static str {
        match event {
            Event::ParticleEnters { .. } => "particle enters",
            Event::ParticleLeaves => "particle leaves",
            Event::FieldUpdate => "field update",
            Event::PotentialBehind(_) | Event::PotentialAhead(_) => "neighbour's potential",
        }
    }
}
