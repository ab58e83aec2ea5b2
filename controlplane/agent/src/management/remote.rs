//! Registration from another host: finding the chain from its key to a trust anchor.

use std::time::{Duration, Instant};

use cairn_trust::Certificate;
use cairn_wire::{Data, Interest, InterestBuilder, NameBuf, Signature};

use super::Command;
use crate::face::ControlFace;

const MAX_CHAINS: usize = 64;
const MAX_CERTIFICATES: usize = 8;
const PATIENCE: Duration = Duration::from_secs(2);

/// A command, and the certificates that have come for it, the signer's first.
pub(super) struct Chain {
    pub command: Command,
    interest: Vec<u8>,
    certificates: Vec<Certificate>,
    deadline: Instant,
}

impl Chain {
    pub fn new(command: Command, interest: &Interest<'_>) -> Self {
        let deadline = Instant::now() + PATIENCE;
        Self { command, interest: interest.wire().into(), certificates: Vec::new(), deadline }
    }

    pub fn signature(&self) -> Option<Signature<'_>> {
        Signature::of_interest(&Interest::parse(&self.interest).ok()?)
    }

    fn is_continued_by(&self, next: &Certificate) -> bool {
        match self.certificates.last() {
            Some(last) => next.has_issued(last),
            None => self.signature().is_some_and(|signature| next.has_signed(&signature)),
        }
    }

    fn wanted(&self) -> Option<NameBuf> {
        let signature =
            self.certificates.last().map_or_else(|| self.signature(), Certificate::signature);
        Some(signature?.key?.to_buf())
    }
}

/// A chain that has ended, with the signer's certificate if that was at a trust anchor.
pub(super) type Ended = (Chain, Option<Certificate>);

#[derive(Default)]
pub(super) struct Chains(Vec<Chain>);

impl Chains {
    /// Ends the chain, or asks for its next certificate, by its route and of the host itself.
    pub fn advance(
        &mut self,
        chain: Chain,
        anchors: &[Certificate],
        face: &mut ControlFace,
    ) -> Option<Ended> {
        if let Some(anchor) = anchors.iter().find(|anchor| chain.is_continued_by(anchor)) {
            let signer = chain.certificates.first().unwrap_or(anchor).clone();
            return Some((chain, Some(signer)));
        }
        let hopeful = |wanted: &NameBuf| {
            let mut known = anchors.iter().chain(&chain.certificates);
            !known.any(|known| known.is_named_by(wanted.as_name())) && !wanted.as_name().is_empty()
        };
        let has_room = self.0.len() < MAX_CHAINS && chain.certificates.len() < MAX_CERTIFICATES;
        let Some(wanted) = chain.wanted().filter(|wanted| has_room && hopeful(wanted)) else {
            return Some((chain, None));
        };
        let interest = InterestBuilder::new(wanted.as_name()).can_be_prefix(true);
        let interest = interest.lifetime_ms(PATIENCE.as_millis() as u64);
        face.express(interest);
        face.express_on(chain.command.face, interest);
        self.0.push(chain);
        None
    }

    pub fn on_data(
        &mut self,
        data: &Data<'_>,
        anchors: &[Certificate],
        face: &mut ControlFace,
    ) -> Vec<Ended> {
        let Ok(next) = Certificate::from_packet(data.wire()) else { return Vec::new() };
        let continued: Vec<_> =
            self.0.extract_if(.., |chain| chain.is_continued_by(&next)).collect();
        let advance = |mut chain: Chain| {
            chain.certificates.push(next.clone());
            self.advance(chain, anchors, face)
        };
        continued.into_iter().filter_map(advance).collect()
    }

    pub fn expire(&mut self, now: Instant) -> Vec<Ended> {
        self.0.extract_if(.., |chain| chain.deadline <= now).map(|chain| (chain, None)).collect()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0.iter().map(|chain| chain.deadline).min()
    }
}
