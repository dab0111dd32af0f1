//! From timings to parameters.
//!
//! At each size three timings settle three costs. One way is flight + receiving. A stream is limited by the
//! sender. An exchange is sending + receiving, which on one processor cannot overlap. Libraries do overlap
//! small messages, and programs send several at once, so a fourth timing of that shifts their costs.

use throng_base::Time;
use throng_base::units::Bandwidth;

use super::Part;
use super::measure::{Measurements, Point, median};
use crate::collective::{Collectives, LocalCosts, Paths, Rules};
use crate::network::{Cluster, Protocol, Segment};
use crate::{Algorithm, CollectiveKind, CollectiveShape, Description};

/// Sizes from here up show a rate and not a start-up cost.
const LARGE: u64 = 256 << 10;

/// Seconds.
#[derive(Clone, Copy)]
struct Costs {
    bytes: f64,
    sending: f64,
    flight: f64,
    receiving: f64,
}

impl Costs {
    fn at(point: &Point) -> Costs {
        // No exchange in the model beats one way, so a measured one that does is met half way.
        let one_way = point.one_way.min((point.one_way * point.exchange).sqrt());
        let exchange = point.exchange.clamp(one_way, 2.0 * one_way);
        let receiving = (exchange - point.stream).clamp(exchange - one_way, one_way).min(0.75 * one_way);
        let sending =
            if exchange > one_way { exchange - receiving } else { point.stream.min(exchange - receiving) };
        let costs = Costs { bytes: point.bytes as f64, sending, flight: one_way - receiving, receiving };
        point.burst.map_or(costs, |burst| costs.refined([point.one_way, point.exchange, point.stream, burst]))
    }

    /// What the model gives for one way, an exchange, a stream and a burst.
    fn timings(&self) -> [f64; 4] {
        let Costs { sending, flight, receiving, .. } = *self;
        let burst = ((2.0 * sending).max(flight) + receiving).max(sending + flight) + receiving;
        [flight + receiving, sending.max(flight) + receiving, sending.max(receiving), burst]
    }

    /// Least squares on the logarithms, by a pattern search.
    fn refined(mut self, measured: [f64; 4]) -> Costs {
        // Most programs wait for single messages, and few stream them.
        const WEIGHTS: [f64; 4] = [2.0, 1.0, 0.25, 1.0];
        let misfit = |costs: &Costs| -> f64 {
            let errors = costs.timings().into_iter().zip(measured).map(|(model, real)| (model / real).ln());
            errors.zip(WEIGHTS).map(|(error, weight)| weight * error * error).sum()
        };
        for step in (0..64).map(|round| measured[0] / 16.0 * 0.9f64.powi(round)) {
            let moved = |cost: f64, way: i32| (cost + step * f64::from(way % 3 - 1)).max(0.0);
            let neighbours = (0..27).map(|way| Costs {
                sending: moved(self.sending, way),
                flight: moved(self.flight, way / 3).max(measured[0] / 4.0),
                receiving: moved(self.receiving, way / 9),
                ..self
            });
            let best = neighbours.min_by(|a, b| misfit(a).total_cmp(&misfit(b)));
            self = best.filter(|best| misfit(best) < misfit(&self)).unwrap_or(self);
        }
        self
    }
}

fn significant(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}

fn time(seconds: f64) -> Time {
    Time::from_seconds(significant(seconds))
}

fn rate(seconds_per_byte: f64) -> Bandwidth {
    Bandwidth::from_bytes_per_second(significant(1.0 / seconds_per_byte.max(0.0)))
}

/// The line through `here` that comes closest to `next`, with a fixed part of at least `least` seconds.
fn line(here: &Costs, next: &Costs, cost: fn(&Costs) -> f64, least: f64) -> (f64, Bandwidth) {
    let slope = (cost(next) - cost(here)) / (next.bytes - here.bytes);
    let slope = slope.min((cost(here) - least) / here.bytes).max(0.0);
    (cost(here) - slope * here.bytes, rate(slope))
}

impl Measurements {
    /// Replaces that part of `machine` by what was measured.
    pub fn fit(&self, part: Part, machine: &mut Description) {
        let protocol = self.protocol();
        match part {
            Part::Node => machine.node = Some(protocol),
            Part::Memory => unreachable!("`MemoryRates` measures the memory"),
            Part::Network => {
                self.fit_collectives(&protocol, &mut machine.collectives);
                machine.network.protocol = protocol;
            }
        }
    }

    fn protocol(&self) -> Protocol {
        let costs: Vec<_> = self.points.iter().map(Costs::at).collect();
        // A latency near zero would cost the simulation its lookahead.
        let least = costs.iter().map(|at| at.flight).fold(f64::INFINITY, f64::min) / 2.0;
        let segment = |at: usize| {
            let (here, bytes) = (&costs[at], self.points[at].bytes);
            let next = costs.get(at + 1).unwrap_or_else(|| &costs[at - 1]);
            let (fixed, bandwidth) = line(here, next, |at| at.flight, least);
            let (send_tail, send_copy) = line(here, next, |at| at.sending, 0.0);
            let (receive_overhead, receive_copy) = line(here, next, |at| at.receiving, 0.0);
            let trips = if self.eager_limit.is_some_and(|limit| bytes > limit) { 3.0 } else { 1.0 };
            Segment {
                from: (at > 0).then_some(bytes),
                send_tail: time(send_tail),
                send_copy,
                receive_overhead: time(receive_overhead),
                receive_copy,
                ..Segment::plain(time(fixed / trips), bandwidth)
            }
        };
        let sizes = (1..costs.len()).map(segment).collect();
        Protocol {
            smallest: segment(0),
            eager_limit: self.eager_limit,
            spread: Some(self.steadiness.spread()),
            sizes,
        }
    }

    /// Finds the fixed cost of a call, the rate of reducing, and where the library changes algorithm.
    fn fit_collectives(&self, protocol: &Protocol, collectives: &mut Collectives) {
        const KIND: CollectiveKind = CollectiveKind::Allreduce;
        let mut pair = Description::default();
        pair.network.protocol = protocol.clone();
        let network = Cluster::new(&pair, crate::layout::Layout::Block { ranks_per_node: 1 });
        let unexplained = |point: &Point, algorithm, local| {
            let shape = CollectiveShape {
                kind: KIND,
                size: 2,
                bytes: point.bytes,
                root: 0,
                first_rank: 0,
                last_rank: 1,
            };
            let paths = Paths { network: &network, uniform: true };
            point.allreduce - Collectives::cost(&shape, algorithm, local, &paths).longest().seconds()
        };
        let per_byte = |seconds: &dyn Fn(&Point) -> f64| {
            let large = self.points.iter().filter(|point| point.bytes >= LARGE);
            rate(median(large.map(|point| seconds(point) / point.bytes as f64).collect()))
        };

        let mut local = LocalCosts::default();
        local.overhead = time(unexplained(&self.points[0], Algorithm::RecursiveDoubling, local));
        // Each of the two reduces half of the vector.
        local.reduce_bandwidth = per_byte(&|point| 2.0 * unexplained(point, Algorithm::Rabenseifner, local));
        local.copy_bandwidth = per_byte(&|point| point.copy);

        let misfit = |change: usize| -> f64 {
            let error = |(at, point): (usize, &Point)| {
                let algorithm =
                    if at < change { Algorithm::RecursiveDoubling } else { Algorithm::Rabenseifner };
                (unexplained(point, algorithm, local) / point.allreduce).abs()
            };
            self.points.iter().enumerate().map(error).sum()
        };
        let change = (1..self.points.len()).min_by(|&a, &b| misfit(a).total_cmp(&misfit(b))).unwrap_or(1);
        let mut rules = Rules::default();
        for (from, algorithm) in
            [(0, Algorithm::RecursiveDoubling), (self.points[change].bytes, Algorithm::Rabenseifner)]
        {
            rules.add(KIND, from, algorithm).expect("allreduce has both algorithms");
        }
        collectives.local = local;
        collectives.rules.override_with(rules);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Machine;
    use crate::calibration::Steadiness;

    #[test]
    fn the_fitted_machine_gives_the_timings_back() {
        let one_way = |bytes: u64| if bytes > 4096 { 9e-6 } else { 3e-6 } + bytes as f64 / 2e9;
        let point = |bytes| {
            let one_way = one_way(bytes);
            let exchange = 1.3 * one_way;
            Point {
                bytes,
                one_way,
                exchange,
                stream: 0.8 * one_way,
                burst: (bytes <= 4096).then_some(2.0 * exchange),
                allreduce: exchange + 1e-6,
                copy: bytes as f64 / 1e10,
            }
        };
        let sizes = (3..=12).map(|power| 1 << power).chain([4097]).chain((13..=23).map(|power| 1 << power));
        let mut fitted = Description::default();
        Measurements {
            points: sizes.map(point).collect(),
            eager_limit: Some(4096),
            steadiness: Steadiness::of(&[3e-6]),
        }
        .fit(Part::Network, &mut fitted);
        let machine = Machine::described(&fitted, 2).unwrap();
        for bytes in [0, 8, 100, 4096, 4097, 50_000, 1 << 20, 1 << 28] {
            let cost = machine.message(0, 1, bytes);
            let flight = cost.flight + machine.rendezvous(0, 1, bytes).receiver_done;
            let is_near =
                |time: Time, factor: f64| (time.seconds() / (factor * one_way(bytes)) - 1.0).abs() < 0.01;
            assert!(is_near(flight + cost.receive_overhead, 1.0) && is_near(cost.send_tail, 0.8), "{bytes}");
            assert!(is_near(cost.send_tail + cost.receive_overhead, 1.3), "{bytes}");
            assert_eq!(cost.rendezvous, bytes > 4096);
        }
    }
}
