//! One reader for each kind of file.

mod catalogue;
mod demand;
mod keys;
mod link_list;
pub(crate) mod map;
pub(crate) mod scenario;
