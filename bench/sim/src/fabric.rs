//! A scenario's map as faces and one-way channels. All runs of a sweep share it.

use std::time::Duration;

use cairn_model::{RouterId, Scenario};
use cairn_tables::FaceId;

pub(crate) const CLIENT: FaceId = FaceId(1);
pub(crate) const ORIGIN: FaceId = FaceId(2);
/// A router's faces from this one on lead to its neighbours, in their order.
pub(crate) const FIRST_PEER: FaceId = FaceId(3);

pub(crate) const NS_PER_MS: f64 = 1e6;

/// One direction of a link.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Channel {
    /// The router at the far end, and its face there. An origin has no face.
    pub to: RouterId,
    pub face: Option<FaceId>,
    /// `None` between a router and its origin.
    pub link: Option<usize>,
    pub cost: f64,
    pub delay_ns: u64,
    pub jitter_ns: u64,
    /// The longest wait for it.
    pub queue_ns: u64,
    pub ns_per_byte: f64,
    pub loss: f64,
}

#[derive(Debug)]
pub(crate) struct Fabric {
    /// For each router: from its origin, to its origin, and to each neighbour.
    pub channels: Vec<Channel>,
    first_channel: Vec<usize>,
    pub timeout_ms: u32,
    pub detour_timeout: Duration,
}

impl Fabric {
    pub fn new(scenario: &Scenario) -> Self {
        let (topology, settings) = (scenario.topology(), scenario.simulation());
        let ns = |ms: f64| (ms * NS_PER_MS).round() as u64;
        let (mut channels, mut first_channel) = (Vec::new(), Vec::new());
        let origin_delay_ns = ns(settings.origin_delay_ms.unwrap_or(scenario.origin_cost()));
        for router in topology.routers() {
            first_channel.push(channels.len());
            channels.extend([Some(ORIGIN), None].map(|face| Channel {
                to: router,
                face,
                link: None,
                cost: scenario.origin_cost(),
                delay_ns: origin_delay_ns,
                jitter_ns: 0,
                queue_ns: 0,
                ns_per_byte: 0.0,
                loss: 0.0,
            }));
            channels.extend(topology.neighbours(router).map(|(to, index)| {
                let link = &topology.links()[index];
                let mbps = link.medium.bandwidth_mbps.or(settings.bandwidth_mbps);
                let queue_ms = mbps.and_then(|it| link.medium.queue_ms(settings.chunk_bytes, it));
                Channel {
                    to,
                    face: Some(face_on(scenario, to, index)),
                    link: Some(index),
                    cost: link.cost,
                    delay_ns: ns(link
                        .medium
                        .delay_ms
                        .or(settings.delay_ms)
                        .unwrap_or(link.cost_as_delay())),
                    jitter_ns: ns(link.medium.jitter_ms.unwrap_or(0.0)),
                    queue_ns: ns(queue_ms.unwrap_or(settings.queue_ms)),
                    ns_per_byte: mbps.map_or(0.0, |mbps| 8000.0 / mbps),
                    loss: link.medium.loss.unwrap_or(settings.loss),
                }
            }));
        }
        let mut this =
            Self { channels, first_channel, timeout_ms: 0, detour_timeout: Duration::ZERO };
        // No path is much longer than the two ways between its ends and the first router.
        let round_trip_ms = 4.0 * this.longest_ns_to_first_router(scenario) / NS_PER_MS;
        // Hash routing has half an Interest's lifetime for two such trips and the origin's link.
        let patience_ms = 4.0 * round_trip_ms + 5.0 * origin_delay_ns as f64 / NS_PER_MS;
        this.timeout_ms = settings.timeout_ms.unwrap_or(patience_ms.clamp(1e3, 3.6e6) as u32);
        let detour_ms = (1.1 * round_trip_ms).clamp(100.0, 60_000.0) as u32;
        this.detour_timeout =
            Duration::from_millis(settings.detour_timeout_ms.unwrap_or(detour_ms).into());
        this
    }

    fn longest_ns_to_first_router(&self, scenario: &Scenario) -> f64 {
        let topology = scenario.topology();
        let Some(first) = topology.routers().next() else { return 0.0 };
        let (links, bytes) =
            (topology.links_towards(first, |_| true), scenario.simulation().chunk_bytes);
        let onward = |router: RouterId| {
            let face = face_on(scenario, router, links[router.index()]?);
            Some(&self.channels[self.channel(router, face)])
        };
        let path = |router| std::iter::successors(onward(router), |channel| onward(channel.to));
        let time =
            |it: &Channel| (it.delay_ns + it.jitter_ns) as f64 + it.ns_per_byte * f64::from(bytes);
        topology.routers().map(|router| path(router).map(time).sum()).fold(0.0, f64::max)
    }

    /// The channel out of a router's face to its origin or to a peer.
    #[inline]
    pub fn channel(&self, router: RouterId, face: FaceId) -> usize {
        self.first_channel[router.index()] + (face.0 - CLIENT.0) as usize
    }

    /// The other direction of a channel between routers.
    pub fn opposite(&self, channel: usize) -> usize {
        let Channel { to, face, .. } = self.channels[channel];
        face.map_or(channel, |face| self.channel(to, face))
    }

    #[inline]
    pub fn channel_from_origin(&self, router: RouterId) -> usize {
        self.first_channel[router.index()]
    }
}

/// The face that `router` has on one of its links.
pub(crate) fn face_on(scenario: &Scenario, router: RouterId, link: usize) -> FaceId {
    let place = scenario.topology().neighbours(router).position(|(_, index)| index == link);
    FaceId(FIRST_PEER.0 + place.unwrap_or_default() as u32)
}
