//! What a scenario says of its links, and what follows for those who wait at their ends.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Result, ensure};
use cairn_input::InputError;
use cairn_model::{RouterId, Scenario, Topology};
use cairn_tables::{Discipline, Shaping};

/// The most content that leaves room in a packet for any usual name.
const MAX_CONTENT: u32 = 8192;
/// What an Ethernet frame has room for beside the name, the signature and the link's header.
const CONTENT_PER_FRAME: usize = 1200;
/// On lossy links, no more than this fraction of chunks is given up for bad luck alone.
const BAD_LUCK: f64 = 1e-9;

/// The content of a chunk. A scenario's larger ones are scaled down, and its bandwidths with them.
pub(crate) fn content_bytes(scenario: &Scenario) -> usize {
    scenario.simulation().chunk_bytes.min(MAX_CONTENT) as usize
}

pub(super) fn frames_per_chunk(scenario: &Scenario) -> usize {
    content_bytes(scenario).div_ceil(CONTENT_PER_FRAME)
}

/// Unlike the simulator, a lab takes a cost for a delay only if it is told to.
fn delay_of(scenario: &Scenario, cost: f64) -> f64 {
    if scenario.simulation().lab.cost_is_delay { cost } else { 0.0 }
}

fn origin_round_trip_ms(scenario: &Scenario) -> f64 {
    2.0 * scenario
        .simulation()
        .origin_delay_ms
        .unwrap_or(delay_of(scenario, scenario.origin_cost()))
}

fn checked(scenario: &Scenario, shaping: Shaping) -> Result<Shaping> {
    let (range, fix) = (Shaping::MILLISECONDS, "a lab's delays and queues are at most a minute");
    let error = InputError::new(scenario.path(), None, format!("{fix}; shorten them"));
    ensure!(range.contains(&shaping.delay_ms) && range.contains(&shaping.queue_ms), error);
    Ok(shaping)
}

/// For each link, in either direction.
pub(super) fn shapings(scenario: &Scenario) -> Result<Vec<Shaping>> {
    let settings = scenario.simulation();
    let scale = content_bytes(scenario) as f64 / f64::from(settings.chunk_bytes);
    let queue = if settings.lab.red { Discipline::Red } else { Discipline::DropTail };
    let shapings = scenario.topology().links().iter().map(|link| {
        let mut it = Shaping::default();
        it.delay_ms = link
            .medium
            .delay_ms
            .or(settings.delay_ms)
            .unwrap_or(delay_of(scenario, link.cost_as_delay()));
        it.loss = link.medium.loss.unwrap_or(settings.loss);
        it.bandwidth_mbps = (link.medium.bandwidth_mbps.or(settings.bandwidth_mbps)).map(|mbps| {
            (scale * mbps).clamp(*Shaping::BANDWIDTHS.start(), *Shaping::BANDWIDTHS.end())
        });
        let mbps = link.medium.bandwidth_mbps.or(settings.bandwidth_mbps);
        let own = mbps.and_then(|mbps| link.medium.queue_ms(settings.chunk_bytes, mbps));
        let own = own.map(|ms| ms.min(*Shaping::MILLISECONDS.end()));
        (it.queue, it.queue_ms) = (queue, own.unwrap_or(settings.queue_ms));
        checked(scenario, it)
    });
    shapings.collect()
}

/// Of a router's face to its origin, which has the delay of both directions.
pub(super) fn origin_shaping(scenario: &Scenario) -> Result<Shaping> {
    let mut it = Shaping::default();
    it.delay_ms = origin_round_trip_ms(scenario);
    checked(scenario, it)
}

/// The indices of the links from a router to where the `ways` lead.
fn path<'a>(
    topology: &'a Topology,
    ways: &'a [Option<usize>],
    mut at: RouterId,
) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        ways[at.index()].inspect(|&link| at = topology.links()[link].other(at))
    })
}

/// From each origin's router to each client's, by least cost.
pub(super) fn delays_from_origins(
    scenario: &Scenario,
    links: &[Shaping],
) -> HashMap<[RouterId; 2], Duration> {
    let (topology, mut delays) = (scenario.topology(), HashMap::new());
    for origin in scenario.catalogue().origins() {
        let ways = topology.links_towards(origin, |_| true);
        for &client in scenario.demand().clients() {
            let ms: f64 = path(topology, &ways, client).map(|it| links[it].delay_ms).sum();
            delays.insert([origin, client], Duration::from_secs_f64(ms.abs() / 1e3));
        }
    }
    delays
}

/// The worst that any least-cost path has in store for a chunk.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// Between two routers, while no queue is in the way.
    round_trip_ms: f64,
    origin_ms: f64,
    /// The fraction of Interests that get no answer.
    loss: f64,
    /// How many chunks the shortest queue holds.
    queue: f64,
}

impl Limits {
    pub(super) fn new(scenario: &Scenario, links: &[Shaping]) -> Self {
        let (topology, bits) = (scenario.topology(), 8.0 * content_bytes(scenario) as f64);
        let sending_ms = |link: &Shaping| link.bandwidth_mbps.map_or(0.0, |it| bits / (1e3 * it));
        let frames = 1 + frames_per_chunk(scenario) as i32;
        let (mut round_trip_ms, mut loss) = (0.0_f64, 0.0_f64);
        for target in topology.routers().filter(|_| links.iter().any(Shaping::is_felt)) {
            let ways = topology.links_towards(target, |_| true);
            for start in topology.routers() {
                let (mut time, mut survival) = (0.0, 1.0);
                for index in path(topology, &ways, start) {
                    time += 2.0 * links[index].delay_ms + sending_ms(&links[index]);
                    survival *= (1.0 - links[index].loss).powi(frames);
                }
                (round_trip_ms, loss) = (round_trip_ms.max(time), loss.max(1.0 - survival));
            }
        }
        let queues = links.iter().map(|link| link.queue_ms / sending_ms(link));
        let origin_ms = origin_round_trip_ms(scenario);
        Self { round_trip_ms, origin_ms, loss, queue: queues.fold(f64::INFINITY, f64::min) }
    }

    /// Within this time an answer comes, unless something is lost or queued.
    pub fn answer_time(&self) -> Duration {
        Duration::from_secs_f64((2.0 * self.round_trip_ms + self.origin_ms) / 1e3)
    }

    /// Enough chunks under way to keep routers busy, and too few to overflow a queue.
    pub(super) fn window(&self) -> usize {
        let wanted = 16.0 + 8.0 * (self.round_trip_ms + self.origin_ms);
        wanted.min(self.queue / 2.0).clamp(1.0, 256.0) as usize
    }

    pub(super) fn detour_timeout_ms(&self, scenario: &Scenario) -> u32 {
        let own = (2.0 * self.round_trip_ms).clamp(100.0, 60_000.0) as u32;
        scenario.simulation().detour_timeout_ms.unwrap_or(own)
    }

    /// The simulator spends no time on a loss between one request and the next. Here each costs a
    /// timeout, so that is kept short.
    pub(super) fn timeout(&self, scenario: &Scenario) -> Duration {
        let settings = scenario.simulation();
        let least_ms = if self.loss > 0.0 && !settings.overlap { 250 } else { 1000 };
        let own = (4 * self.answer_time()).max(Duration::from_millis(least_ms));
        settings.timeout_ms.map_or(own, |ms| Duration::from_millis(ms.into()))
    }

    pub(super) fn retries(&self, scenario: &Scenario) -> u32 {
        let settings = scenario.simulation();
        let needed = (BAD_LUCK.ln() / self.loss.ln()).min(100.0) as u32;
        if settings.has_retries { settings.retries } else { settings.retries.max(needed) }
    }
}
