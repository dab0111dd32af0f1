//! Instances that the simulation starts itself: those of `-j`, or one for each rank with `isolate`.

use throng_base::{exit, handover};
use throng_options::RunOptions;
use throng_transport::{Exchange, Forked};

/// Gives this process's place among the run's instances, or the status with which it is to end.
pub fn spread(mut exchange: Exchange, options: &RunOptions) -> Result<Exchange, i32> {
    let asked = handover::unless_in_rank(handover::FORKS).and_then(|count| count.parse().ok());
    let (instances, option, noun) = match options.np.or(asked) {
        Some(ranks) if options.process.isolate => (ranks, "the `isolate` option", "the process of rank"),
        _ => (asked.filter(|_| exchange.instances() == 1).unwrap_or(1), "-j", "instance"),
    };
    if exchange.instances() >= instances {
        return Ok(exchange);
    }
    // Those of a launcher leave the run to the first.
    exchange.finish();
    if exchange.instance() != 0 {
        return Err(0);
    }
    let cause = if handover::program_ranks().is_empty() {
        match Exchange::fork(instances, noun) {
            Ok(Forked::Child(exchange)) => return Ok(*exchange),
            // The instances have run the exit handlers, such as a sanitizer's.
            Ok(Forked::Over(status)) => throng_process::exit_instance(status),
            Err(error) => error.to_string(),
        }
    } else {
        "it takes one program".to_owned()
    };
    eprintln!("throng: {option} cannot start {instances} processes: {cause}");
    Err(exit::USAGE)
}
