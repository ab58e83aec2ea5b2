//! The negotiation against the offline planners.

mod cases;
mod network;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use cairn_model::Scenario;
use cairn_plan::Algorithm::{Dicc, Fin};
use cairn_plan::{Options, Source, plan, plan_with};
use rand::RngExt;

use self::cases::{Case, SMALL, hops, mean_gain};
use self::network::Network;
use super::names::Subject;

const CASES: [Case; 3] = [
    Case { routers: 12, objects: 300, cache: 15, spread: 1.0, ..SMALL },
    Case { seed: 2, routers: 9, has_origin: true, ..SMALL },
    Case { seed: 3, routers: 7, objects: 80, cache: 30, most_chunks: 5, ..SMALL },
];

fn settled(scenario: &Scenario, loss: f64) -> Network {
    let mut network = Network::new(scenario, Dicc, None, loss);
    network.settle();
    network
}

#[track_caller]
fn assert_near_offline(network: &Network) {
    let offline = plan(&network.scenario, Dicc).unwrap().mean_cost().unwrap();
    let cost = network.plan().mean_cost().unwrap();
    assert!(cost < 1.02 * offline, "{cost} against {offline}");
}

#[test]
fn dicc_comes_within_two_percent_and_gives_each_router_its_share_of_one_placement() {
    for case in CASES {
        let network = settled(&case.scenario(), 0.05);
        assert_near_offline(&network);
        let plan = network.plan();
        for (&id, router) in &network.routers {
            assert_eq!(
                router.assignment,
                plan.assignment(network.scenario.topology().name(id)).ok()
            );
        }
    }
}

#[test]
fn fin_comes_within_two_percent_and_no_router_loses() {
    for (case, radius) in CASES.into_iter().zip([Some(2), None, Some(1)]) {
        let (scenario, mut options) = (case.scenario(), Options::default());
        options.radius = radius;
        let offline = plan_with(&scenario, Fin, &options, &|_| true).unwrap();
        let offline = offline.details().mean_gain.unwrap();
        let mut network = Network::new(&scenario, Fin, radius, 0.05);
        network.settle();
        let gain = mean_gain(&scenario, &network.plan(), radius.unwrap_or(99));
        assert!(gain > 0.98 * offline, "{case:?}: {gain} against {offline}");
    }
}

#[test]
fn loss_delay_and_repetition_do_not_change_the_result() {
    let [clean, lossy] = [0.0, 0.2].map(|loss| settled(&SMALL.scenario(), loss).plan());
    assert_eq!(clean, lossy);
}

#[test]
fn all_routers_fetch_a_message_by_one_name_and_beyond_the_radius_they_hear_little() {
    let scenario = CASES[0].scenario();
    let mut network = Network::new(&scenario, Fin, Some(1), 0.0);
    network.settle();
    let (mut hearers, mut heard) = (BTreeMap::<_, BTreeSet<_>>::new(), BTreeMap::<_, u32>::new());
    for (name, to) in &network.delivered {
        let from = name.as_name().components().nth(2).unwrap().value();
        let from = scenario.topology().find(str::from_utf8(from).unwrap()).unwrap();
        if matches!(Subject::of(name.as_name()), Some((_, Subject::Message { .. })))
            && hearers.entry(name).or_default().insert(to)
        {
            *heard.entry((hops(&scenario, from)[to.index()] == 1, from, to)).or_default() += 1;
        }
    }
    assert_eq!(hearers.values().map(BTreeSet::len).max(), Some(11));
    let counts = |is_near| heard.iter().filter(move |it| it.0.0 == is_near).map(|it| *it.1);
    assert!(5 * counts(false).max().unwrap() < counts(true).min().unwrap(), "{heard:?}");
}

#[test]
fn the_others_carry_on_without_a_router_and_take_it_back() {
    let scenario = SMALL.scenario();
    let last = scenario.topology().routers().last().unwrap();
    let points_to_it = |network: &Network| {
        let objects =
            network.routers.values().flat_map(|it| &it.assignment).flat_map(|it| &it.objects);
        objects.flat_map(|it| &it.ranges).any(|run| run.1 == Source::Router("r5".into()))
    };
    let mut network = settled(&scenario, 0.05);
    assert!(points_to_it(&network));
    network.stop(last);
    network.run(Duration::from_millis(1));
    assert!(!points_to_it(&network), "detours to it end at once");
    network.settle();
    let mended = network.plan();

    let mut interrupted = Network::new(&scenario, Dicc, None, 0.05);
    interrupted.run(Duration::from_millis(1500));
    assert_eq!(interrupted.assignments, 0);
    interrupted.stop(last);
    interrupted.settle();
    let costs = [mended, interrupted.plan()].map(|it| it.mean_cost().unwrap());
    assert!((costs[0] / costs[1] - 1.0).abs() < 0.02, "{costs:?}");

    network.start(last);
    network.tell_demand(|_, requests| requests);
    network.settle();
    assert_near_offline(&network);
}

#[test]
fn a_router_that_restarts_unnoticed_rejoins() {
    let scenario = SMALL.scenario();
    let mut network = Network::new(&scenario, Dicc, None, 0.05);
    for (router, after_ms) in scenario.topology().routers().zip([100, 1500, 60_000]) {
        network.run(Duration::from_millis(after_ms));
        network.start(router);
        network.tell_demand(|_, requests| requests);
    }
    network.settle();
    assert_near_offline(&network);
}

#[test]
fn noise_and_silence_move_nothing_and_a_shift_is_followed() {
    let sample = |random: &mut rand_xoshiro::Xoshiro256PlusPlus, mean: f64| {
        mean + (3.0 * mean).sqrt() * random.random_range(-1.0..1.0)
    };
    let mut network = settled(&SMALL.scenario(), 0.05);
    let (assignments, period) = (network.assignments, Duration::from_secs(30));
    for _ in 0..10 {
        network.tell_demand(sample);
        assert!(network.routers.values().all(|router| router.negotiation.is_settled()));
        network.run(period);
    }
    network.tell_demand(|_, requests| requests);
    for halvings in 1..20 {
        network.tell_demand(|_, requests| requests / f64::from(1 << halvings));
        network.run(period);
    }
    assert_eq!(network.assignments, assignments);

    network.tell_demand(|_, requests| 3.0 * requests);
    assert!(network.settle() > Duration::from_secs(1));
    assert_eq!(
        network.assignments, assignments,
        "a negotiation that finds nothing better changes nothing"
    );

    network.scenario = Case { turn: 100, ..SMALL }.scenario();
    network.tell_demand(sample);
    network.settle();
    assert_near_offline(&network);
}

#[test]
fn a_smaller_cache_is_planned_for() {
    let mut network = settled(&SMALL.scenario(), 0.0);
    let first = network.scenario.topology().routers().next().unwrap();
    network.scenario = network.scenario.with_caches([(first, 0)]);
    network.tell_maps();
    network.settle();
    let objects = &network.routers[&first].assignment.as_ref().unwrap().objects;
    assert!(objects.iter().flat_map(|it| &it.ranges).all(|run| run.1 != Source::Here));
    assert_near_offline(&network);
}

#[test]
fn a_router_with_no_cache_and_no_clients_waits_for_slow_negotiation() {
    let scenario = SMALL.scenario();
    let first = scenario.topology().routers().next().unwrap();
    let mut network = Network::new(&scenario.with_caches([(first, 0)]), Dicc, None, 0.0);
    network.delay_us = 250_000;
    network.start(first);
    assert!(network.settle() > Duration::from_secs(30));
    assert!(!network.routers[&first].assignment.as_ref().unwrap().objects.is_empty());
}

#[test]
fn routers_with_another_algorithm_or_no_answer_are_left_out() {
    let scenario = SMALL.scenario();
    let mut network = Network::new(&scenario, Dicc, None, 0.0);
    let routers = Vec::from_iter(scenario.topology().routers());
    network.control.algorithm = Some(Fin);
    network.start(routers[0]);
    network.tell_demand(|_, requests| requests);
    network.routers.remove(&routers[1]);
    network.settle();
    let seats =
        |at: usize| network.routers[&routers[at]].negotiation.agreement.as_ref().unwrap().1.len();
    assert_eq!((seats(0), seats(2)), (1, 4));
}

#[test]
fn damaged_messages_overfill_no_cache_and_the_next_negotiation_recover() {
    let scenario = Case { routers: 4, objects: 60, most_chunks: 3, ..SMALL }.scenario();
    for (algorithm, damage) in [(Dicc, 0.02), (Fin, 0.05), (Dicc, 0.3), (Fin, 0.3)] {
        let mut network = Network::new(&scenario, algorithm, None, 0.0);
        network.damage = damage;
        for round in 0..30 {
            network.start(scenario.topology().routers().nth(round % 4).unwrap());
            network.tell_demand(|_, requests| requests);
            network.run(Duration::from_secs(5));
            for assignment in network.routers.values().flat_map(|router| &router.assignment) {
                let runs = assignment.objects.iter().flat_map(|it| &it.ranges);
                let pinned = runs.filter(|run| run.1 == Source::Here).map(|run| run.0.len());
                assert!(pinned.sum::<usize>() <= SMALL.cache as usize);
            }
        }
        network.damage = 0.0;
        network.run(Duration::from_secs(1000));
        network.tell_demand(|_, requests| 2.0 * requests);
        network.settle();
        match algorithm {
            Dicc => assert_near_offline(&network),
            _ => assert!(mean_gain(&scenario, &network.plan(), 99) > 0.0),
        }
    }
}
