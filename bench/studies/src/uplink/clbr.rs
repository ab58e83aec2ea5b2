//! Closest and Least Busy Node First Routing: the paper's Algorithm 1, on any map.
//!
//! Copies are tried by rising cost. Among equals the hub comes first, and then the box of the
//! highest priority. On the paper's star that is its order: own box, hub, other boxes, origin.
//!
//! What a box only forwards does not count against its uplink.

use std::collections::HashMap;

use cairn_model::{ObjectId, RouterId};
use cairn_plan::Directory;

use super::figures::{Figures, Tally};
use super::network::Network;
use super::periods::{Periods, Request};
use crate::Watch;
use crate::cover::is_worthwhile;

pub(super) fn route(
    network: &Network,
    directory: &Directory,
    periods: &Periods,
    uplink: u32,
    watch: Watch<'_>,
) -> Figures {
    let routers = network.scenario.topology().routers();
    let mut holders = HashMap::<_, Vec<_>>::new();
    for router in routers.clone() {
        for &(object, chunks) in directory.holdings(router) {
            holders.entry(object).or_default().push((router, chunks));
        }
    }
    let (busyness, spare) = (vec![0.0; routers.len()], vec![0; routers.len()]);
    let mut clbr = Clbr { network, holders, busyness, spare, tally: Tally::default() };
    let progress = watch("periods", periods.0.len() as u64);
    for period in &periods.0 {
        clbr.spare.fill(uplink);
        clbr.busyness.fill(0.0);
        period.iter().for_each(|it| clbr.busyness[it.client.index()] += it.probability);
        period.iter().for_each(|request| clbr.serve(request));
        progress(1);
    }
    clbr.tally.figures(periods.0.len())
}

struct Clbr<'a> {
    network: &'a Network,
    /// Each with the number of first chunks that it holds.
    holders: HashMap<ObjectId, Vec<(RouterId, u32)>>,
    /// One over the priority of eq. 9, for each router.
    busyness: Vec<f64>,
    /// What each box may still upload in this period.
    spare: Vec<u32>,
    tally: Tally,
}

impl Clbr<'_> {
    fn serve(&mut self, &Request { client, object, .. }: &Request) {
        let Self { network, holders, busyness, spare, tally } = self;
        let (scenario, holders) = (&network.scenario, holders.get(&object));
        let paths = scenario.topology().paths_from(client);
        let origin_cost = scenario.cost_to_origin(client, scenario.catalogue().origin(object));
        let (chunks, mut served) = (scenario.catalogue().chunks(object), 0);
        while served < chunks {
            let mut best = None;
            for &(holder, held) in holders.into_iter().flatten() {
                let is_upload = network.is_upload(holder, client);
                if held > served && (!is_upload || spare[holder.index()] > 0) {
                    let busyness = if is_upload { busyness[holder.index()] } else { 0.0 };
                    let rank = (paths.cost(holder), holder != client, is_upload, busyness);
                    if best.is_none_or(|(to_beat, _, _)| rank < to_beat) {
                        best = Some((rank, holder, held));
                    }
                }
            }
            let Some(((cost, _, is_upload, _), holder, held)) =
                best.filter(|(rank, ..)| is_worthwhile(rank.0, origin_cost))
            else {
                return tally.add(network, client, (None, origin_cost), chunks - served);
            };
            let mut run = held - served;
            if is_upload {
                run = run.min(spare[holder.index()]);
                spare[holder.index()] -= run;
            }
            tally.add(network, client, (Some(holder), cost), run);
            served += run;
        }
    }
}
