//! Plans with coding, in which an object's requesters need only share capacity, not chunks.

mod flow;
mod improve;
mod round;
mod route;

pub(crate) use improve::improve;
pub(crate) use round::round;
