//! Packets, through the public interface.

mod common;
mod ndn_cxx;
mod properties;
mod signature;
