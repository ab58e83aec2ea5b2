//! The best placement and routing over the sampled periods: the paper's program P₂.
//!
//! Written out whole, P₂ has a variable for every request and source. But most periods never fill
//! an uplink, and without limits their requests merge into a small [`Cover`]. So the search starts
//! with no limits, and adds those of the periods that the answer overloads until there are no more.
//! Every program on the way is a relaxation of P₂, so its bound holds.

use std::collections::{BTreeMap, BTreeSet};

use cairn_input::InputError;
use cairn_model::{ObjectId, RouterId};
use cairn_plan::Directory;

use super::figures::{Figures, Optimum, Tally};
use super::network::Network;
use super::periods::Periods;
use super::routing::{Choice, cheapest};
use crate::cover::{Cover, Limit, Program, Sources, TooLarge, is_proven, search};
use crate::{Holdings, StudyError};

/// Of requested chunks times routers, in all periods and in any one.
const MAX_PAIRS: [u64; 2] = [2_000_000, 20_000];

/// One requested chunk.
struct Ask {
    client: RouterId,
    item: usize,
    /// Its place in [`Instance::sources`].
    sources: usize,
}

pub(super) struct Instance<'a> {
    network: &'a Network,
    /// The chunks that some period asks for.
    items: Vec<(ObjectId, u32)>,
    /// Each with its client.
    sources: Vec<(RouterId, Sources)>,
    periods: Vec<Vec<Ask>>,
}

impl<'a> Instance<'a> {
    pub fn new(network: &'a Network, drawn: &Periods) -> Result<Self, InputError> {
        let scenario = &network.scenario;
        let (catalogue, routers) = (scenario.catalogue(), scenario.topology().routers());
        let chunks = drawn.0.iter().map(|period| {
            period.iter().map(|it| u64::from(catalogue.chunks(it.object))).sum::<u64>()
        });
        let [all, one] = [chunks.clone().sum(), chunks.max().unwrap_or(0)]
            .map(|chunks: u64| chunks.saturating_mul(routers.len() as u64));
        if all > MAX_PAIRS[0] || one > MAX_PAIRS[1] {
            let message = format!(
                "requested chunks times routers come to {all}, and {one} in one period, but --exact takes at most {} and {}; use a smaller map or fewer chunks, or lower --periods or --load",
                MAX_PAIRS[0], MAX_PAIRS[1]
            );
            return Err(InputError::new(scenario.path(), None, message));
        }
        let objects = BTreeSet::from_iter(drawn.0.iter().flatten().map(|it| it.object));
        let parts = |object| (0..catalogue.chunks(object)).map(move |chunk| (object, chunk));
        let items = Vec::from_iter(objects.into_iter().flat_map(parts));
        let (mut sources, mut known, mut periods) = (Vec::new(), BTreeMap::new(), Vec::new());
        for period in &drawn.0 {
            let mut asks = Vec::new();
            for request in period {
                let (client, origin) = (request.client, catalogue.origin(request.object));
                let sources = *known.entry((client, origin)).or_insert_with(|| {
                    sources.push((client, Sources::new(scenario, client, origin, routers.clone())));
                    sources.len() - 1
                });
                let first = items.partition_point(|item| item.0 < request.object);
                let wanted = first..first + catalogue.chunks(request.object) as usize;
                asks.extend(wanted.map(|item| Ask { client, item, sources }));
            }
            periods.push(asks);
        }
        Ok(Self { network, items, sources, periods })
    }

    /// The answer is no worse than any of `starts`, however short the limit.
    pub fn solve(
        &self,
        starts: &[Directory],
        uplink: u32,
        limit: Limit,
    ) -> Result<(Figures, Optimum), StudyError> {
        let (scenario, uplink) = (&self.network.scenario, uplink as usize);
        let cover = self.cover(&BTreeSet::new(), uplink).map_err(|TooLarge| {
            let message = "the map has too many different costs for --exact; use a smaller map";
            InputError::new(scenario.path(), None, message)
        })?;
        // The other half of the time is for the programs with limits.
        let nothing = vec![false; cover.items() * cover.routers()];
        let (found, uncached_cost) =
            (search(&cover, &nothing, limit.halved()), cover.uncached_cost());
        let (mut best, overloaded) = self.route(&found.held, uplink)?;
        let (mut held, mut bound, mut limited) = (found.held, found.bound, overloaded);
        for start in starts.iter().map(|start| self.held_in(start)) {
            let (tally, _) = self.route(&start, uplink)?;
            if tally.cost < best.cost {
                (best, held) = (tally, start);
            }
        }
        while !is_proven(best.cost, bound, uncached_cost)
            && !limit.is_over()
            && let Ok(cover) = self.cover(&limited, uplink)
            && let Ok(program) = self.program(&cover, uncached_cost, &limited, uplink)
        {
            let (offer, higher) = program.solve(&held, limit);
            bound = bound.max(higher);
            let Some(offer) = offer else { break };
            let (tally, overloaded) = self.route(&offer, uplink)?;
            if tally.cost < best.cost {
                (best, held) = (tally, offer);
            }
            if overloaded.is_subset(&limited) {
                break;
            }
            limited.extend(overloaded);
        }
        let optimum = Optimum {
            bound: bound.min(best.cost) / best.chunks(),
            proven: is_proven(best.cost, bound, uncached_cost),
            placement: Holdings::new(scenario, self.items.iter().copied(), &held),
        };
        Ok((best.figures(self.periods.len()), optimum))
    }

    fn held_in(&self, directory: &Directory) -> Vec<bool> {
        let routers = self.network.scenario.topology().routers();
        let mut held = vec![false; self.items.len() * routers.len()];
        for router in routers.clone() {
            for &(object, chunks) in directory.holdings(router) {
                let place = |chunk| self.items.partition_point(|&item| item < (object, chunk));
                (place(0)..place(chunks))
                    .for_each(|it| held[it * routers.len() + router.index()] = true);
            }
        }
        held
    }

    /// The cheapest routing, and the periods in which the uplinks make it dearer.
    fn route(&self, held: &[bool], uplink: usize) -> Result<(Tally, BTreeSet<usize>), StudyError> {
        let routers = self.network.scenario.topology().routers().len();
        let (mut tally, mut overloaded) = (Tally::default(), BTreeSet::new());
        for (period, asks) in self.periods.iter().enumerate() {
            let choices = Vec::from_iter(asks.iter().map(|ask| {
                let (_, Sources { caches, origin_cost }) = &self.sources[ask.sources];
                let copies = caches.iter().filter(|it| held[ask.item * routers + it.0.index()]);
                Choice::new(self.network, ask.client, copies.copied(), *origin_cost)
            }));
            for (choice, source) in choices.iter().zip(cheapest(&choices, uplink)?) {
                tally.add(self.network, choice.client, source, 1);
                overloaded.extend((uplink > 0 && source.1 > choice.least_cost()).then_some(period));
            }
        }
        Ok((tally, overloaded))
    }

    /// Of the periods that are not `limited`. An uplink of 0 needs no limits, only fewer sources.
    fn cover(&self, limited: &BTreeSet<usize>, uplink: usize) -> Result<Cover, TooLarge> {
        let (mut cover, mut ladders) = (Cover::new(&self.network.scenario), Vec::new());
        for (client, Sources { caches, origin_cost }) in &self.sources {
            let usable =
                caches.iter().filter(|it| uplink > 0 || !self.network.is_upload(it.0, *client));
            let caches = usable.copied().collect();
            ladders.push(cover.ladder(&Sources { caches, origin_cost: *origin_cost })?);
        }
        let mut askers = vec![Vec::new(); self.items.len()];
        let free = self.periods.iter().enumerate().filter(|(at, _)| !limited.contains(at));
        for ask in free.flat_map(|(_, asks)| asks) {
            askers[ask.item].push((&ladders[ask.sources], 1.0));
        }
        askers.into_iter().try_for_each(|askers| cover.push(askers))?;
        Ok(cover)
    }

    /// Adds constraints 2, 3 and 6 for the `limited` periods.
    fn program<'b>(
        &self,
        cover: &'b Cover,
        uncached_cost: f64,
        limited: &BTreeSet<usize>,
        uplink: usize,
    ) -> Result<Program<'b>, TooLarge> {
        let mut program = Program::new(cover, uncached_cost)?;
        for &period in limited {
            let mut uploads = BTreeMap::<_, Vec<_>>::new();
            for ask in &self.periods[period] {
                let (_, Sources { caches, origin_cost }) = &self.sources[ask.sources];
                let mut flows = Vec::new();
                for &(holder, cost) in caches {
                    let flow =
                        program.add_service(ask.item, &[holder.index()], origin_cost - cost)?;
                    flows.push(flow);
                    if self.network.is_upload(holder, ask.client) {
                        uploads.entry(holder).or_default().push(flow);
                    }
                }
                program.at_most(&flows, 1);
            }
            uploads.values().for_each(|flows| program.at_most(flows, uplink));
        }
        Ok(program)
    }
}
