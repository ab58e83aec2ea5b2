//! Reports, stopping and repeatability.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use cairn_model::Scenario;
use cairn_nccm::solve;

use crate::{check, scenario};

/// Small, yet with a gap that keeps every stage busy.
fn stubborn() -> Scenario {
    let text = "topology = { file = 'ring.csv', caches = { v2 = 5, v3 = 5, v5 = 5 } }\n\
                content = { objects = 3, chunks = 3, origin_cost = 20 }\n\
                demand.clients = ['v1', 'v4', 'v6']";
    scenario(text, &[("ring.csv", crate::RING)])
}

#[test]
fn reports_only_improve_and_end_at_the_result() {
    let steps = Mutex::new(Vec::new());
    let watch = |step| {
        steps.lock().unwrap().push(step);
        true
    };
    let plan = solve(&stubborn(), &watch).unwrap();
    let steps = steps.into_inner().unwrap();
    assert!(steps.is_sorted_by(|a, b| a.done <= b.done && a.bound <= b.bound && a.best >= b.best));
    let (first, last) = (steps[0], steps[steps.len() - 1]);
    assert_eq!((first.done, last.done, last.bound), (0.0, 1.0, plan.bound));
    check::assert_close(last.best.unwrap(), plan.objective);
}

#[test]
fn a_stop_at_any_report_returns_the_best_plan_so_far() {
    let scenario = stubborn();
    let whole = solve(&scenario, &|_| true).unwrap();
    for allowed in 0.. {
        let (calls, last) = (AtomicUsize::new(0), Mutex::new(None));
        let watch = |step| {
            *last.lock().unwrap() = Some(step);
            calls.fetch_add(1, Ordering::Relaxed) < allowed
        };
        let plan = solve(&scenario, &watch).unwrap();
        check::plan(&scenario, &plan);
        let last = last.into_inner().unwrap().unwrap();
        assert!(plan.objective <= last.best.unwrap() && plan.bound <= whole.objective);
        assert_eq!(calls.into_inner(), allowed + 1);
        if last.done == 1.0 {
            assert!(allowed >= 6);
            assert_eq!(plan, whole);
            break;
        }
    }
}

#[test]
fn the_same_seed_gives_the_same_plan() {
    let text = "topology = { generator = 'waxman', routers = 12, alpha = 0.7, cache = 4 }\n\
                content = { objects = 6, chunks = { max = 8 }, origins = ['r1', 'r5'], origin_cost = 2 }\n\
                demand.clients = { random = 5 }";
    let plan = crate::checked_plan(&scenario(text, &[]));
    let again = std::thread::spawn(|| solve(&scenario(text, &[]), &|_| true));
    assert_eq!(again.join().unwrap().unwrap(), plan);
}
