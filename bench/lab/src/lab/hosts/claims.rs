//! Which consumers were served by an origin. Data does not say, so origins tell of their answers.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use cairn_model::RouterId;
use cairn_tables::common_hash;
use cairn_wire::{Name, Nonce};

/// For one name. Older ones have long arrived.
const ANSWERS_KEPT: usize = 16;

/// A consumer that waits.
#[derive(Debug)]
struct Claim {
    client: RouterId,
    nonce: Nonce,
    since: Instant,
    from_origin: bool,
}

#[derive(Debug, Default)]
struct Wanted {
    /// The oldest first.
    claims: Vec<Claim>,
    /// When origins have answered, and at which routers.
    answers: VecDeque<(Instant, RouterId)>,
}

#[derive(Debug)]
pub(in crate::lab) struct Claims {
    /// By the hash of the name.
    wanted: Mutex<HashMap<u64, Wanted>>,
    /// From an origin's router to a client's.
    delays: HashMap<[RouterId; 2], Duration>,
}

impl Claims {
    pub fn new(delays: HashMap<[RouterId; 2], Duration>) -> Self {
        Self { wanted: Mutex::default(), delays }
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<u64, Wanted>> {
        self.wanted.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A consumer is about to ask, or to ask again.
    pub fn claim(&self, name: Name<'_>, client: RouterId, nonce: Nonce) {
        let mut all = self.lock();
        let claims = &mut all.entry(common_hash(name)).or_default().claims;
        match claims.iter_mut().find(|claim| claim.client == client) {
            Some(claim) => claim.nonce = nonce,
            None => claims.push(Claim { client, nonce, since: Instant::now(), from_origin: false }),
        }
    }

    /// Puts the answer of the origin at `router` down to one consumer. Returns whether any was
    /// waiting for it.
    pub fn charge(&self, name: Name<'_>, nonce: Option<Nonce>, router: RouterId) -> bool {
        let mut all = self.lock();
        let Some(Wanted { claims, answers }) = all.get_mut(&common_hash(name)) else {
            return false;
        };
        answers.truncate(ANSWERS_KEPT);
        answers.push_front((Instant::now(), router));
        // A router that gives up a detour draws a new nonce.
        let likeliest =
            claims.iter_mut().min_by_key(|it| (Some(it.nonce) != nonce, it.from_origin));
        likeliest.map(|claim| claim.from_origin = true).is_some()
    }

    /// A consumer waits no longer. Returns whether an origin has answered for it. If requests
    /// `overlap`, one answer serves everybody who was waiting when it could have reached them.
    pub fn release(&self, name: Name<'_>, client: RouterId, overlap: bool) -> bool {
        let (mut all, hash) = (self.lock(), common_hash(name));
        let Some(Wanted { claims, answers }) = all.get_mut(&hash) else { return false };
        let Some(claim) = claims.extract_if(.., |it| it.client == client).next() else {
            return false;
        };
        let was_shared = |&(at, router): &(Instant, RouterId)| {
            let delay = self.delays.get(&[router, client]);
            delay.is_some_and(|&delay| (claim.since..=Instant::now()).contains(&(at + delay)))
        };
        let from_origin = claim.from_origin || overlap && answers.iter().any(was_shared);
        if claims.is_empty() {
            all.remove(&hash);
        }
        from_origin
    }
}
