//! The consumers and the origins, each a host on a link of its own to its router.

mod claims;
mod consumers;
mod content;
mod discovery;
mod origins;
mod tally;

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::time::Duration;

use cairn_model::RouterId;
use cairn_wire::{LpFields, LpPacket, Packet};
use rustix::event::{PollFd, PollFlags, Timespec, epoll, poll};

pub use self::consumers::{Consumers, Habits};
pub(super) use self::content::Content;
pub(super) use self::origins::Origins;
pub use self::tally::{Interval, Tally};
use super::Endpoint;

/// Frames taken from one host before the others have their turn.
const BURST: usize = 64;

/// Hosts that one thread plays.
#[derive(Debug)]
pub(super) struct Hosts {
    /// In the order of their routers.
    ends: Vec<(RouterId, Endpoint)>,
    ready: OwnedFd,
}

impl Hosts {
    pub fn new(mut ends: Vec<(RouterId, Endpoint)>) -> io::Result<Self> {
        ends.sort_by_key(|end| end.0);
        let ready = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        for (at, (_, end)) in (0..).zip(&ends) {
            epoll::add(&ready, end, epoll::EventData::new_u64(at), epoll::EventFlags::IN)?;
        }
        Ok(Self { ends, ready })
    }

    fn at(&self, router: RouterId) -> Option<&Endpoint> {
        Some(&self.ends[self.ends.binary_search_by_key(&router, |end| end.0).ok()?].1)
    }

    /// A frame that the link does not take is lost like any other.
    fn send(&self, router: RouterId, frame: &[u8]) {
        _ = self.at(router).map(|end| end.send(frame));
    }

    /// Waits for packets, and handles those that have come. `None` stands for one that is
    /// malformed.
    fn receive(
        &self,
        patience: Duration,
        mut handle: impl FnMut(RouterId, Option<(LpFields, Packet<'_>)>),
    ) {
        // Unlike epoll's own, this timeout is not rounded up to a millisecond.
        let limit = Timespec::try_from(patience).ok();
        _ = poll(&mut [PollFd::new(&self.ready, PollFlags::IN)], limit.as_ref());
        let mut room = [MaybeUninit::uninit(); BURST];
        let Ok((events, _)) = epoll::wait(&self.ready, &mut room, Some(&Timespec::default()))
        else {
            return;
        };
        for &mut epoll::Event { data, .. } in events {
            let (router, end) = &self.ends[data.u64() as usize];
            for frame in (0..BURST).map_while(|_| end.receive()) {
                let packet = LpPacket::parse(&frame)
                    .and_then(|it| Ok((it.fields, Packet::parse(&it.fields, it.payload)?)));
                handle(*router, packet.ok());
            }
        }
    }
}
