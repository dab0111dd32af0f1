//! An address as a rank sees it.

use serde::{Deserialize, Serialize};

/// A place in one rank's memory. The bytes may be elsewhere while that rank is suspended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[repr(transparent)]
pub struct Address(pub usize);

impl Address {
    pub const NULL: Address = Address(0);
    /// Stands for "the other buffer of this call". No memory is ever there. Each ABI has an address of its own for
    /// this, which the bindings convert.
    pub const IN_PLACE: Address = Address(usize::MAX);

    #[inline]
    pub fn offset(self, bytes: i64) -> Address {
        Address(self.0.wrapping_add_signed(bytes as isize))
    }
}
