//! Plan files, and each router's assignment of one.

use std::path::Path;

use cairn_coding::{Circuits, Coefficients};
use cairn_plan::Plan;

use crate::support::{accepted, read, read_all};

pub fn run(bytes: &[u8]) -> Option<()> {
    let path = Path::new("plan.json");
    let plan = accepted(Plan::from_json(path, str::from_utf8(bytes).ok()?))?;
    let again = Plan::from_json(path, &serde_json::to_string(&plan).unwrap()).unwrap();
    for router in plan.routers() {
        assert!(again.holdings(router).eq(plan.holdings(router)));
    }
    _ = plan.gap();
    // A million generations are allowed, and take seconds.
    let mut deliveries = plan.details().deliveries.iter().flatten();
    let is_large = deliveries.any(|it| (2_000..=32 << 20).contains(&it.chunks));
    let circuits = (!is_large).then(|| Circuits::new(&plan, Coefficients::Chosen)).flatten();
    for router in plan.routers() {
        let mut assignment = plan.assignment(router).unwrap();
        for object in &assignment.objects {
            assert!(object.ranges.iter().all(|it| !it.0.is_empty()));
            assert!(object.ranges.is_sorted_by(|a, b| a.0.end <= b.0.start));
        }
        circuits.iter().for_each(|circuits| _ = circuits.assignment(router, &mut assignment));
    }
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let all =
        [read_all("tests/fixtures/plan"), vec![read("examples/lab/ring/plain.json")]].concat();
    let compact =
        |it: &Vec<u8>| serde_json::from_slice::<serde_json::Value>(it).unwrap().to_string();
    all.iter().map(|it| compact(it).into()).collect()
}
