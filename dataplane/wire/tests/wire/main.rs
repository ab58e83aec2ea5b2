//! Packets, through the public interface.

mod ndn_cxx;
mod properties;
mod signature;
