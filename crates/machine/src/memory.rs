//! The memory that a node's ranks share.

use serde::Serialize;
use throng_base::units::Bandwidth;

use crate::description::written;

/// For a machine that does not say.
const USUAL_CACHE: u64 = 2 << 20;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Memory {
    /// What all the ranks of a node draw together.
    #[serde(serialize_with = "written::rate")]
    pub bandwidth: Bandwidth,
    /// A rank with no more data than this draws none.
    #[serde(serialize_with = "written::some_size", skip_serializing_if = "Option::is_none")]
    pub cache: Option<u64>,
}

impl Memory {
    pub fn cache_bytes(&self) -> u64 {
        self.cache.unwrap_or(USUAL_CACHE)
    }
}
