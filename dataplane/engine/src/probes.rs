//! Single tables of an engine, for microbenchmarks. This is no part of the stable interface.

use cairn_tables::common_hash;
use cairn_wire::{Data, Interest, LpFields, Name};

use crate::neighbours::Probe;
use crate::store::{Newcomer, Search};
use crate::{Engine, Time};

/// Each includes the hashing of its name, and returns whether it has found or stored anything.
impl Engine {
    /// Stores a packet, and evicts another if need be.
    pub fn probe_storing(&mut self, data: &Data<'_>) -> bool {
        let hash = self.config.hasher.hash_at_once(data.name().as_bytes());
        self.store.insert(&mut self.names, Newcomer::of(data, hash, 1, Time(0)))
    }

    /// Looks in the store.
    pub fn probe_store(&mut self, interest: &Interest<'_>) -> bool {
        let prefix = interest.data_name().as_bytes();
        let found = if interest.can_be_prefix() {
            let mut search = Search { prefix, fresh_at: None, steps: usize::MAX };
            self.store.first_under(&mut search).unwrap_or_default()
        } else {
            let hash = self.config.hasher.hash_at_once(prefix);
            self.store.exact(&self.names, interest, hash, Time(0))
        };
        found.inspect(|&slot| self.store.touch(slot)).is_some()
    }

    /// Makes a PIT entry with its timer, finds it by name and removes it.
    pub fn probe_pending(&mut self, interest: &Interest<'_>) -> bool {
        self.take_in_hand(interest.data_name());
        let (name, hashes) = (interest.data_name().as_bytes(), (self.hash, &self.name));
        let slot = self.pit.insert(&mut self.names, interest, hashes, &LpFields::default());
        slot.inspect(|&slot| self.pit.schedule(slot));
        let found = self.pit.named(&self.names, name, self.hash).next().map(|(slot, _)| slot);
        found.inspect(|&slot| self.pit.remove(&mut self.names, slot)).is_some()
    }

    /// Looks in all neighbours' digests.
    pub fn probe_digests(&self, name: Name<'_>) -> bool {
        let probe = Probe::new(common_hash(name));
        let mut neighbours = self.shared.neighbours.iter();
        neighbours.any(|it| it.digests.nearest(&probe, 0, Time(0), |_| true).is_some())
    }

    /// Makes a digest of the store, and returns the bytes of its pages.
    pub fn probe_digesting(&mut self) -> usize {
        let (Some(exchange), Some(neighbours)) = (&mut self.exchange, &self.shared.neighbours)
        else {
            return 0;
        };
        let (sender, mut bytes) = (&mut exchange.sender, 0);
        while {
            sender.step(
                crate::neighbours::Held { memory: &neighbours.holdings, disk: None },
                Some(usize::MAX),
                Time(0),
                |page| bytes += page.len(),
            );
            !sender.is_waiting()
        } {}
        bytes
    }
}
