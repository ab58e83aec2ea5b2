//! Recomputes everything that a plan claims.

use cairn_model::{ObjectId, RouterId, Scenario};
use cairn_nccm::Coded;

pub fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{found} is not {expected}");
}

pub fn plan(scenario: &Scenario, plan: &Coded) {
    let topology = scenario.topology();
    let routers = topology.routers().len();
    assert_eq!(plan.holdings.len(), routers);
    for (router, held) in topology.routers().zip(&plan.holdings) {
        let used: u64 = held.iter().map(|&(_, chunks)| u64::from(chunks)).sum();
        assert!(used <= scenario.cache(router).into(), "{router:?} is overfull");
        assert!(held.is_sorted_by(|a, b| a.0 < b.0));
        assert!(held.iter().all(|&(it, has)| (1..=scenario.catalogue().chunks(it)).contains(&has)));
    }
    let mut requested = scenario.demand().ranking().to_vec();
    requested.sort();
    assert!(plan.loads.iter().map(|(object, _)| *object).eq(requested));

    let mut objective = 0.0;
    for (object, loads) in &plan.loads {
        let size = scenario.catalogue().chunks(*object);
        // The last node has the whole object.
        let mut capacity = vec![vec![0; routers + 1]; routers + 1];
        for router in topology.routers() {
            capacity[routers][router.index()] = u64::from(held(plan, router, *object));
        }
        for load in loads.iter() {
            assert!((1..=size).contains(&load.chunks));
            let cost = if let Some(from) = load.from {
                let link = topology.neighbours(from).find(|&(to, _)| to == load.to).unwrap().1;
                topology.links()[link].cost
            } else {
                assert!(scenario.catalogue().origin(*object).is_none_or(|at| at == load.to));
                scenario.origin_cost()
            };
            objective += cost * f64::from(load.chunks);
            capacity[load.from.map_or(routers, RouterId::index)][load.to.index()] +=
                u64::from(load.chunks);
        }
        for (requester, _) in scenario.demand().requesters(*object) {
            let flow = max_flow(capacity.clone(), routers, requester.index());
            assert!(flow >= size.into(), "{requester:?} gets only {flow} chunks of {object:?}");
        }
    }
    assert_close(plan.objective, objective);
    assert!(0.0 <= plan.bound && plan.bound <= plan.objective);
    assert!(plan.objective <= plan.uncoded_cost);
    request_figures(scenario, plan);
}

pub fn held(plan: &Coded, router: RouterId, object: ObjectId) -> u32 {
    plan.holdings[router.index()].iter().find(|it| it.0 == object).map_or(0, |it| it.1)
}

fn request_figures(scenario: &Scenario, plan: &Coded) {
    let (topology, catalogue) = (scenario.topology(), scenario.catalogue());
    let (mut cost, mut hits, mut requested) = (0.0, 0.0, 0.0);
    for client in topology.routers() {
        let mut nearest: Vec<_> = topology.routers().collect();
        nearest.sort_by(|&a, &b| topology.cost(client, a).total_cmp(&topology.cost(client, b)));
        for (object, rate) in scenario.demand().at(client) {
            let to_origin = scenario.cost_to_origin(client, catalogue.origin(object));
            let mut missing = catalogue.chunks(object);
            requested += rate * f64::from(missing);
            for &holder in nearest.iter().filter(|&&it| topology.cost(client, it) <= to_origin) {
                let taken = missing.min(held(plan, holder, object));
                cost += rate * f64::from(taken) * topology.cost(client, holder);
                hits += rate * f64::from(taken);
                missing -= taken;
            }
            cost += rate * f64::from(missing) * to_origin;
        }
    }
    assert_close(plan.mean_cost, cost / requested);
    assert_close(plan.byte_hit_rate, hits / requested);
}

/// By breadth-first augmenting paths.
fn max_flow(mut capacity: Vec<Vec<u64>>, source: usize, sink: usize) -> u64 {
    let mut total = 0;
    loop {
        let mut parents = vec![None; capacity.len()];
        let mut queue = std::collections::VecDeque::from([source]);
        while let Some(node) = queue.pop_front() {
            for (next, parent) in parents.iter_mut().enumerate() {
                if next != source && parent.is_none() && capacity[node][next] > 0 {
                    *parent = Some(node);
                    queue.push_back(next);
                }
            }
        }
        let back = |to: usize| parents[to].map(|from| (from, to));
        let path: Vec<_> = std::iter::successors(back(sink), |&(from, _)| back(from)).collect();
        let Some(flow) = path.iter().map(|&(from, to)| capacity[from][to]).min() else {
            return total;
        };
        for (from, to) in path {
            capacity[from][to] -= flow;
            capacity[to][from] += flow;
        }
        total += flow;
    }
}
