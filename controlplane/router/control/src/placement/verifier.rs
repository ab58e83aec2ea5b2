//! Checking producers' signatures before their packets are pinned or coded.
//!
//! An anchor may sign any name. Any other key needs a chain to one, and signs only under its
//! identity.

use std::collections::VecDeque;
use std::time::Instant;

use cairn_exchange::Port;
use cairn_trust::Certificate;
use cairn_wire::Data;

use crate::chains::{Chain, Chains, Ended, Trust};

const MAX_SIGNERS: usize = 1024;

pub(super) struct Verifier {
    anchors: Vec<Certificate>,
    /// Those whose chains have been followed, the latest first.
    signers: VecDeque<Certificate>,
    chains: Chains<()>,
    pub rejected: u64,
}

impl Verifier {
    /// `None` if there is no anchor, and so nothing to check against.
    pub fn new(anchors: &[Certificate]) -> Option<Self> {
        let (anchors, signers, chains) = (anchors.to_vec(), VecDeque::new(), Chains::default());
        (!anchors.is_empty()).then_some(Self { anchors, signers, chains, rejected: 0 })
    }

    /// Returns the packet if it is good. [`Self::on_data`] may return it later.
    pub fn check(&mut self, data: &Data<'_>, port: &mut dyn Port) -> Option<Vec<u8>> {
        // A combination has no producer. It comes only from a peer, which checks what it codes.
        if data.name().is_coded() || self.signers.iter().any(|it| it.vouches_for(data)) {
            return Some(data.wire().into());
        }
        let ended = self.chains.advance(
            Chain::new((), data.wire(), None),
            Trust::Hierarchy(&self.anchors),
            port,
        )?;
        self.judge(ended)
    }

    /// Returns the packets that a certificate has shown to be good.
    pub fn on_data(&mut self, data: &Data<'_>, port: &mut dyn Port) -> Vec<Vec<u8>> {
        let ended = self.chains.on_data(data, Trust::Hierarchy(&self.anchors), port);
        ended.into_iter().filter_map(|ended| self.judge(ended)).collect()
    }

    fn judge(&mut self, (chain, signer): Ended<()>) -> Option<Vec<u8>> {
        let is_good = signer.is_some_and(|signer| {
            let is_it = |known: &Certificate| known.wire() == signer.wire();
            if self.anchors.iter().any(is_it) {
                return true;
            }
            let is_its_name = Data::parse(&chain.packet).is_ok_and(|it| signer.vouches_for(&it));
            if !self.signers.iter().any(is_it) {
                self.signers.push_front(signer);
                self.signers.truncate(MAX_SIGNERS);
            }
            is_its_name
        });
        self.rejected += u64::from(!is_good);
        is_good.then_some(chain.packet)
    }

    /// Gives up on the certificates that have not come, and returns when to call again.
    pub fn expire(&mut self, now: Instant) -> Option<Instant> {
        self.rejected += self.chains.expire(now).len() as u64;
        self.chains.deadline()
    }
}

#[cfg(test)]
mod tests {
    use cairn_trust::Key;
    use cairn_wire::{DataBuilder, NameBuf};

    use super::*;

    #[test]
    fn only_a_key_with_a_chain_signs_and_only_under_its_identity() {
        let name = |uri: &str| uri.parse::<NameBuf>().unwrap();
        let root = Key::new(name("/org"), None).unwrap();
        let films = Key::new(name("/org/films"), Some(&root)).unwrap();
        let stranger = Key::new(name("/org/films"), None).unwrap();
        let mut verifier = Verifier::new(&[root.certificate().clone()]).unwrap();
        let mut passes = |key: &Key, uri: &str, spoil: bool| {
            let mut wire = key.sign(DataBuilder::new(name(uri).as_name(), b"content"));
            let at = wire.windows(7).position(|it| it == b"content").unwrap();
            wire[at] ^= u8::from(spoil);
            let (port, certificate) = (&mut Vec::new(), Data::parse(key.certificate().wire()));
            let at_once = verifier.check(&Data::parse(&wire).unwrap(), port);
            at_once
                .into_iter()
                .chain(verifier.on_data(&certificate.unwrap(), port))
                .any(|it| it == wire)
        };
        assert!(passes(&root, "/other/seg=0", false));
        assert!(passes(&films, "/org/films/a/seg=0", false));
        assert!(passes(&films, "/org/films/a/seg=1", false));
        assert!(!passes(&films, "/org/news/a/seg=0", false));
        assert!(!passes(&films, "/org/films/a/seg=2", true));
        assert!(!passes(&root, "/other/seg=1", true));
        assert!(!passes(&stranger, "/org/films/a/seg=3", false));
    }
}
