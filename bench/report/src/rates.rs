//! A benchmark's sweep over payloads, as a picture of its own.

use maud::{PreEscaped, html};

use crate::axis::{Axis, Unit};
use crate::chart::{Series, Side, Value, plot};

/// An SVG file of named lines, whose points are bytes of content and exchanges a second.
pub fn rates(lines: &[(String, Vec<[f64; 2]>)]) -> String {
    let point = |&[payload, rate]: &[f64; 2]| [Value(payload, 0.0), Value(rate / 1000.0, 0.0)];
    let series = Vec::from_iter(
        lines
            .iter()
            .map(|(name, points)| Series { name, points: points.iter().map(point).collect() }),
    );
    let side = |title, at: usize| {
        let values = series.iter().flat_map(|it| &it.points).map(move |point| point[at].0);
        Side { title, unit: Unit::Plain, axis: Axis::around(values.chain([0.0]), Unit::Plain) }
    };
    let sides = [side("Bytes of content", 0), side("Thousands of exchanges a second", 1)];
    let style = "text { font: 12px sans-serif; fill: #39434f } .grid { stroke: #e6eaee }";
    let file = html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 440" {
            style { (PreEscaped(style)) }
            rect width="760" height="440" fill="#fff" {}
            (plot(&series, sides, true))
        }
    };
    file.into_string() + "\n"
}
