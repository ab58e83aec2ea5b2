//! Whose signature a control packet needs.

use std::collections::BTreeMap;

use cairn_trust::Certificate;
use cairn_wire::{Data, NameBuf};

use crate::{Map, router_prefix};

/// The controller's certificate, and those that it has issued to the routers of a map.
#[derive(Debug)]
pub struct Keyring {
    anchor: Certificate,
    /// By identity: the bytes that were advertised, and the certificate unless they are refused.
    routers: BTreeMap<NameBuf, (Vec<u8>, Option<Certificate>)>,
}

impl Keyring {
    /// Only the controller is known at first.
    pub fn new(anchor: Certificate) -> Self {
        Self { anchor, routers: BTreeMap::new() }
    }

    /// Checks the certificates that are new.
    pub fn follow(&mut self, map: &Map) {
        let mut before = std::mem::take(&mut self.routers);
        for advert in map.adverts() {
            let identity = router_prefix(&advert.router);
            let check = || {
                let certificate = Certificate::from_packet(&advert.certificate).ok();
                let is_good = |it: &Certificate| {
                    *it.identity() == identity && it.is_valid() && self.anchor.has_issued(it)
                };
                (advert.certificate.clone(), certificate.filter(is_good))
            };
            let known = before.remove(&identity).filter(|it| it.0 == advert.certificate);
            let entry = known.unwrap_or_else(check);
            self.routers.insert(identity, entry);
        }
    }

    /// Whether the controller has issued this router's key.
    pub fn knows(&self, router: &str) -> bool {
        self.routers.get(&router_prefix(router)).is_some_and(|it| it.1.is_some())
    }

    /// Whether the controller has signed the packet, or the router whose name it is under.
    pub fn accepts(&self, data: &Data<'_>) -> bool {
        let router = self.routers.get(&data.name().first(3).to_buf()).and_then(|it| it.1.as_ref());
        router.unwrap_or(&self.anchor).vouches_for(data)
    }
}
