//! The values that cross the MPI interface, free of any ABI's numbers.

mod callback;
mod choice;
mod error;
mod handle;
mod pointer;
mod predefined;
mod value;

pub use callback::*;
pub use choice::*;
pub use error::*;
pub use handle::*;
pub use pointer::*;
pub use predefined::*;
pub use throng_base::Address;
pub use value::*;
