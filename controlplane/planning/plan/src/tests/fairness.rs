//! `fin`, against brute force and the thesis's example.

use crate::{Algorithm, Options, plan, plan_with};

use crate::tests::case::{Case, Held, OBJECTS, ROUTERS, held_under};
use crate::tests::{assert_close, scenario};

/// Eq. 9.3, less what the router's own cache alone could give.
fn gains(
    case: &Case,
    held: &Held,
    hops: &[[u32; ROUTERS]; ROUTERS],
    radius: u32,
) -> [f64; ROUTERS] {
    std::array::from_fn(|router| {
        let chunks = (0..OBJECTS).flat_map(|it| (0..case.chunks[it]).map(move |chunk| (it, chunk)));
        let mut rates = Vec::from_iter(chunks.clone().map(|(it, _)| case.rates[router][it]));
        rates.sort_by(|a, b| b.total_cmp(a));
        let utilities = chunks.filter_map(|(object, chunk)| {
            let holders = (0..ROUTERS).filter(|&holder| chunk < held[holder][object]);
            let hops = holders.map(|it| hops[router][it]).min().filter(|&hops| hops <= radius)?;
            Some(case.rates[router][object] / f64::from(hops + 1))
        });
        let gain =
            utilities.sum::<f64>() - rates.iter().take(case.caches[router] as usize).sum::<f64>();
        if gain.abs() < 1e-9 { 0.0 } else { gain }
    })
}

#[test]
fn no_router_loses_and_no_fair_placement_passes_the_bound() {
    let (mut shortfall, mut compared) = (0.0, 0);
    // Odd seeds have tables of demand, whose rates count as they are written.
    for seed in (1..200).step_by(2) {
        let (case, radius) = (Case::random(seed), 1 + seed as u32 % 3);
        let (mut options, hops) = (Options::default(), case.hops());
        options.radius = Some(radius);
        let plan = plan_with(&case.scenario(), Algorithm::Fin, &options, &|_| true).unwrap();
        let found = gains(&case, &held_under(&plan), &hops, radius);
        assert!(found.iter().all(|&gain| gain >= 0.0), "{seed}: {found:?}");
        for (router, gain) in plan.details().gains.iter().flatten() {
            assert_close(*gain, found[router.parse::<usize>().unwrap()], 1e-9);
        }
        let product = |gains: [f64; ROUTERS]| -> f64 {
            let term = |(gain, own): (f64, f64)| {
                if own > 0.0 || gain < 0.0 { gain.max(0.0).ln() } else { 0.0 }
            };
            gains.into_iter().zip(found).map(term).sum()
        };
        assert_close(plan.objective().unwrap(), product(found), 1e-9);
        let best = -case.least(true, &|held| -product(gains(&case, held, &hops, radius)));
        assert!(best <= plan.bound().unwrap() + 1e-12, "{seed}: {best} {:?}", plan.bound());
        shortfall += best - product(found);
        compared += found.iter().filter(|&&gain| gain > 0.0).count();
    }
    assert!(compared > 150 && shortfall / (compared as f64) < 0.03, "{shortfall} over {compared}");
}

/// Each of two routers asks for four objects at the rates 3, 2, 2 and 1, and holds two.
#[test]
fn two_equal_routers_share_their_gain() {
    let rows = ["a", "b"].map(|it| format!("{it},/1,3\n{it},/2,2\n{it},/3,2\n{it},/4,1\n"));
    let demand = format!("router,object,rate\n{}", rows.concat());
    let pair = scenario("a,b,7", "cache = 2\n[demand]\nfile = 'd.csv'", &[("d.csv", &demand)]);
    let plan = plan(&pair, Algorithm::Fin).unwrap();
    // Alone each has 5. Split as 3 + 1 and 2 + 2, or with the first object at both, each has 6.
    let gains = plan.details().gains.as_ref().unwrap();
    assert_close(gains["a"], 1.0, 1e-12);
    assert_close(gains["b"], 1.0, 1e-12);
    assert_close(plan.bound().unwrap(), 0.0, 0.01);
}

#[test]
fn neighbourhoods_stop_growing_when_they_stop_paying() {
    let links: String = (1..12).map(|router| format!("r{router},r{},1\n", router + 1)).collect();
    let plan = plan(&scenario(&links, "cache = 4\n[content]\nobjects = 8", &[]), Algorithm::Fin);
    let details = plan.unwrap().details().clone();
    // Any two neighbours can hold everything between them.
    let tried = details.neighbourhoods.unwrap();
    assert!((2..=3).contains(&tried.len()), "{tried:?}");
    assert_close(tried[0].neighbours, 22.0 / 12.0, 1e-12);
    assert!(details.messages.unwrap() > tried.iter().map(|it| it.messages).sum());
    let growth = details.growth.unwrap();
    assert_close(growth.counted, 20.0 / 22.0, 1e-12);
    assert_close(growth.from_degrees, 20.0 / 22.0, 1e-12);
}
