//! PHOLD (Fujimoto, 1990): each event sends one more, so only the engine's own costs show.

use serde::Serialize;
use throng_base::{Time, units};
use throng_pdes::{Arrival, Context, Error, Model, Rollback};

use crate::Parameters;
use crate::parameters::{fraction, identity, model_time};

#[derive(clap::Args, Clone, Debug, Serialize)]
pub struct Options {
    /// Logical processes in all
    #[arg(long, value_name = "N", default_value = "1024", value_parser = units::parse_positive)]
    pub lps: u32,
    /// Events with which each LP starts
    #[arg(long, value_name = "E", default_value = "16", value_parser = units::parse_positive)]
    pub start_events: u32,
    /// Probability that an event goes to a random LP, and not back to its own
    #[arg(long, value_name = "P", default_value = "0.5", value_parser = fraction)]
    pub remote: f64,
    /// Least delay; an exponential delay of mean 1 - L is added
    #[arg(long, value_name = "L", default_value = "0.1", value_parser = fraction)]
    pub lookahead: f64,
    /// Events before this time are processed
    #[arg(long, value_name = "T", default_value = "100", value_parser = model_time)]
    #[serde(skip)]
    pub end: f64,
}

impl Parameters for Options {
    const NAME: &'static str = "phold";
    type Model = Phold;

    fn build(&self) -> Result<(Phold, Time), Error> {
        let model = Phold { options: self.clone(), lookahead: Time::from_seconds(self.lookahead) };
        Ok((model, Time::from_seconds(self.end)))
    }

    fn least_bytes(model: &Phold, _: Time) -> f64 {
        f64::from(model.lps()) * (40.0 + 24.0 * f64::from(model.options.start_events))
    }
}

#[derive(Serialize)]
pub struct Phold {
    #[serde(flatten)]
    options: Options,
    #[serde(skip)]
    lookahead: Time,
}

impl Phold {
    #[inline]
    fn delay(&self, cx: &mut Context<()>) -> Time {
        self.lookahead + Time::from_seconds(cx.random().exponential(1.0 - self.options.lookahead))
    }
}

impl Model for Phold {
    /// A digest of the LP's events in their order, so that the state hash notices any difference.
    type State = u64;
    type Event = ();
    type Note = ();

    const ROLLBACK: Rollback = Rollback::Reverse;

    #[inline]
    fn lps(&self) -> u32 {
        self.options.lps
    }

    fn lookahead(&self) -> Time {
        self.lookahead
    }

    fn start(&self, cx: &mut Context<()>) -> u64 {
        for _ in 0..self.options.start_events {
            let delay = self.delay(cx);
            cx.send(cx.lp(), delay, ());
        }
        0
    }

    #[inline]
    fn handle(&self, digest: &mut u64, (): &(), cx: &mut Context<()>) {
        *digest = digest.rotate_left(7).wrapping_add(cx.now().picos() ^ u64::from(cx.source()));
        // Drawn even if unused: a draw costs less than a branch that cannot be predicted.
        let (remote, other) = (cx.random().chance(self.options.remote), cx.random().below(self.lps()));
        let delay = self.delay(cx);
        cx.send(std::hint::select_unpredictable(remote, other, cx.lp()), delay, ());
    }

    fn reverse(&self, digest: &mut u64, (): &(), (): (), arrival: Arrival) {
        *digest = digest.wrapping_sub(arrival.time.picos() ^ u64::from(arrival.source)).rotate_right(7);
    }

    fn identity(&self) -> String {
        identity(Options::NAME, self)
    }
}
