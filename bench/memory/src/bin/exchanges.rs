//! Runs one workload, for a profiler or for `scripts/check-instructions`.
//!
//! `exchanges WORKLOAD COUNT` prints the exchanges that it made and their rate.

use anyhow::{Result, bail, ensure};
use cairn_memory::{Rig, Setup, Tally, Workload};

/// A profiler can leave out the warm-up, which ends where this begins.
#[inline(never)]
fn measured(rig: &mut Rig, count: u64) -> Tally {
    rig.run(count)
}

fn main() -> Result<()> {
    let [_, workload, count] = &Vec::from_iter(std::env::args())[..] else {
        bail!("give a workload and a number of exchanges");
    };
    let mut setup = Setup::new(Workload::Zipf);
    match workload.as_str() {
        "miss" => setup.workload = Workload::Miss,
        "hit" => setup.workload = Workload::Hit,
        "zipf" => {}
        "features" => setup.features = true,
        "small" => (setup.stored, setup.routes) = (1000, 1000),
        "large" => (setup.stored, setup.routes) = (1_000_000, 1_000_000),
        _ => bail!("the workloads are miss, hit, zipf, features, small and large"),
    }
    let tally = measured(&mut setup.start()?.swap_remove(0), count.parse()?);
    ensure!(tally.answered == tally.asked, "the engine has not answered every Interest");
    println!("{} {:.0}", tally.answered, tally.rate());
    Ok(())
}
