//! The `isolate` option: an instance for each rank.

use throng_base::exit;
use throng_transport::{Exchange, Forked};

/// Each costs a few megabytes, and every collective visits them all.
const MOST: u32 = 16_384;

/// Gives this process's place among `ranks` instances, or the status with which it is to end.
pub fn one_instance_each(mut exchange: Exchange, ranks: u32) -> Result<Exchange, i32> {
    if exchange.instances() >= ranks {
        return Ok(exchange);
    }
    // Those of a launcher leave the run to the first.
    exchange.finish();
    if exchange.instance() != 0 {
        return Err(0);
    }
    let cause = if !throng_base::handover::program_ranks().is_empty() {
        "it takes one program".to_owned()
    } else if ranks > MOST {
        format!("the most is {MOST}")
    } else {
        match Exchange::fork(ranks) {
            Ok(Forked::Instance(exchange)) => return Ok(*exchange),
            Ok(Forked::Over(status)) => return Err(status),
            Err(error) => format!("{error}; check `ulimit -u` and `ulimit -v`"),
        }
    };
    eprintln!("throng: the `isolate` option cannot start {ranks} processes: {cause}");
    Err(exit::USAGE)
}
