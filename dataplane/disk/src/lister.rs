//! Reading the names on the disk, on a thread of the caller's.

use std::io;
use std::ops::ControlFlow;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use cairn_engine::{DiskCopy, ListedPacket};
use cairn_wire::{Data, MAX_PACKET, Name};

use crate::scan::Scanner;
use crate::tier::Order;
use crate::{DiskTier, Shared};

const PATIENCE: Duration = Duration::from_secs(10);

/// A way to list the disk's packets.
#[derive(Clone, Debug)]
pub struct Lister {
    shared: Arc<Shared>,
    orders: mpsc::Sender<Order>,
}

impl DiskTier {
    pub fn lister(&self) -> Lister {
        Lister { shared: self.shared.clone(), orders: self.orders.clone() }
    }
}

impl Lister {
    fn ask<T>(&self, order: fn(mpsc::Sender<T>) -> Order) -> io::Result<T> {
        let (sender, answer) = mpsc::channel();
        _ = self.orders.send(order(sender));
        self.shared.ring();
        answer.recv_timeout(PATIENCE).map_err(|_| io::Error::other("the disk does not answer"))
    }

    /// Visits each packet under a prefix. The disk lists no FinalBlockId, so `visit` gets a function
    /// that reads it from the packet.
    pub fn list(
        &self,
        prefix: Name<'_>,
        mut visit: impl FnMut(
            Name<'_>,
            ListedPacket,
            &mut dyn FnMut() -> Option<u64>,
        ) -> ControlFlow<()>,
    ) -> io::Result<()> {
        self.ask(Order::Flush)?;
        let ((folder, segments), mut lists, mut reader) =
            (self.ask(Order::Segments)?, Scanner::new()?, Scanner::new()?);
        _ = segments.iter().try_for_each(|(segment, len)| {
            lists.listings(&folder, (segment, *len), |listings| {
                let meant = listings.iter().filter(|it| it.name.strip_prefix(prefix).is_some());
                meant.filter(|it| it.kind.is_packet()).try_for_each(|it| {
                    let place = self.shared.find(self.shared.key(it.name));
                    let Some(place) = place.filter(|at| at.position == segment.base + it.offset)
                    else {
                        return ControlFlow::Continue(());
                    };
                    let mut read = || {
                        let (file, mut last) = (&segment.data.get()?.file, None);
                        let record = (it.offset..it.offset + 1, MAX_PACKET);
                        _ = reader.records((file, segment.name.salt), record, |_, record| {
                            last =
                                Data::parse(record.payload).ok().and_then(|it| it.final_segment());
                            ControlFlow::Break(())
                        });
                        last
                    };
                    let copy =
                        if place.is_pinned() { DiskCopy::Pinned } else { DiskCopy::Unpinned };
                    let packet =
                        ListedPacket { bytes: it.len, on_disk: Some(copy), ..Default::default() };
                    visit(it.name, packet, &mut read)
                })
            })
        });
        Ok(())
    }
}
