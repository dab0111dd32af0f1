//! The options that say how computation is measured.

use throng_base::Time;
use throng_base::units::{parse_positive, parse_time};

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Measuring computation", about = None, long_about = None)]
pub struct MeterOptions {
    /// Run the program this often, and charge each span of computation its least disturbed time
    #[arg(long, value_name = "N", value_parser = parse_positive, default_value = "1")]
    pub passes: u32,

    /// How long a pass may wait for a busy host to leave its core alone
    #[arg(long, value_name = "TIME", value_parser = parse_time, default_value = "2s")]
    pub patience: Time,

    /// Charge each span as it was measured, with the host's noise
    #[arg(long)]
    pub no_filter: bool,
}
