//! One thread that plays every origin.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::JoinHandle;
use std::time::Duration;

use cairn_model::RouterId;
use cairn_wire::{Interest, LpFields, NackReason, Packet};

use super::content::answer;
use super::{Content, Hosts};

/// How soon the thread notices that it is to stop.
const NAP: Duration = Duration::from_millis(50);

#[derive(Debug, Default)]
struct Shared {
    stop: AtomicBool,
    fill_chunks: AtomicU64,
}

#[derive(Debug)]
pub(in crate::lab) struct Origins {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Origins {
    pub fn start(hosts: Hosts, content: Arc<Content>) -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let own = shared.clone();
        let thread = std::thread::Builder::new().name("origins".into()).spawn(move || {
            while !own.stop.load(Relaxed) {
                hosts.receive(NAP, |router, packet| {
                    if let Some((fields, Packet::Interest(interest))) = packet {
                        hosts.send(router, &own.answer(&content, router, &fields, &interest));
                    }
                });
            }
        })?;
        Ok(Self { shared, thread: Some(thread) })
    }

    pub fn fill_chunks(&self) -> u64 {
        self.shared.fill_chunks.load(Relaxed)
    }
}

impl Shared {
    fn answer(
        &self,
        content: &Content,
        router: RouterId,
        asked: &LpFields,
        interest: &Interest<'_>,
    ) -> Vec<u8> {
        let own = interest.data_name();
        let prefix = interest.can_be_prefix().then_some(own);
        let first = prefix.map(|prefix| match content.find(prefix) {
            Some(object) => content.chunk_name(object, 0),
            None => prefix.to_buf().with_segment(0),
        });
        let is_here =
            |object| content.scenario.catalogue().origin(object).is_none_or(|it| it == router);
        if let Some(object) =
            prefix.and_then(|it| content.described_by(it)).filter(|&it| is_here(it))
        {
            return answer(asked, &content.metadata(object));
        }
        let has = |name| {
            content.object_of(name).is_some_and(|it| is_here(it) && content.is_served(it, name))
        };
        let mut names = [own].into_iter().chain(first.as_ref().map(|it| it.as_name()));
        let Some(name) = names.find(|&name| has(name)) else {
            let mut refusal = LpFields::default();
            (refusal.pit_token, refusal.nack) = (asked.pit_token, Some(NackReason::NoRoute));
            return refusal.wrap(interest.wire());
        };
        if !content.claims.charge(name, interest.nonce(), router) {
            self.fill_chunks.fetch_add(1, Relaxed);
        }
        content.chunks_sent.fetch_add(1, Relaxed);
        answer(asked, &content.packet(name))
    }
}

impl Drop for Origins {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        _ = self.thread.take().map(JoinHandle::join);
    }
}
