//! Copying out what the store has under a prefix, a little at a time.

#![allow(missing_docs, reason = "it is hidden, and the names say the rest")]

use cairn_wire::{Data, MAX_PACKET, Name, NameBuf};

use crate::containers::Slot;
use crate::store::name_of;
use crate::{DiskCopy, Engine};

/// No more slots than this are checked in one call.
const MAX_CHECKS: Slot = 128;
const MAX_PACKETS: usize = 8192;
const MAX_BYTES: usize = 512 << 10;

/// All but the name of a stored packet.
#[derive(Clone, Copy, Debug, Default)]
pub struct ListedPacket {
    pub bytes: usize,
    pub is_pinned: bool,
    pub is_in_memory: bool,
    /// What the disk has of its name.
    pub on_disk: Option<DiskCopy>,
    pub final_segment: Option<u64>,
}

/// An order to list one engine's packets. Whoever gave it empties it whenever it comes back.
#[derive(Debug)]
pub struct Listing {
    prefix: NameBuf,
    cursor: Slot,
    /// Each with the end of its name in `names`.
    packets: Vec<(ListedPacket, usize)>,
    names: Vec<u8>,
}

impl Listing {
    pub fn new(prefix: NameBuf) -> Self {
        let (packets, names) = (Vec::with_capacity(MAX_PACKETS), Vec::with_capacity(MAX_BYTES));
        Self { prefix, cursor: 0, packets, names }
    }

    /// Whether an engine that has returned it has more.
    pub fn is_unfinished(&self) -> bool {
        self.cursor > 0
    }

    pub fn take(&mut self, mut each: impl FnMut(Name<'_>, ListedPacket)) {
        let mut start = 0;
        for (packet, end) in self.packets.drain(..) {
            each(Name::known(&self.names[std::mem::replace(&mut start, end)..end]), packet);
        }
        self.names.clear();
    }
}

impl Engine {
    /// Does a bounded part of the work. Returns whether the order is to go back, finished or full.
    #[doc(hidden)]
    pub fn list(&self, order: &mut Listing) -> bool {
        let end = self.store.reach().min(order.cursor + MAX_CHECKS);
        for slot in (order.cursor..end).filter(|&slot| self.store.is_in_use(slot)) {
            if order.packets.len() == MAX_PACKETS || order.names.len() + MAX_PACKET > MAX_BYTES {
                order.cursor = slot;
                return true;
            }
            let packet = self.store.packet(slot);
            if name_of(packet).starts_with(order.prefix.as_name().as_bytes())
                && let Ok(data) = Data::parse(packet)
            {
                order.names.extend_from_slice(data.name().as_bytes());
                let listed = ListedPacket {
                    bytes: packet.len(),
                    is_pinned: self.store.is_pinned(slot),
                    is_in_memory: true,
                    on_disk: self.store.on_disk(data.name(), 0),
                    final_segment: data.final_segment(),
                };
                order.packets.push((listed, order.names.len()));
            }
        }
        order.cursor = if end >= self.store.reach() { 0 } else { end };
        !order.is_unfinished()
    }
}
