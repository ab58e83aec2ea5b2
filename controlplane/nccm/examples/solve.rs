//! Prints the figures of each scenario named on the command line.

use std::error::Error;
use std::path::PathBuf;
use std::time::Instant;

use cairn_model::Scenario;

fn main() -> Result<(), Box<dyn Error>> {
    println!("| Scenario | Objective | Bound | Gap | Uncoded | Mean cost | Hit rate | Seconds |");
    println!("| --- | --- | --- | --- | --- | --- | --- | --- |");
    for path in std::env::args_os().skip(1).map(PathBuf::from) {
        let scenario = Scenario::read(&path).map_err(|error| error.to_string())?;
        let start = Instant::now();
        let plan = cairn_nccm::solve(&scenario, &|_| true).map_err(|error| error.to_string())?;
        let gap = if plan.objective > 0.0 { plan.objective / plan.bound - 1.0 } else { 0.0 };
        println!(
            "| {} | {:.2} | {:.2} | {:.2}% | {:.2} | {:.3} | {:.3} | {:.1} |",
            path.display(),
            plan.objective,
            plan.bound,
            100.0 * gap,
            plan.uncoded_cost,
            plan.mean_cost,
            plan.byte_hit_rate,
            start.elapsed().as_secs_f64()
        );
    }
    Ok(())
}
