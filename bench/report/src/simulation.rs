//! The page of `cairn sim`.

use cairn_sim::{Figure, Outcome, Point};
use maud::{Markup, html};

use crate::axis::{Axis, Unit};
use crate::chart::{Series, Side, Value, bars, legend, plot};
use crate::map::map;
use crate::page::page;

type Shown = (Figure, &'static str, Unit);

const HIT_RATE: Shown = (Figure::ByteHitRate, "Byte hit rate", Unit::Fraction);
const FOOTPRINT: Shown = (Figure::FootprintReduction, "Footprint reduction", Unit::Fraction);
const CHARTED: [Shown; 9] = [
    HIT_RATE,
    FOOTPRINT,
    (Figure::MeanHops, "Hops", Unit::Plain),
    (Figure::LatencyMean, "Mean latency", Unit::Milliseconds),
    (Figure::Latency99, "99th percentile of latency", Unit::Milliseconds),
    (Figure::MaxLinkLoad, "Busiest link", Unit::Fraction),
    (Figure::CouplingFactor, "Coupling factor", Unit::Plain),
    (Figure::Overlap, "Overlap", Unit::Fraction),
    (Figure::Overhead, "Cooperation overhead", Unit::Fraction),
];

/// What the charts have along their foot.
type Varied = (&'static str, fn(&Point) -> f64);

const CACHE: Varied = ("Chunks per router", |point| point.cache.into());
const ZIPF: Varied = ("Zipf exponent", |point| point.zipf.unwrap_or_default());

fn value(point: &Point, figure: Figure) -> Option<Value> {
    Some(Value(point.mean[figure]?, point.confidence[figure].unwrap_or(0.0)))
}

fn distinct(points: &[Point], of: fn(&Point) -> f64) -> Vec<f64> {
    let mut values = Vec::from_iter(points.iter().map(of));
    values.sort_by(f64::total_cmp);
    values.dedup();
    values
}

fn title(point: &Point) -> String {
    let zipf = point.zipf.map(|it| format!(", Zipf {it}")).unwrap_or_default();
    format!("{} (cache {}{zipf})", point.strategy, point.cache)
}

/// Charts of each figure, hit rate against footprint, the map coloured by load, and a table.
pub fn simulation(outcome: &Outcome) -> String {
    let (scenario, points) = (&outcome.scenario, &outcome.points[..]);
    let mut names = Vec::new();
    points.iter().for_each(|it| names.extend(Some(&*it.strategy).filter(|it| !names.contains(it))));
    let (caches, exponents) = (distinct(points, CACHE.1), distinct(points, ZIPF.1));
    let varied = [(CACHE, &caches), (ZIPF, &exponents)].into_iter().find(|it| it.1.len() > 1);
    // If both vary, each exponent has charts of its own.
    let is_split = caches.len() > 1 && exponents.len() > 1;
    let groups =
        Vec::from_iter(points.chunk_by(|a, b| !is_split || a.zipf == b.zipf).map(|points| Group {
            points,
            names: &names,
            varied,
        }));
    let heading =
        |group: &Group<'_>| html! { @if is_split { h3 { "Zipf " (ZIPF.1(&group.points[0])) } } };
    let loaded = points.iter().filter(|it| !it.link_loads.is_empty());
    let views = Vec::from_iter(loaded.map(|it| (title(it), &it.link_loads[..])));
    let body = html! {
        (summary(outcome))
        h2 { "Comparison" }
        @if varied.is_some() { (legend(&names)) }
        @for group in &groups {
            (heading(group))
            div.charts { @for shown in CHARTED { (group.chart(shown)) } }
        }
        h2 { "Hit rate against footprint" }
        p.note { "Hits spare the origins, and a smaller footprint spares the network's own links. Up and to the right is better." }
        (legend(&names))
        @for group in &groups { (heading(group)) div.wide { (group.trade_off()) } }
        h2 { "Link load" }
        (map(scenario, &views))
        h2 { "Figures" }
        (table(points))
    };
    page(&format!("Caching on {}", scenario.path().display()), body)
}

fn summary(outcome: &Outcome) -> Markup {
    let (scenario, seeds) = (&outcome.scenario, outcome.points.first().map_or(0, |it| it.seeds));
    let best = |(figure, name, unit): Shown| {
        let scored = outcome.points.iter().filter_map(|it| Some((it, value(it, figure)?)));
        let (point, value) = scored.rev().max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
        Some(
            html! { li { "Highest " (name.to_lowercase()) ": " b { (value.write(unit)) } " with " (title(point)) } },
        )
    };
    html! {
        p.note {
            (scenario.topology().routers().len()) " routers, " (scenario.topology().links().len()) " links and "
            (scenario.catalogue().objects().len()) " objects. " (scenario.requests()) " requests, "
            @if scenario.simulation().overlap { "overlapping" } @else { "one at a time" }
            ", after " (scenario.warmup()) " to warm up. "
            @if seeds > 1 { "Means of " (seeds) " seeds, with 95% confidence intervals." } @else { "One seed." }
        }
        @for caveat in outcome.caveats() { p { b { "Warning: " } (caveat) "." } }
        @if outcome.points.len() > 1 {
            ul { @for line in [HIT_RATE, FOOTPRINT].into_iter().filter_map(best) { (line) } }
        }
    }
}

/// Points that share charts.
struct Group<'a> {
    points: &'a [Point],
    names: &'a [&'a str],
    varied: Option<(Varied, &'a Vec<f64>)>,
}

impl Group<'_> {
    fn place(&self, point: &Point) -> f64 {
        self.varied.map_or(0.0, |((_, of), _)| of(point))
    }

    fn series(&self, values: impl Fn(&Point) -> Option<[Value; 2]>) -> Vec<Series<'_>> {
        let series = |&name| {
            let mut own = Vec::from_iter(self.points.iter().filter(|it| it.strategy == name));
            own.sort_by(|a, b| self.place(a).total_cmp(&self.place(b)));
            Series { name, points: own.into_iter().filter_map(&values).collect() }
        };
        self.names.iter().map(series).collect()
    }

    fn chart(&self, (figure, name, unit): Shown) -> Markup {
        let series = self.series(|it| Some([Value(self.place(it), 0.0), value(it, figure)?]));
        html! {
            figure {
                figcaption { b { (name) } span { (figure.meaning()) } }
                @match self.varied {
                    _ if series.iter().all(|it| it.points.is_empty()) => p.note { "Not defined here." },
                    Some(((title, _), values)) => {
                        @let across = Side { title, unit: Unit::Plain, axis: Axis::at(values) };
                        (plot(&series, [across, Side::around(name, unit, &series, 1)], false))
                    },
                    None => (bars(&series, unit)),
                }
            }
        }
    }

    fn trade_off(&self) -> Markup {
        let series = self.series(|it| Some([value(it, FOOTPRINT.0)?, value(it, HIT_RATE.0)?]));
        let sides = [(FOOTPRINT, 0), (HIT_RATE, 1)]
            .map(|((_, name, unit), at)| Side::around(name, unit, &series, at));
        plot(&series, sides, true)
    }
}

fn table(points: &[Point]) -> Markup {
    html! {
        div.scroll {
            table {
                tr { th { "Strategy" } th { "Cache" } th { "Zipf" } @for (_, name, _) in CHARTED { th { (name) } } th { "Failed" } }
                @for point in points {
                    tr {
                        td { (point.strategy) }
                        td { (point.cache) }
                        td { @if let Some(zipf) = point.zipf { (zipf) } @else { "–" } }
                        @for (at, (figure, _, unit)) in CHARTED.into_iter().enumerate() {
                            @let value = value(point, figure);
                            td title=[value.map(|it| it.write(unit))] {
                                (value.map_or("–".into(), |it| if at < 2 { it.write(unit) } else { unit.value(it.0) }))
                            }
                        }
                        td { (point.mean[Figure::Failed].unwrap_or_default().round()) }
                    }
                }
            }
        }
    }
}
