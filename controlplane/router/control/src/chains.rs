//! Finding the chain of certificates from a packet's key to a trust anchor.

use std::time::{Duration, Instant};

use cairn_exchange::Port;
use cairn_tables::FaceId;
use cairn_trust::Certificate;
use cairn_trust::schema::{Ruling, Schema};
use cairn_wire::{Data, Interest, InterestBuilder, NameBuf, Signature};

const MAX_CHAINS: usize = 64;
const MAX_CERTIFICATES: usize = 8;
const PATIENCE: Duration = Duration::from_secs(2);

/// Which key may sign what.
#[derive(Clone, Copy)]
pub(crate) enum Trust<'a> {
    /// These are the anchors, and each certificate is named under its issuer's identity.
    Hierarchy(&'a [Certificate]),
    Schema(&'a Schema),
}

/// A signed packet, and the certificates that have come for it, the signer's first.
pub(crate) struct Chain<T> {
    /// What depends on it.
    pub subject: T,
    pub packet: Vec<u8>,
    /// Who is asked for certificates, beside the routes.
    sender: Option<FaceId>,
    certificates: Vec<Certificate>,
    deadline: Instant,
}

impl<T> Chain<T> {
    /// `packet` is an Interest or Data.
    pub fn new(subject: T, packet: &[u8], sender: Option<FaceId>) -> Self {
        let deadline = Instant::now() + PATIENCE;
        Self { subject, packet: packet.into(), sender, certificates: Vec::new(), deadline }
    }

    pub fn signature(&self) -> Option<Signature<'_>> {
        match Interest::parse(&self.packet) {
            Ok(interest) => Signature::of_interest(&interest),
            Err(_) => Signature::of_data(&Data::parse(&self.packet).ok()?),
        }
    }

    fn is_continued_by(&self, next: &Certificate, trust: Trust<'_>) -> bool {
        match self.certificates.last() {
            Some(last) if matches!(trust, Trust::Hierarchy(_)) => next.has_issued(last),
            Some(last) => last.signature().is_some_and(|signature| next.has_signed(&signature)),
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
pub(crate) type Ended<T> = (Chain<T>, Option<Certificate>);

pub(crate) struct Chains<T>(Vec<Chain<T>>);

impl<T> Default for Chains<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Chains<T> {
    pub fn is_full(&self) -> bool {
        self.0.len() >= MAX_CHAINS
    }

    /// Ends the chain, or asks for its next certificate.
    pub fn advance(
        &mut self,
        chain: Chain<T>,
        trust: Trust<'_>,
        port: &mut dyn Port,
    ) -> Option<Ended<T>> {
        let last = chain.certificates.last().map_or(&chain.packet[..], Certificate::wire);
        let anchors = match trust {
            Trust::Hierarchy(anchors) => anchors,
            Trust::Schema(schema) if schema.judge(last) == Ruling::DependsOnKey => &schema.anchors,
            Trust::Schema(_) => return Some((chain, None)),
        };
        if let Some(anchor) = anchors.iter().find(|anchor| chain.is_continued_by(anchor, trust)) {
            let signer = chain.certificates.first().unwrap_or(anchor).clone();
            return Some((chain, Some(signer)));
        }
        let hopeful = |wanted: &NameBuf| {
            let mut known = anchors.iter().chain(&chain.certificates);
            !known.any(|known| known.is_named_by(wanted.as_name())) && !wanted.as_name().is_empty()
        };
        let has_room = !self.is_full() && chain.certificates.len() < MAX_CERTIFICATES;
        let Some(wanted) = chain.wanted().filter(|wanted| has_room && hopeful(wanted)) else {
            return Some((chain, None));
        };
        let interest = InterestBuilder::new(wanted.as_name()).can_be_prefix(true);
        let interest = interest.lifetime_ms(PATIENCE.as_millis() as u64);
        port.express(interest, None);
        chain.sender.inspect(|&sender| port.express(interest, Some(sender)));
        self.0.push(chain);
        None
    }

    pub fn on_data(
        &mut self,
        data: &Data<'_>,
        trust: Trust<'_>,
        port: &mut dyn Port,
    ) -> Vec<Ended<T>> {
        let Ok(next) = Certificate::from_packet(data.wire()) else { return Vec::new() };
        let continued: Vec<_> =
            self.0.extract_if(.., |chain| chain.is_continued_by(&next, trust)).collect();
        let advance = |mut chain: Chain<T>| {
            chain.certificates.push(next.clone());
            self.advance(chain, trust, port)
        };
        continued.into_iter().filter_map(advance).collect()
    }

    pub fn expire(&mut self, now: Instant) -> Vec<Chain<T>> {
        self.0.extract_if(.., |chain| chain.deadline <= now).collect()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0.iter().map(|chain| chain.deadline).min()
    }
}
