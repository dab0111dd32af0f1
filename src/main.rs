//! The `throng` command.

mod cli;

#[global_allocator]
static ALLOCATOR: cli::allocator::Explaining = cli::allocator::Explaining;

fn main() {
    std::process::exit(cli::main());
}
