//! Bars, lines and scattered points, as SVG.

use maud::{Markup, html};

use crate::axis::{Axis, Unit};

const COLOURS: [&str; 10] = [
    "#3b6fb6", "#e8801e", "#2f9e5b", "#d1403f", "#8659b5", "#8a5a44", "#d65fae", "#6f7782",
    "#a3a117", "#17a8bd",
];
const MARKS: [&str; 4] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "m-3.5-3.5h7v7h-7z",
    "m0-5l4.5 8h-9z",
    "m0-5l5 5l-5 5l-5-5z",
];
/// The width of a letter, roughly.
const LETTER: f64 = 6.6;

/// A mean, and half the width of its confidence interval.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Value(pub f64, pub f64);

impl Value {
    fn ends(self) -> [f64; 2] {
        [self.0 - self.1, self.0 + self.1]
    }

    pub fn write(self, unit: Unit) -> String {
        let margin = (self.1 > 0.0).then(|| format!(" ± {}", unit.value(self.1)));
        unit.value(self.0) + &margin.unwrap_or_default()
    }
}

/// The points of one strategy. Its place in a list gives it its colour and its mark.
#[derive(Clone, Debug)]
pub(crate) struct Series<'a> {
    pub name: &'a str,
    pub points: Vec<[Value; 2]>,
}

fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

fn mark(series: usize, [x, y]: [f64; 2], hint: &str) -> Markup {
    html! { path d={ "M" (x) " " (y) (MARKS[series % MARKS.len()]) } fill=(colour(series)) { title { (hint) } } }
}

fn short(name: &str) -> String {
    const LONGEST: usize = 24;
    match name.chars().count().checked_sub(LONGEST) {
        Some(extra @ 1..) => format!("…{}", String::from_iter(name.chars().skip(extra + 1))),
        _ => name.into(),
    }
}

pub(crate) fn legend(names: &[&str]) -> Markup {
    html! {
        div.legend {
            @for (at, name) in names.iter().enumerate() {
                span { svg viewBox="0 0 12 12" { (mark(at, [6.0; 2], name)) } (name) }
            }
        }
    }
}

/// One bar for each series, from its first point's second value.
pub(crate) fn bars(series: &[Series<'_>], unit: Unit) -> Markup {
    const ROW: f64 = 22.0;
    let values = || series.iter().map(|it| it.points.first().map(|point| point[1]));
    let axis = Axis::around(values().flatten().flat_map(Value::ends).chain([0.0]), unit);
    let label = series.iter().map(|it| short(it.name).chars().count()).max().unwrap_or(0);
    let (left, bottom) = (label as f64 * LETTER + 10.0, ROW * series.len() as f64);
    let x = |value| axis.place(value, [left, 310.0]);
    html! {
        svg role="img" viewBox={ "0 0 370 " (bottom + 4.0) } {
            line.grid x1=(x(0.0)) x2=(x(0.0)) y2=(bottom) {}
            @for (at, (it, value)) in series.iter().zip(values()).enumerate() {
                @let y = ROW * (at as f64 + 0.5);
                text x=(left - 6.0) y=(y + 4.0) text-anchor="end" { (short(it.name)) }
                @if let Some(value) = value {
                    @let [low, high] = value.ends().map(x);
                    rect x=(x(value.0.min(0.0))) y=(y - 8.0) width=((x(value.0) - x(0.0)).abs()) height="16" fill=(colour(at)) {
                        title { (it.name) ": " (value.write(unit)) }
                    }
                    @if value.1 > 0.0 { path.margin d={ "M" (low) " " (y - 3.0) "v6m0-3H" (high) "m0-3v6" } {} }
                    text x=(high.max(x(0.0)) + 4.0) y=(y + 4.0) { (unit.value(value.0)) }
                }
            }
        }
    }
}

/// What lies along one side of a plot.
pub(crate) struct Side<'a> {
    pub title: &'a str,
    pub unit: Unit,
    pub axis: Axis,
}

impl<'a> Side<'a> {
    /// Wide enough for the `index`th value of every point. A single point is shown beside zero.
    pub fn around(title: &'a str, unit: Unit, series: &[Series<'_>], index: usize) -> Self {
        let values = series.iter().flat_map(|it| &it.points).flat_map(|point| point[index].ends());
        let zero = (values.clone().count() <= 2).then_some(0.0);
        Self { title, unit, axis: Axis::around(values.chain(zero), unit) }
    }
}

/// Each series as marks joined by a line. A large plot also names them.
pub(crate) fn plot(series: &[Series<'_>], [across, up]: [Side<'_>; 2], large: bool) -> Markup {
    let (width, height) = if large { (760.0, 440.0) } else { (370.0, 250.0) };
    let (xs, ys) = ([66.0, width - if large { 70.0 } else { 20.0 }], [height - 42.0, 12.0]);
    let (x, y) = (|it| across.axis.place(it, xs), |it| up.axis.place(it, ys));
    let ends = series.iter().filter_map(|it| Some((it.name, *it.points.last()?)));
    let labels = place_labels(
        ends.filter(|_| large).map(|(name, [a, b])| (short(name), [x(a.0), y(b.0)])),
        width,
    );
    html! {
        svg role="img" viewBox={ "0 0 " (width) " " (height) } {
            @for (value, label) in &up.axis.ticks {
                line.grid x1=(xs[0]) x2=(xs[1]) y1=(y(*value)) y2=(y(*value)) {}
                text x=(xs[0] - 8.0) y=(y(*value) + 4.0) text-anchor="end" { (label) }
            }
            @for (value, label) in &across.axis.ticks {
                line.grid x1=(x(*value)) x2=(x(*value)) y1=(ys[0]) y2=(ys[1]) {}
                text x=(x(*value)) y=(ys[0] + 18.0) text-anchor="middle" { (label) }
            }
            text x=((xs[0] + xs[1]) / 2.0) y=(height - 6.0) text-anchor="middle" { (across.title) }
            @if large {
                text transform={ "translate(12 " (ys[0] / 2.0) ") rotate(-90)" } text-anchor="middle" { (up.title) }
            }
            @for (at, it) in series.iter().enumerate() {
                polyline fill="none" stroke=(colour(at)) stroke-width="1.6" points={
                    @for [a, b] in &it.points { (x(a.0)) "," (y(b.0)) " " }
                } {}
                @for &[a, b] in &it.points {
                    @let ([left, right], [low, high]) = (a.ends().map(x), b.ends().map(y));
                    path.margin d={ "M" (left) " " (y(b.0)) "H" (right) "M" (x(a.0)) " " (low) "V" (high) } {}
                    (mark(at, [x(a.0), y(b.0)], &format!("{}: {} at {}", it.name, b.write(up.unit), a.write(across.unit))))
                }
            }
            @for (name, [left, middle]) in labels { text x=(left) y=(middle + 4.0) { (name) } }
        }
    }
}

/// Puts each label beside its point, where it covers no other point or label. One that finds no
/// such place is left out.
pub(crate) fn place_labels(
    points: impl Iterator<Item = (String, [f64; 2])>,
    width: f64,
) -> Vec<(String, [f64; 2])> {
    let points = Vec::from_iter(points);
    // Each taken place is a left end, a right end and a middle height.
    let mut taken = Vec::from_iter(points.iter().map(|&(_, [x, y])| [x - 4.0, x + 4.0, y]));
    let place = |(name, [x, y]): (String, [f64; 2])| {
        let length = name.chars().count() as f64 * LETTER;
        let (right, left, centre) = (x + 8.0, x - 8.0 - length, x - length / 2.0);
        let tries = [
            [right, y],
            [left, y],
            [centre, y - 13.0],
            [centre, y + 13.0],
            [right, y - 13.0],
            [left, y + 13.0],
        ];
        let is_free = |&[x, y]: &[f64; 2]| {
            (0.0..width - length).contains(&x)
                && taken
                    .iter()
                    .all(|it| it[1] < x || x + length < it[0] || (it[2] - y).abs() >= 12.0)
        };
        let [x, y] = tries.into_iter().find(is_free)?;
        taken.push([x, x + length, y]);
        Some((name, [x.round(), y.round()]))
    };
    points.into_iter().filter_map(place).collect()
}
