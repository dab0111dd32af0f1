//! La-pdes's twelve parameters and eight scenarios.

use throng_base::{Time, units};
use throng_pdes::Error;

use super::LaPdes;
use crate::Parameters;
use crate::parameters::{fraction, model_time};

/// Where the paper sweeps a parameter, a scenario takes one value from the sweep.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Scenario {
    /// q-avg 0.5 × s-ent
    EventQueue,
    /// ops-ent 10^4
    Computation,
    /// m-ent 10^6, ops-ent 10^6, with n-ent 10 and s-ent 100
    Memory,
    /// The defaults; vary -j
    Synchronization,
    /// p-receive 0.5, ops-ent 10^4
    LoadBalance,
    /// p-list 0.5, ops-ent 10^4
    UnevenOps,
    /// end-time 10
    Buffering,
    /// p-receive, p-send and p-list 0.5, invert, end-time 100, m-ent and ops-ent 1000, q-avg 0.4 × s-ent,
    /// ops-sigma 0.3
    Agglomerative,
}

#[derive(clap::Args, Clone, Debug, Default)]
pub struct Options {
    /// A named set of parameters, which the options below override
    #[arg(long, value_name = "NAME")]
    pub scenario: Option<Scenario>,
    /// Entities [default: 100]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    pub n_ent: Option<u32>,
    /// Mean number of messages that an entity sends [default: 1000]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    pub s_ent: Option<u32>,
    /// Length of the run, in message delays [default: 1000]
    #[arg(long, visible_alias = "end", value_name = "T", value_parser = model_time)]
    pub end_time: Option<f64>,
    /// Geometric skew of receivers: 0 is even, 1 is entity 0 alone [default: 0]
    #[arg(long, value_name = "P", value_parser = fraction)]
    pub p_receive: Option<f64>,
    /// Geometric skew of senders [default: 0]
    #[arg(long, value_name = "P", value_parser = fraction)]
    pub p_send: Option<f64>,
    /// The last entity sends most, not the first [default: false]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    pub invert: Option<bool>,
    /// Mean length of an entity's list of 8-byte numbers [default: 1]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    pub m_ent: Option<u32>,
    /// Geometric skew of the lists' lengths, and so of the operations [default: 0]
    #[arg(long, value_name = "P", value_parser = fraction)]
    pub p_list: Option<f64>,
    /// Mean number of send events that an entity keeps in the queue [default: 1]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    pub q_avg: Option<u32>,
    /// Mean number of multiply-adds for a received message [default: 1]
    #[arg(long, value_name = "N", value_parser = units::parse_positive)]
    pub ops_ent: Option<u32>,
    /// Standard deviation of that number, as a fraction of its mean [default: 0]
    #[arg(long, value_name = "F", value_parser = fraction)]
    pub ops_sigma: Option<f64>,
    /// Fraction of its list over which an entity spreads its operations; 0 is one element [default: 0.5]
    #[arg(long, value_name = "F", value_parser = fraction)]
    pub cache_friendliness: Option<f64>,
}

const DEFAULTS: LaPdes = LaPdes {
    n_ent: 100,
    s_ent: 1000,
    end_time: 1000.0,
    p_receive: 0.0,
    p_send: 0.0,
    invert: false,
    m_ent: 1,
    p_list: 0.0,
    q_avg: 1,
    ops_ent: 1,
    ops_sigma: 0.0,
    cache_friendliness: 0.5,
};

impl Scenario {
    fn parameters(self, s_ent: u32) -> LaPdes {
        let of_sends = |share: f64| ((share * f64::from(s_ent)) as u32).max(1);
        match self {
            Scenario::EventQueue => LaPdes { q_avg: of_sends(0.5), ..DEFAULTS },
            Scenario::Computation => LaPdes { ops_ent: 10_000, ..DEFAULTS },
            Scenario::Memory => {
                LaPdes { n_ent: 10, s_ent: 100, m_ent: 1_000_000, ops_ent: 1_000_000, ..DEFAULTS }
            }
            Scenario::Synchronization => DEFAULTS,
            Scenario::LoadBalance => LaPdes { p_receive: 0.5, ops_ent: 10_000, ..DEFAULTS },
            Scenario::UnevenOps => LaPdes { p_list: 0.5, ops_ent: 10_000, ..DEFAULTS },
            Scenario::Buffering => LaPdes { end_time: 10.0, ..DEFAULTS },
            Scenario::Agglomerative => LaPdes {
                p_receive: 0.5,
                p_send: 0.5,
                invert: true,
                end_time: 100.0,
                m_ent: 1000,
                p_list: 0.5,
                q_avg: of_sends(0.4),
                ops_ent: 1000,
                ops_sigma: 0.3,
                ..DEFAULTS
            },
        }
    }
}

impl Parameters for Options {
    const NAME: &'static str = "la-pdes";
    type Model = LaPdes;

    fn build(&self) -> Result<(LaPdes, Time), Error> {
        let sends = self.s_ent.unwrap_or(DEFAULTS.s_ent);
        let base = self.scenario.map_or(DEFAULTS, |scenario| scenario.parameters(sends));
        let model = LaPdes {
            n_ent: self.n_ent.unwrap_or(base.n_ent),
            s_ent: self.s_ent.unwrap_or(base.s_ent),
            end_time: self.end_time.unwrap_or(base.end_time),
            p_receive: self.p_receive.unwrap_or(base.p_receive),
            p_send: self.p_send.unwrap_or(base.p_send),
            invert: self.invert.unwrap_or(base.invert),
            m_ent: self.m_ent.unwrap_or(base.m_ent),
            p_list: self.p_list.unwrap_or(base.p_list),
            q_avg: self.q_avg.unwrap_or(base.q_avg),
            ops_ent: self.ops_ent.unwrap_or(base.ops_ent),
            ops_sigma: self.ops_sigma.unwrap_or(base.ops_sigma),
            cache_friendliness: self.cache_friendliness.unwrap_or(base.cache_friendliness),
        };
        if model.end_time < 1.0 {
            return Err(Error::Usage("--end-time must be at least 1, the delay of a message".to_owned()));
        }
        let end = Time::from_seconds(model.end_time);
        Ok((model, end))
    }

    fn least_bytes(model: &LaPdes, _: Time) -> f64 {
        let queued = f64::from(model.q_avg.min(model.s_ent));
        f64::from(model.n_ent) * (120.0 + 8.0 * f64::from(model.m_ent) + 32.0 * queued)
    }
}
