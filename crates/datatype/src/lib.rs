//! MPI datatypes: where their bytes lie, how they are packed, and the built-in reductions.

mod array;
mod datatype;
mod element;
mod external32;
mod layout;
mod pack;
mod recipe;
mod reduce;
mod typemap;

pub use datatype::Datatype;
pub use element::{named_pair, predefined_size};
pub use external32::external32_size;
pub use layout::Runs;
pub use recipe::{Darray, DarrayDimension, Recipe, Subarray, Unit};
pub use reduce::Reducer;
pub use typemap::Typemap;
