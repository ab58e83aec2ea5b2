//! `optimal` under limits on copies and radius.

use std::time::Duration;

use crate::{Algorithm, Options, Source, frontier, plan_with};

use crate::tests::case::{Case, Held, NO_LINK, OBJECTS, ROUTERS, held_under};
use crate::tests::{assert_close, scenario};

#[test]
fn optimal_is_optimal_under_limits_and_routers_keep_to_them() {
    for seed in 0..60 {
        let mut case = Case::random(seed);
        case.caches = case.caches.map(|cache| cache.min(2));
        // A tree, so that each path to an origin is the only one.
        let last = &mut case.link[ROUTERS - 1];
        let kept = last.iter().position(|&cost| cost != NO_LINK).unwrap();
        last[kept + 1..].fill(NO_LINK);
        let case = case.with_its_links_only();
        let (copies, radius, hops) = (1 + seed as u32 % 3, seed as u32 / 3 % 2, case.hops());
        let reaches = |router: usize, object: usize, holder: usize| {
            let origin = case.origins[object].unwrap_or(router);
            let on_path =
                |&via: &usize| hops[router][via] + hops[via][origin] == hops[router][origin];
            (0..ROUTERS).filter(on_path).any(|via| hops[via][holder] <= radius)
        };
        let cost = |held: &Held| {
            let count = |object: usize| held.iter().filter(|held| held[object] > 0).count();
            let is_allowed = (0..OBJECTS).all(|object| count(object) <= copies as usize);
            if is_allowed { case.figures_within(held, reaches).0 } else { f64::INFINITY }
        };
        let mut options = Options::default();
        (options.copies, options.radius) = (Some(copies), Some(radius));
        let plan = plan_with(&case.scenario(), Algorithm::Optimal, &options, &|_| true).unwrap();
        let optimum = case.least(false, &cost);
        assert_close(cost(&held_under(&plan)), optimum, 1e-12);
        assert_close(plan.objective().unwrap(), optimum, 1e-12);
        assert!((optimum - 1e-6..=optimum).contains(&plan.bound().unwrap()), "{seed}");
        for router in 0..ROUTERS {
            for assignment in plan.assignment(&router.to_string()).unwrap().objects {
                let object = assignment.object[1..].parse().unwrap();
                assert!(assignment.ranges.iter().all(|(_, source)| match source {
                    Source::Router(holder) => reaches(router, object, holder.parse().unwrap()),
                    Source::Here => true,
                }));
            }
        }
    }
}

#[test]
fn with_copies_to_spare_popular_content_moves_to_the_edge() {
    let keys = "cache = 2\n[content]\nobjects = 12\nzipf = 1.5\norigins = 'hub'\norigin_cost = 0.5
        [demand]\nclients = 'leaves'";
    let star = scenario("hub,a,1\nhub,b,1\nhub,c,1", keys, &[]);
    let points = frontier(&star, &[1, 4], &[0], Duration::from_secs(600), &|_| true).unwrap();
    let weight = |rank: i32| f64::from(rank).powf(-1.5);
    let all: f64 = (1..=12).map(weight).sum();
    // With copies to spare, each leaf holds the first two objects and the hub the next two.
    assert_close(points[1].byte_hit_rate, (1..=4).map(weight).sum::<f64>() / all, 1e-12);
    let saved = weight(1) + weight(2) + (weight(3) + weight(4)) / 2.0;
    assert_close(points[1].footprint_reduction, saved / all, 1e-12);
    assert_close(points[1].coupling_factor.unwrap(), -1.0, 1e-9);
    assert!(points[0].footprint_reduction < points[1].footprint_reduction);
    assert_eq!(points[0].on_frontier, points[0].byte_hit_rate > points[1].byte_hit_rate);
    assert!(points[1].on_frontier);
}
