//! Point-to-point communication, and the requests that every nonblocking operation uses.

pub mod matching;
pub mod partitioned;
pub mod prefetch;
pub mod probe;
pub mod request;
pub mod service;
pub mod transfer;
