//! The benchmark of a whole router, over veth or between two machines.

mod compat;
pub mod load;

pub use compat::*;
