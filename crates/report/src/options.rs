//! What the user may ask to be told.

use std::path::PathBuf;
use std::time::Duration;

use throng_base::Time;
use throng_base::units::{UnitError, parse_time};
use throng_process::RankList;

use crate::Error;

/// Options for the summary, the report, the trace and the limits on a run.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Reports and limits")]
pub struct ReportOptions {
    /// Write a JSON report, which `throng report` turns into a page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,

    /// How much to print on standard error at the end
    #[arg(long, value_enum, value_name = "DETAIL", default_value = "short")]
    pub summary: Detail,

    /// Print no summary and no progress line
    #[arg(long)]
    pub quiet: bool,

    /// Write a timeline with message arrows, which Perfetto opens; or OTF2, if FILE ends in .otf2
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,

    /// The ranks in the trace, such as 0-3,1000
    #[arg(long, value_name = "RANKS", default_value = "0-63")]
    pub trace_ranks: RankList,

    /// Save each rank's calls and computation, for `throng replay`
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,

    /// Record each rank's heap high-water mark
    #[arg(long)]
    pub heap: bool,

    /// Count only messages and the simulated time
    #[arg(long)]
    pub no_statistics: bool,

    /// Stop once this much time has been simulated, such as 10ms
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub time_limit: Option<Time>,

    /// Stop once the run has taken this long, such as 90s
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub wall_limit: Option<Duration>,
}

fn parse_duration(text: &str) -> Result<Duration, UnitError> {
    parse_time(text).map(|time| Duration::from_nanos(time.picos() / 1000))
}

/// The length of the summary.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Detail {
    /// Nothing
    None,
    /// The time, its breakdown and the head of the critical path
    #[default]
    Short,
    /// Also calls, call sites, message sizes and the communication matrix
    Full,
}

impl ReportOptions {
    pub(crate) fn check(&self, ranks: u32) -> Result<(), Error> {
        let mistake = match &self.trace {
            _ if self.record.is_some() && self.no_statistics => {
                "`record` needs the call sites of the statistics, which `no-statistics` turns off"
            }
            _ if self.record.as_ref().is_some_and(|path| path.metadata().is_ok_and(|it| !it.is_file())) => {
                "`record` needs a regular file, and no folder, device or pipe"
            }
            Some(_) if self.no_statistics => "`trace` needs statistics, which `no-statistics` turns off",
            Some(_) if !(0..ranks).any(|rank| self.trace_ranks.contains(rank)) => {
                "`trace-ranks` names no rank of this run"
            }
            _ => return Ok(()),
        };
        Err(Error::Usage(mistake))
    }

    pub(crate) fn detail(&self) -> Detail {
        if self.quiet { Detail::None } else { self.summary }
    }
}
