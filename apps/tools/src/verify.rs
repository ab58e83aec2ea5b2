//! Checking a packet's signature against trust anchors.
//!
//! An anchor may sign any name and issue any certificate. Any other key signs and issues only under its
//! own identity.

use cairn_trust::Certificate;
use cairn_wire::{Data, Signature};
use sha2::{Digest, Sha256};

use crate::consumer::{Cause, Consumer, Failure};
use crate::naming::is_reserved;

const DIGEST_SIGNATURE: u64 = 0;
const MAX_CERTIFICATES: usize = 8;
const MAX_SIGNERS: usize = 256;

/// The digest that a packet has in place of a signature, once that has been found right.
pub(crate) fn digest<'a>(data: &Data<'a>) -> Result<Option<&'a [u8]>, Failure> {
    match Signature::of_data(data).filter(|it| it.kind == DIGEST_SIGNATURE) {
        Some(it) if Sha256::digest(it.covered[0])[..] != *it.value => {
            Cause::Invalid.with(format!("{} is damaged: its digest is wrong", data.name()))
        }
        found => Ok(found.map(|it| it.value)),
    }
}

impl Consumer {
    /// Without anchors, every packet passes.
    pub(crate) async fn verify(&self, data: &Data<'_>) -> Result<(), Failure> {
        let anchors = &self.settings.anchors;
        if anchors.is_empty() || self.signers.borrow().iter().any(|it| it.vouches_for(data)) {
            return Ok(());
        }
        let distrust =
            |why: String| Cause::Invalid.with(format!("{} is not trusted: {why}", data.name()));
        let mut chain = Vec::<Certificate>::new();
        loop {
            let signature =
                chain.last().map_or_else(|| Signature::of_data(data), Certificate::signature);
            let Some((signature, key)) = signature
                .and_then(|it| Some((it, it.key.filter(|_| it.kind != DIGEST_SIGNATURE)?)))
            else {
                return distrust("no key has signed it; publish it with --sign".into());
            };
            if anchors.iter().any(|anchor| anchor.has_signed(&signature)) {
                break;
            }
            if anchors.iter().any(|anchor| anchor.is_named_by(key)) {
                return distrust(format!(
                    "the signature by {key} is wrong, or that anchor has expired"
                ));
            }
            if chain.iter().any(|it| it.is_named_by(key))
                || chain.len() == MAX_CERTIFICATES
                || is_reserved(key)
                || key.is_empty()
            {
                return distrust(format!("its keys lead to {key}, which is no anchor"));
            }
            let Some(wire) = self.packet(&key.to_buf(), None, true).await else {
                return Cause::Silence.with(format!(
                    "{} cannot be verified: nobody has the certificate of {key}",
                    data.name()
                ));
            };
            let fits = |next: &Certificate| {
                chain.last().map_or_else(|| next.vouches_for(data), |last| next.has_issued(last))
            };
            match Certificate::from_packet(&wire).ok().filter(fits) {
                Some(next) => chain.push(next),
                None => {
                    return distrust(format!(
                        "the signature by {key} is wrong, or that key has expired or may not sign this name"
                    ));
                }
            }
        }
        let mut signers = self.signers.borrow_mut();
        chain.into_iter().take(1).for_each(|signer| signers.push_front(signer));
        signers.truncate(MAX_SIGNERS);
        Ok(())
    }
}
