//! The exchange between routers, in virtual time and with seeded loss.

mod filler;
mod flood;
mod topics;

use cairn_wire::NameBuf;

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}
