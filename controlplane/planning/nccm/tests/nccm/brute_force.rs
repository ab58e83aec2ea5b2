//! Tiny networks, against an exhaustive search of all placements and loads.

use std::collections::HashMap;
use std::fmt::Write;

use cairn_model::{ObjectId, Scenario};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{checked_plan, scenario};

#[test]
fn the_optimum_lies_between_bound_and_plan() {
    const CASES: u64 = 150;
    let (mut optimal, mut gains, mut bounds, mut optima) = (0, 0, 0.0, 0.0);
    for seed in 0..CASES {
        let scenario = &tiny(seed);
        let plan = checked_plan(scenario);
        let sized = |&object: &ObjectId| (object, scenario.catalogue().chunks(object));
        let whole: Vec<_> = scenario.demand().ranking().iter().map(sized).collect();
        // Without coding, each chunk is an object of its own.
        let split: Vec<_> =
            whole.iter().flat_map(|&(it, size)| vec![(it, 1); size as usize]).collect();
        let (coded, uncoded) = (optimum(scenario, &whole), optimum(scenario, &split));
        assert!(plan.bound <= coded, "seed {seed}: {} bounds {coded}", plan.bound);
        assert!(coded <= plan.objective && uncoded <= plan.uncoded_cost, "seed {seed}");
        optimal += u64::from(coded == plan.objective && uncoded == plan.uncoded_cost);
        gains += u64::from(coded < uncoded);
        (bounds, optima) = (bounds + plan.bound, optima + coded);
    }
    println!("{optimal} optimal, {gains} gain from coding, bounds at {:.4}", bounds / optima);
    assert!(optimal >= CASES - 2 && gains >= 5 && bounds >= 0.99 * optima);
}

/// Costs are multiples of a quarter, so that sums are exact. A third of the cases are rings whose
/// caches and clients alternate, since coding seldom pays elsewhere.
fn tiny(seed: u64) -> Scenario {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let is_ring = seed.is_multiple_of(3);
    let routers = if is_ring { 6 } else { random.random_range(2..=4) };
    let costs: &[f64] = if is_ring { &[1.0, 1.25, 1.5] } else { &[0.0, 0.5, 1.0, 1.25, 4.0] };
    let (mut links, mut caches) = (String::from("source,target,cost\n"), Vec::new());
    for router in 0..routers {
        let other = if is_ring { (router + 1) % 6 } else { random.random_range(0..routers) };
        writeln!(links, "r{router},r{other},{}", costs.choose(random).unwrap()).unwrap();
        writeln!(links, "r{router},r{},4", (router + 1) % routers).unwrap();
        let cache = if is_ring { router % 2 } else { random.random_range(0..=2) };
        caches.push(format!("r{router} = {cache}"));
    }
    let mut catalogue = String::from("object,chunks,origin\n");
    let mut demand = String::from("router,object,rate\n");
    for object in 0..random.random_range(1..=if is_ring { 1 } else { 3 }) {
        let chunks = if is_ring { 2 } else { random.random_range(1..=6 - routers.max(3)) };
        let has_origin = routers > 3 || random.random_bool(0.5);
        let origin = has_origin.then(|| format!("r{}", random.random_range(0..routers)));
        writeln!(catalogue, "/o{object},{chunks},{}", origin.unwrap_or_default()).unwrap();
        for router in 0..routers {
            let asks = if is_ring { router % 2 == 0 } else { random.random_bool(0.6) };
            if asks || router + object == 0 {
                writeln!(demand, "r{router},/o{object},{}", random.random_range(1..9)).unwrap();
            }
        }
    }
    let text = format!(
        "seed = {seed}\ntopology = {{ file = 'links.csv', caches = {{ {} }} }}\n\
         content = {{ file = 'catalogue.csv', origin_cost = {} }}\ndemand.file = 'demand.csv'",
        caches.join(", "),
        [0.0, 0.75, 3.0, 50.0].choose(random).unwrap()
    );
    scenario(
        &text,
        &[("links.csv", &links), ("catalogue.csv", &catalogue), ("demand.csv", &demand)],
    )
}

/// The least cost of these objects with these sizes, over every way to share the caches.
fn optimum(scenario: &Scenario, objects: &[(ObjectId, u32)]) -> f64 {
    let caches: Vec<u32> = scenario.topology().routers().map(|it| scenario.cache(it)).collect();
    let mut by_room = HashMap::from([(caches, 0.0)]);
    let mut known = HashMap::new();
    for &(object, size) in objects {
        let mut next = HashMap::new();
        for (room, cost) in by_room {
            let mut placements = vec![Vec::new()];
            for &most in &room {
                let longer =
                    |it: Vec<u32>| (0..=most.min(size)).map(move |n| [&it, &[n][..]].concat());
                placements = placements.into_iter().flat_map(longer).collect();
            }
            for held in placements {
                let left: Vec<u32> = room.iter().zip(&held).map(|(had, used)| had - used).collect();
                let routing = known.entry((object, held));
                let routing =
                    *routing.or_insert_with_key(|key| route(scenario, object, size, &key.1));
                let best = next.entry(left).or_insert(f64::INFINITY);
                *best = f64::min(*best, cost + routing);
            }
        }
        by_room = next;
    }
    by_room.into_values().fold(f64::INFINITY, f64::min)
}

/// The least cost of loads that bring `size` chunks into every set of routers with a requester.
fn route(scenario: &Scenario, object: ObjectId, size: u32, held: &[u32]) -> f64 {
    let topology = scenario.topology();
    // Routers are bits, and the origin is in no set.
    let mut arcs = Vec::new();
    for link in topology.links() {
        let (one, other) = (1 << link.source.index(), 1 << link.target.index());
        arcs.extend([(one, other, link.cost), (other, one, link.cost)]);
    }
    let origin = scenario.catalogue().origin(object);
    let gateways = topology.routers().filter(|&it| origin.is_none_or(|origin| origin == it));
    arcs.extend(gateways.map(|router| (0, 1 << router.index(), scenario.origin_cost())));
    // Deciding the dear arcs first cuts the search short.
    arcs.sort_by(|a, b| b.2.total_cmp(&a.2));
    let asking: u32 = scenario.demand().requesters(object).map(|it| 1 << it.0.index()).sum();
    let enters = |set: u32, arc: &Arc| set & arc.0 == 0 && set & arc.1 != 0;
    let surplus = |set: u32| {
        let cached: u32 = (0..held.len()).filter(|at| set >> at & 1 == 1).map(|at| held[at]).sum();
        (set, cached + size * arcs.iter().filter(|arc| enters(set, arc)).count() as u32 - size)
    };
    let sets: Vec<_> = (1..1 << held.len()).filter(|set| set & asking != 0).map(surplus).collect();
    let mut best = f64::INFINITY;
    lower(&arcs, size, &sets, 0.0, &mut best);
    best
}

type Arc = (u32, u32, f64);

/// Tries every load on the first of `arcs`. Each set has the surplus that it would have if all of
/// them carried the whole object.
fn lower(arcs: &[Arc], size: u32, sets: &[(u32, u32)], cost: f64, best: &mut f64) {
    let Some((&(from, to, price), rest)) = arcs.split_first() else {
        *best = cost;
        return;
    };
    for load in if price == 0.0 { size } else { 0 }..=size {
        let cost = cost + price * f64::from(load);
        let lowered = |&(set, surplus): &(u32, u32)| {
            let lost = if set & from == 0 && set & to != 0 { size - load } else { 0 };
            Some((set, surplus.checked_sub(lost)?))
        };
        if cost < *best
            && let Some(sets) = sets.iter().map(lowered).collect::<Option<Vec<_>>>()
        {
            lower(rest, size, &sets, cost, best);
        }
    }
}
