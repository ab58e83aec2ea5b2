//! What strategies are compared with, but no router could run: a bound, and two designs that are no
//! packet caches. Each serves a run's requests in order, over the paths of least cost, with no
//! engines, time, losses or failures.

mod belady;
mod flexseg;
mod smartre;

use cairn_model::{ObjectId, RouterId, Scenario};

use crate::job::Job;
use crate::packets::Chunk;
use crate::{Figure, Figures, Measured, SimError};

/// Requests between two reports of progress.
const STRIDE: u64 = 1 << 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Baseline {
    Belady,
    FlexSeg,
    SmartRe,
}

/// One chunk of one request.
#[derive(Clone, Copy)]
struct Ask {
    number: u64,
    client: RouterId,
    object: ObjectId,
    chunk: Chunk,
}

#[derive(Clone, Copy)]
enum Served {
    Origin,
    Cache(RouterId),
    /// By some cache.
    Anywhere,
    /// By the origin, though only a reference to it has crossed the network up to this router.
    Decoded(RouterId),
}

/// The routers from a client's to its origin's.
fn path(
    scenario: &Scenario,
    client: RouterId,
    origin: Option<RouterId>,
) -> impl Iterator<Item = RouterId> {
    std::iter::successors(Some(client), move |&at| scenario.topology().next_hop(at, origin?))
}

/// The chunks of all requests.
fn asks<'a>(job: &Job<'a>) -> impl Iterator<Item = Ask> + use<'a> {
    let (catalogue, rate) = (job.scenario.catalogue(), job.scenario.simulation().rate);
    (0..).zip(job.scenario.workload(job.seed)).flat_map(move |(number, mut request)| {
        let (client, object) = (request.client, request.object);
        let seconds = request.seconds.unwrap_or(number as f64 / rate);
        let first = Chunk::latest(catalogue, object, (seconds * 1e9) as u64);
        let indices = std::iter::from_fn(move || request.next_chunk(catalogue));
        indices.map(move |index| Ask { number, client, object, chunk: Chunk { index, ..first } })
    })
}

impl Baseline {
    pub const ALL: [Self; 3] = [Self::Belady, Self::FlexSeg, Self::SmartRe];

    pub fn name(self) -> &'static str {
        ["belady", "flexseg", "smartre"][self as usize]
    }

    pub fn run(self, job: &Job<'_>, progress: impl Fn(u64)) -> Result<Measured, SimError> {
        let figures = match self {
            Self::Belady => self.measure(job, belady::model(job)?, progress),
            Self::FlexSeg => self.measure(job, flexseg::model(job), progress),
            Self::SmartRe => self.measure(job, smartre::model(job)?, progress),
        };
        Ok(Measured { figures, loads: Vec::new() })
    }

    fn measure(
        self,
        job: &Job<'_>,
        mut serve: impl FnMut(Ask) -> Served,
        progress: impl Fn(u64),
    ) -> Figures {
        let (scenario, topology) = (job.scenario, job.scenario.topology());
        let [mut chunks, mut hits, mut missed, mut hops, mut saved, mut uncached, mut cost] =
            [0.0; 7];
        let (mut last_missed, mut reported) = (None, 0);
        for ask in asks(job) {
            let served = serve(ask);
            if ask.number >= reported + STRIDE {
                progress(ask.number - std::mem::replace(&mut reported, ask.number));
            }
            if ask.number < scenario.warmup() {
                continue;
            }
            let is_hit = matches!(served, Served::Cache(_) | Served::Anywhere);
            (chunks, hits) = (chunks + 1.0, hits + f64::from(is_hit));
            missed += f64::from(!is_hit && last_missed.replace(ask.number) != Some(ask.number));
            if self == Self::Belady {
                continue;
            }
            let exit = scenario.catalogue().origin(ask.object).unwrap_or(ask.client);
            let (paths, last_cost) = (topology.paths_from(exit), scenario.origin_cost());
            let whole = [f64::from(paths.hops(ask.client) + 1), paths.cost(ask.client) + last_cost];
            let spared = match served {
                Served::Cache(at) => [f64::from(paths.hops(at) + 1), paths.cost(at) + last_cost],
                _ => [0.0; 2],
            };
            saved +=
                if let Served::Decoded(at) = served { paths.hops(at).into() } else { spared[0] };
            (uncached, hops, cost) =
                (uncached + whole[0], hops + whole[0] - spared[0], cost + whole[1] - spared[1]);
        }
        progress(scenario.warmup() + scenario.requests() - reported);
        Figures::from_fn(|figure| {
            Some(match figure {
                Figure::ByteHitRate | Figure::OriginOffload => hits / chunks,
                Figure::RequestHitRate => 1.0 - missed / scenario.requests() as f64,
                Figure::OriginLoad => 1.0 - hits / chunks,
                Figure::Requests => scenario.requests() as f64,
                Figure::Chunks => chunks,
                Figure::Failed => 0.0,
                _ if self == Self::Belady => return None,
                Figure::FootprintReduction => saved / uncached,
                Figure::MeanHops => hops / chunks,
                Figure::MeanCost => cost / chunks,
                _ => return None,
            })
        })
    }
}
