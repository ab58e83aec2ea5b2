//! Single tables of an engine, for microbenchmarks. This is no part of the stable interface.

use cairn_tables::common_hash;
use cairn_wire::{Data, Interest, LpFields, Name};

use crate::neighbours::Probe;
use crate::{Engine, Time};

/// Each includes the hashing of its name, and returns whether it has found or stored anything.
impl Engine {
    /// Stores a packet, and evicts another if need be.
    pub fn probe_storing(&mut self, data: &Data<'_>) -> bool {
        self.name.fill(data.name());
        self.store.insert(data, &self.name, 1, false, Time(0))
    }

    /// Looks in the store.
    pub fn probe_store(&mut self, interest: &Interest<'_>) -> bool {
        self.name.fill(interest.data_name());
        let found = match interest.can_be_prefix() {
            true => self.store.longer(interest, &self.name, Time(0)),
            false => self.store.exact(interest, self.name.hash(), Time(0)),
        };
        found.inspect(|&slot| self.store.touch(slot)).is_some()
    }

    /// Makes a PIT entry with its timer, finds it by name and removes it.
    pub fn probe_pending(&mut self, interest: &Interest<'_>) -> bool {
        self.name.fill(interest.data_name());
        let (name, hash) = (interest.data_name().as_bytes(), self.name.hash());
        let slot = self.pit.insert(interest, hash, &LpFields::default());
        slot.inspect(|&slot| self.pit.schedule(slot));
        let found = self.pit.named(name, hash).next().map(|(slot, _)| slot);
        found.inspect(|&slot| self.pit.remove(slot)).is_some()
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
            sender
                .step(&neighbours.holdings, Some(usize::MAX), Time(0), |page| bytes += page.len());
            !sender.is_waiting()
        } {}
        bytes
    }
}
