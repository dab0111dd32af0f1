//! The objects that a program has handles to. Nothing here sends a message or moves a clock.

pub mod allocation;
pub mod attribute;
pub mod buffer;
pub mod comm;
pub mod errhandler;
pub mod error_codes;
pub mod group;
pub mod info;
pub mod participants;
pub mod reduction;
pub mod session;
pub mod shared_values;
pub mod table;
pub mod topology;
pub mod types;
