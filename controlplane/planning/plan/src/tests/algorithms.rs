//! The algorithms, against the papers' figures and cases worked out on paper.

use crate::{Algorithm, Directory, Plan, PlanError, plan};
use cairn_model::Scenario;

use crate::tests::{assert_close, scenario};

fn star_links(boxes: usize) -> String {
    (1..=boxes).map(|index| format!("hub,b{index},1\n")).collect()
}

/// The set-top boxes of Pham et al., with their costs of 1 to the hub and 9 beyond it.
fn star(boxes: usize, [cache, hub]: [u32; 2], objects: u32, zipf: f64) -> Scenario {
    let clients: Vec<_> = (1..=boxes).map(|index| format!("b{index}")).collect();
    let keys = format!(
        "cache = {cache}\ncaches.hub = {hub}
        [content]\nobjects = {objects}\nzipf = {zipf}\norigins = ['hub']\norigin_cost = 9
        [demand]\nclients = {clients:?}"
    );
    scenario(&star_links(boxes), &keys, &[])
}

fn numbers_at(plan: &Plan, router: &str) -> Vec<u32> {
    let objects = plan.holdings(router).map(|(object, _)| object["/obj/".len()..].parse().unwrap());
    let mut numbers: Vec<u32> = objects.collect();
    numbers.sort();
    numbers
}

fn zipf_weight(ranks: std::ops::RangeInclusive<u32>, exponent: f64) -> f64 {
    ranks.map(|rank| f64::from(rank).powf(-exponent)).sum()
}

#[test]
fn greedy_local_gives_the_figures_of_hu_and_gong_on_any_map() {
    let keys = "cache = 100\n[content]\nobjects = 10000\nzipf = 0.7\norigin_cost = 130";
    for links in ["a,b,3\nb,c,200\nc,d,0", &star_links(30)] {
        let plan = plan(&scenario(links, keys, &[]), Algorithm::Local).unwrap();
        assert_close(plan.byte_hit_rate().unwrap(), 0.210, 0.0005);
        assert_close(plan.mean_cost().unwrap(), 102.7, 0.05);
    }
}

#[test]
fn lpc_costs_what_equation_10_says() {
    let plan = plan(&star(10, [5, 50], 1000, 0.8), Algorithm::Lpc).unwrap();
    assert_eq!(numbers_at(&plan, "b7"), Vec::from_iter(1..=5));
    assert_eq!(numbers_at(&plan, "hub"), Vec::from_iter(6..=55));
    let cost = zipf_weight(6..=55, 0.8) + 10.0 * zipf_weight(56..=1000, 0.8);
    assert_close(plan.mean_cost().unwrap(), cost / zipf_weight(1..=1000, 0.8), 1e-9);
}

#[test]
fn apc_makes_copies_in_proportion_to_popularity() {
    // Room for 14 chunks, times fractions of 0.608, 0.152, 0.068 and so on, gives 8.5, 2.1 and
    // 0.9.
    let plan = plan(&star(4, [3, 2], 1000, 2.0), Algorithm::Apc).unwrap();
    let held: Vec<u32> = plan.routers().flat_map(|router| numbers_at(&plan, router)).collect();
    let copies = (1..=11).map(|number| held.iter().filter(|&&held| held == number).count());
    assert_eq!(Vec::from_iter(copies), [4, 2, 1, 1, 1, 1, 1, 1, 1, 1, 0]);
    assert_eq!(numbers_at(&plan, "hub"), [2, 3]);
}

#[test]
fn apc_puts_a_copy_where_it_is_asked_for_most() {
    let keys = "cache = 1\ncaches.hub = 0\n[content]\nobjects = 3\n[demand]\nfile = 'd.csv'";
    let demand =
        "router,object,rate\nb1,/obj/1,1\nb3,/obj/1,3\nb1,/obj/2,2\nb2,/obj/2,1\nb2,/obj/3,2";
    let plan = plan(&scenario(&star_links(3), keys, &[("d.csv", demand)]), Algorithm::Apc).unwrap();
    assert_eq!(["b1", "b2", "b3"].map(|router| numbers_at(&plan, router)), [[2], [3], [1]]);
}

#[test]
fn apc_wins_on_flat_popularity_and_lpc_on_steep() {
    for (zipf, apc_wins) in [(0.8, true), (2.0, false)] {
        let scenario = star(1000, [5, 50], 10_000, zipf);
        let [lpc, apc] =
            [Algorithm::Lpc, Algorithm::Apc].map(|algorithm| plan(&scenario, algorithm).unwrap());
        assert_eq!(apc.mean_cost() < lpc.mean_cost(), apc_wins);
    }
}

#[test]
fn a_large_network_is_bounded_by_what_one_client_could_arrange() {
    let plan = plan(&star(1500, [1, 50], 5000, 0.8), Algorithm::Local).unwrap();
    let [hub, other_boxes, origin] =
        [2..=51, 52..=1550, 1551..=5000].map(|ranks| zipf_weight(ranks, 0.8));
    let cost = (hub + 2.0 * other_boxes + 10.0 * origin) / zipf_weight(1..=5000, 0.8);
    assert_close(plan.bound().unwrap(), cost, 1e-6);
}

#[test]
fn the_centre_is_the_hub_when_every_router_has_demand() {
    let scenario = scenario(&star_links(3), "cache = 2\n[content]\nobjects = 9", &[]);
    let plan = plan(&scenario, Algorithm::Lpc).unwrap();
    assert_eq!(["b1", "hub"].map(|router| numbers_at(&plan, router)), [[1, 2], [3, 4]]);
}

#[test]
fn routers_without_demand_share_the_hub_nearest_first() {
    let keys = "cache = 2\n[content]\nobjects = 9\n[demand]\nclients = ['c']";
    let plan = plan(&scenario("a,b,1\nb,c,1", keys, &[]), Algorithm::Lpc).unwrap();
    assert_eq!(["c", "b", "a"].map(|router| numbers_at(&plan, router)), [[1, 2], [3, 4], [5, 6]]);
}

#[test]
fn coupling_is_the_correlation_of_betweenness_with_popularity() {
    let line = scenario("a,b,1\nb,c,1\nc,d,1", "cache = 1\n[content]\nobjects = 4\nzipf = 1", &[]);
    let by_hand = r#"{"placement": {"a": {"/obj/3": 1}, "b": {"/obj/1": 1}, "c": {"/obj/2": 1}, "d": {"/obj/4": 1}}}"#;
    // Betweenness is 0, 2, 2, 0, and popularity is in the ratio 4, 12, 6, 3.
    let coupling_factor = |plan: &Plan| Directory::new(&line, plan).unwrap().coupling_factor();
    let coupling = coupling_factor(&serde_json::from_str(by_hand).unwrap());
    assert_close(coupling.unwrap(), 11.0 / 195.0_f64.sqrt(), 1e-12);
    assert_eq!(coupling_factor(&plan(&line, Algorithm::Local).unwrap()), None);
}

#[test]
fn a_plan_too_large_to_list_is_refused() {
    let error = plan(&star(99, [u32::MAX; 2], 100_000, 0.8), Algorithm::Apc).unwrap_err();
    assert!(
        matches!(&error, PlanError::TooLarge(why) if why.contains("10000000 copies")),
        "{error}"
    );
}

#[test]
fn extreme_values_give_finite_figures() {
    for content in ["zipf = 0", "zipf = 1000", "chunks = 1000000000", "origin_cost = 0"] {
        for links in ["a,a,0", "a,b,0", "a,b,1e-300\nb,c,1e9"] {
            let keys = format!("cache = 4294967295\n[content]\nobjects = 3\n{content}");
            for &algorithm in Algorithm::ALL {
                let plan = plan(&scenario(links, &keys, &[]), algorithm).unwrap();
                assert!((0.0..=1.0).contains(&plan.byte_hit_rate().unwrap()));
                let (objective, bound) = (plan.objective().unwrap(), plan.bound().unwrap());
                let right = if algorithm == Algorithm::Fin {
                    objective..=f64::MAX
                } else {
                    0.0..=objective
                };
                assert!(
                    right.contains(&bound),
                    "{algorithm} {links} {content}: {objective} {bound}"
                );
                assert!(plan.is_coded() || !plan.assignment("a").unwrap().objects.is_empty());
            }
        }
    }
}
