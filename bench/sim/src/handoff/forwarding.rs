//! Interest forwarding (Kim et al., as section 5.4 of the thesis describes it).
//!
//! An end keeps the name of its first router. It warns a router before it leaves, and that keeps
//! its Interests. From the next router it sends a virtual Interest to the last, which turns the
//! routes on its way. The warning always comes in time, and the virtual Interest is never lost.

use cairn_exchange::Port;
use cairn_model::RouterId;
use cairn_tables::FaceId;
use cairn_wire::{Interest, InterestBuilder, NameBuf};

use super::network::{Event, Network};
use crate::SimError;

/// A virtual Interest, as it comes to a router.
#[derive(Clone, Debug)]
pub(super) struct Virtual {
    pub prefix: NameBuf,
    pub from: FaceId,
    pub last: RouterId,
}

impl Network<'_> {
    pub(super) fn warn(&mut self, router: RouterId, prefix: &NameBuf) -> Result<(), SimError> {
        self.route(router, prefix, FaceId::CONTROL)
    }

    pub(super) fn on_virtual(&mut self, router: RouterId, it: Virtual) -> Result<(), SimError> {
        self.route(router, &it.prefix, it.from)?;
        if let Some(channel) = self.channel_towards(router, it.last) {
            let from = channel.face.unwrap_or(FaceId::CONTROL);
            self.wires.after(channel.delay_ns, Event::Virtual(channel.to, Virtual { from, ..it }));
            return Ok(());
        }
        let kept = &mut self.node(router)?.kept;
        let is_its = |wire: &mut Vec<u8>| {
            Interest::parse(wire)
                .is_ok_and(|kept| kept.name().strip_prefix(it.prefix.as_name()).is_some())
        };
        for wire in Vec::from_iter(kept.extract_if(.., is_its)) {
            let Ok(kept) = Interest::parse(&wire) else { continue };
            // Its way through the control face is no hop.
            let hop_limit = kept.hop_limit().map_or(u8::MAX, |limit| limit.saturating_add(1));
            let interest = InterestBuilder::new(kept.name()).hop_limit(hop_limit);
            self.wires.door(router, FaceId::CONTROL).express(interest, None);
        }
        Ok(())
    }
}
