//! The first router's check of an Update.
//!
//! An Update holds a nonce that names the control process, the face and the time at which it was
//! given. So it is worthless on any other face or router, and after a few seconds, and no router
//! has to trust its own clock against a producer's.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use cairn_exchange::{decode, encode};
use cairn_tables::FaceId;
use cairn_trust::Certificate;
use cairn_wire::{Interest, NameBuf};
use serde::{Deserialize, Serialize};

use crate::update::{NONCE_LIFE, Update};
use crate::{Stamp, Verdict, owns};

/// A face may have so many signatures found wrong in one period, and then has no more checked.
const MAX_FORGERIES: u32 = 100;
const PERIOD: Duration = Duration::from_secs(1);

/// A producer on one of this router's faces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attachment {
    /// Where its Update came in.
    pub face: FaceId,
    /// Its Interests go by this router's routes, and not to that face.
    pub by_routes: bool,
    /// That of the Update.
    pub stamp: Stamp,
}

#[derive(Debug)]
pub(crate) struct Validator {
    anchors: Vec<Certificate>,
    epoch: u64,
    opened: Instant,
    forgeries: (Instant, HashMap<FaceId, u32>),
}

impl Validator {
    /// `epoch` must differ from that of every other validator, here or elsewhere.
    pub fn new(anchors: Vec<Certificate>, epoch: u64, now: Instant) -> Self {
        Self { anchors, epoch, opened: now, forgeries: (now, HashMap::new()) }
    }

    pub fn nonce(&self, face: FaceId, now: Instant) -> Vec<u8> {
        encode(&(self.epoch, face, now - self.opened))
    }

    fn is_good(&self, nonce: &[u8], face: FaceId, now: Instant) -> bool {
        decode(nonce).is_some_and(|(epoch, holder, issued): (u64, FaceId, Duration)| {
            let age = (now - self.opened).checked_sub(issued);
            (epoch, holder) == (self.epoch, face) && age.is_some_and(|age| age < NONCE_LIFE)
        })
    }

    /// The name that the Update is for, if its owner has sent it on this face just now.
    pub fn check(
        &mut self,
        interest: &Interest<'_>,
        face: FaceId,
        now: Instant,
    ) -> Result<(NameBuf, Attachment), Verdict> {
        let forbid = |why: &str| Verdict::Forbidden(why.into());
        let (update, signature, certificate) =
            Update::parse(interest).ok_or_else(|| forbid("the Update is malformed"))?;
        if self.anchors.is_empty() {
            return Err(forbid("the router trusts nobody; set `trust_anchors` under [greedy]"));
        }
        if !self.is_good(update.nonce, face, now) {
            return Err(Verdict::Failed("the nonce is too old, or was given to another".into()));
        }
        let signer = Certificate::from_packet(certificate);
        let signer = signer.map_err(|_| forbid("the certificate is malformed"))?;
        if !owns(signer.identity().as_name(), &update.name) {
            return Err(forbid("the name is not under the key's identity"));
        }
        if now >= self.forgeries.0 + PERIOD {
            self.forgeries = (now, HashMap::new());
        }
        let forgeries = self.forgeries.1.entry(face).or_default();
        if *forgeries >= MAX_FORGERIES {
            return Err(Verdict::Failed("this face has sent too many bad signatures".into()));
        }
        let vouches = |anchor: &Certificate| {
            anchor.wire() == signer.wire()
                || signer.signature().is_some_and(|it| anchor.has_signed(&it))
        };
        let fault = match self.anchors.iter().any(vouches) {
            false => "none of the router's trust anchors has issued the key",
            true if !signer.has_signed(&signature) => {
                "the signature is wrong, or the key has expired"
            }
            true => {
                let Update { name, stamp, by_routes, .. } = update;
                return Ok((name, Attachment { face, by_routes, stamp }));
            }
        };
        *forgeries += 1;
        Err(forbid(fault))
    }
}
