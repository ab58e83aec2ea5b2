//! Asking many routers for a report.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::{Duration, Instant};

use cairn_exchange::{Topic, decode, next_version};
use serde::de::DeserializeOwned;

use crate::service::Service;

/// The routers that are asked at once. One that takes longer than a turn makes room for the next.
const AT_ONCE: usize = 16;
const TURN: Duration = Duration::from_millis(300);
/// The rest are given up once no segment of any report has come for this long.
const PATIENCE: Duration = Duration::from_secs(4);

/// The version of each router's last report. An older one is a replay.
#[derive(Default)]
pub(crate) struct Survey(HashMap<Topic, u64>);

impl Survey {
    /// What those routers answer that are still on the map.
    pub fn ask<T: DeserializeOwned>(
        &mut self,
        service: &mut Service<'_>,
        topic: fn(String) -> Topic,
        routers: impl IntoIterator<Item = String>,
    ) -> anyhow::Result<BTreeMap<String, T>> {
        let (mut unasked, mut answers) = (VecDeque::from_iter(routers), BTreeMap::new());
        let (mut open, mut deadline) =
            (BTreeMap::<Topic, (String, Instant)>::new(), Instant::now());
        let (mut shape, mut segments, mut next_look) = (service.shape, 0, Instant::now());
        loop {
            let now = Instant::now();
            while open.values().filter(|it| now < it.1).count() < AT_ONCE
                && let Some(router) = unasked.pop_front()
            {
                let topic = topic(router.clone());
                // Without an answer the version is forgotten, as the router's clock may have gone
                // back. Any low number will do then that the last controller did not use.
                let after = self.0.remove(&topic).unwrap_or(next_version(0) % 1_000_000_000);
                service.follower.ask(topic.clone(), after);
                open.insert(topic, (router, now + TURN));
                deadline = now + PATIENCE;
            }
            if std::mem::replace(&mut shape, service.shape) != shape {
                open.retain(|_, (router, _)| service.routers().any(|it| it.0 == router));
            }
            if next_look <= now {
                let arrived = open.keys().map(|topic| service.follower.segments_of(topic)).sum();
                // A router that begins its report again and again does not keep the others waiting.
                if arrived > segments {
                    (segments, deadline) = (arrived, now + PATIENCE);
                }
                next_look = now + TURN;
            }
            if unasked.is_empty() && (open.is_empty() || deadline <= now) {
                service.follower.retain(|it| !matches!(it, Topic::Demand(_) | Topic::Progress(_)));
                return Ok(answers);
            }
            if let Some(edition) = service.turn(now + TURN)?
                && let Some((router, _)) = open.remove(&edition.topic)
            {
                answers.extend(decode(&edition.bytes).map(|answer| (router, answer)));
                self.0.insert(edition.topic, edition.version);
                (segments, deadline) = (0, Instant::now() + PATIENCE);
            }
        }
    }
}
