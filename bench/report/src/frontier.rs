//! The page of `cairn study frontier`.

use cairn_model::Scenario;
use cairn_plan::FrontierPoint;
use maud::html;

use crate::axis::Unit;
use crate::chart::{Series, Side, Value, legend, plot};
use crate::page::page;

/// Hit rate against footprint, with a line for each radius, and a table.
pub fn frontier(scenario: &Scenario, points: &[FrontierPoint]) -> String {
    let radii = Vec::from_iter(points.chunk_by(|a, b| a.radius == b.radius));
    let names = Vec::from_iter(radii.iter().map(|it| format!("radius {}", it[0].radius)));
    let place =
        |it: &FrontierPoint| [it.footprint_reduction, it.byte_hit_rate].map(|it| Value(it, 0.0));
    let series = radii.iter().zip(&names);
    let series = Vec::from_iter(
        series.map(|(it, name)| Series { name, points: it.iter().map(place).collect() }),
    );
    let sides = [("Footprint reduction", 0), ("Byte hit rate", 1)];
    let body = html! {
        p.note { "Each point is the plan of least mean cost under its limits. Along a line, the limit on copies changes." }
        (legend(&Vec::from_iter(series.iter().map(|it| it.name))))
        div.wide { (plot(&series, sides.map(|(it, at)| Side::around(it, Unit::Fraction, &series, at)), true)) }
        div.scroll {
            table {
                tr { @for title in ["Radius", "Copies", "Byte hit rate", "Footprint reduction", "Coupling factor", "Mean cost", "Bound", "On the frontier"] { th { (title) } } }
                @for it in points {
                    tr {
                        td { (it.radius) } td { (it.copies) }
                        @for fraction in [it.byte_hit_rate, it.footprint_reduction] { td { (Unit::Fraction.value(fraction)) } }
                        @for value in [it.coupling_factor, Some(it.mean_cost), Some(it.bound)] {
                            td { (value.map_or("–".into(), |it| Unit::Plain.value(it))) }
                        }
                        td { @if it.on_frontier { "yes" } }
                    }
                }
            }
        }
    };
    page(&format!("Frontier for {}", scenario.path().display()), body)
}
