//! libthrong.so: the exported symbols.

mod abi;
mod entry;
mod fortran;
mod heap;
mod kinds;
mod process;
mod startup;

#[global_allocator]
static ALLOCATOR: heap::OwnHeap = heap::OwnHeap;
