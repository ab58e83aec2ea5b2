//! Repeats the experiments of the paper's Figures 5 to 9, and prints a table of means.
//!
//! An argument sets the number of networks for each setting, 20 by default. `write FOLDER` saves
//! the first network of the usual setting as a scenario instead.

mod setting;

use std::error::Error;
use std::time::Instant;

use cairn_model::Scenario;
use setting::Setting;

fn main() -> Result<(), Box<dyn Error>> {
    let usual = Setting::USUAL;
    let networks = match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [] => 20,
        [count] if let Ok(count @ 1..) = count.parse() => count,
        [verb, folder] if verb == "write" => {
            return Ok(usual.write(1, folder.as_ref()).map(drop)?);
        }
        _ => return Err("give a number of networks, or `write FOLDER`".into()),
    };
    let settings = [
        ("5", Setting { chunks: 3, cache: 1, ..usual }),
        ("5", Setting { chunks: 6, cache: 2, ..usual }),
        ("5", usual),
        ("5", Setting { chunks: 300, cache: 100, ..usual }),
        ("6", Setting { cache: 2, ..usual }),
        ("6", Setting { cache: 10, ..usual }),
        ("7", Setting { chunks: 6, ..usual }),
        ("7", Setting { chunks: 11, ..usual }),
        ("8", Setting { objects: 2, asked: 2, ..usual }),
        ("8", Setting { objects: 6, asked: 2, ..usual }),
        ("8", Setting { asked: 2, ..usual }),
        ("9", Setting { asked: 6, ..usual }),
        ("9", Setting { asked: 10, ..usual }),
        ("text", Setting { objects: 1000, asked: 20, ..usual }),
    ];
    println!(
        "| Figure | Objects | Asked | Chunks | Cache | Bound | Gap | Worst gap | Uncoded \
         | Algorithm 2 | Seconds |\n|{}",
        " --- |".repeat(11)
    );
    for (figure, setting) in settings {
        println!("| {figure} | {}", row(setting, networks)?);
    }
    Ok(())
}

fn row(setting: Setting, networks: u32) -> Result<String, Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let (mut means, mut worst) = ([0.0; 5], 0.0_f64);
    for seed in 1..=networks {
        let scenario = Scenario::read(&setting.write(seed.into(), folder.path())?)?;
        let start = Instant::now();
        let plan = cairn_nccm::solve(&scenario, &|_| true)?;
        let gap = |cost: f64| if cost > 0.0 { 100.0 * (cost / plan.bound - 1.0) } else { 0.0 };
        let figures = [
            plan.bound,
            gap(plan.objective),
            gap(plan.uncoded_cost),
            // Algorithm 2 does not run if empty caches already cost nothing.
            gap(plan.subgradient_cost.unwrap_or(plan.objective)),
            start.elapsed().as_secs_f64(),
        ];
        means.iter_mut().zip(figures).for_each(|(mean, it)| *mean += it / f64::from(networks));
        worst = worst.max(gap(plan.objective));
    }
    let Setting { objects, asked, chunks, cache } = setting;
    let [bound, gap, uncoded, subgradient, seconds] = means;
    Ok(format!(
        "{objects} | {asked} | {chunks} | {cache} | {bound:.1} | {gap:.2}% | {worst:.2}% \
         | {uncoded:.2}% | {subgradient:.1}% | {seconds:.2} |"
    ))
}
