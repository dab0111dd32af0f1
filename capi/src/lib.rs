//! libthrong.so: the exported symbols.

mod abi;
mod entry;
mod fortran;
mod kinds;
mod process;
mod startup;

#[global_allocator]
static ALLOCATOR: throng_base::HugePages = throng_base::HugePages;
