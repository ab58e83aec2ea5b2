//! The map, with its links coloured by load.

use std::cmp::Reverse;

use cairn_model::Scenario;
use cairn_web::map::{HEAT, WIDTH, draw};
use maud::{Markup, html};

use crate::axis::Unit;
use crate::chart::place_labels;

/// A larger map names only its origins.
const MOST_NAMED: usize = 80;

/// Where a map's routers are drawn.
pub(crate) struct Frame {
    pub places: Vec<[f64; 2]>,
    /// Of marks and lines, which shrink as the map grows.
    pub size: f64,
    height: f64,
}

impl Frame {
    pub fn new(scenario: &Scenario) -> Self {
        let (places, height) = draw(scenario.topology());
        Self { size: (12.0 / (places.len() as f64).sqrt()).clamp(0.5, 1.6), places, height }
    }

    pub fn view_box(&self) -> String {
        format!("0 0 {WIDTH} {}", self.height)
    }

    pub fn labels(&self, scenario: &Scenario) -> Markup {
        let (topology, origins) = (scenario.topology(), scenario.catalogue().origins());
        let is_named = |it: &_| self.places.len() <= MOST_NAMED || origins.contains(it);
        let mut named = Vec::from_iter(topology.routers().filter(is_named));
        named.sort_by_key(|&it| Reverse((origins.contains(&it), topology.neighbours(it).len())));
        let named = named.iter().take(MOST_NAMED);
        let labels = place_labels(
            named.map(|&it| (topology.name(it).into(), self.places[it.index()])),
            WIDTH,
        );
        html! { @for (name, [x, y]) in labels { text x=(x) y=(y + 4.0) { (name) } } }
    }
}

/// Each view is a name and every link's load. All views share one scale. The first is drawn here,
/// and `map.js` draws the others by the same rule.
pub(crate) fn map(scenario: &Scenario, views: &[(String, &[f64])]) -> Markup {
    let (topology, origins) = (scenario.topology(), scenario.catalogue().origins());
    let frame = Frame::new(scenario);
    let (places, size) = (&frame.places, frame.size);
    let most = views.iter().flat_map(|view| view.1).copied().fold(1e-9, f64::max);
    let mut links = Vec::from_iter(
        topology.links().iter().zip(views.first().map_or(&[][..], |it| it.1)).enumerate(),
    );
    links.sort_by(|a, b| a.1.1.total_cmp(b.1.1));
    html! {
        label {
            "Show "
            select data-map="map" data-most=(most) data-width=(size) data-colours=(HEAT.join(" ")) {
                @for (name, loads) in views {
                    option data-loads=(Vec::from_iter(loads.iter().map(|it| format!("{it:.5}"))).join(" ")) { (name) }
                }
            }
        }
        svg.map #map role="img" viewBox=(frame.view_box()) {
            g {
                @for (index, (link, load)) in links {
                    @let ([x1, y1], [x2, y2]) = (places[link.source.index()], places[link.target.index()]);
                    @let ends = format!("{} – {}", topology.name(link.source), topology.name(link.target));
                    @let heat = (load / most).sqrt();
                    line x1=(x1) y1=(y1) x2=(x2) y2=(y2) data-link=(index) data-ends=(ends)
                        stroke=(HEAT[(heat * (HEAT.len() - 1) as f64).round() as usize])
                        stroke-width=(format!("{:.1}", size * (1.0 + 4.0 * heat))) {
                        title { (ends) ": " (Unit::Fraction.value(*load)) }
                    }
                }
            }
            @for (router, [x, y]) in topology.routers().zip(places) {
                @let is_origin = origins.contains(&router);
                circle.origin[is_origin] cx=(x) cy=(y) r=(format!("{:.1}", 3.0 * size + if is_origin { 2.0 } else { 0.0 })) {
                    title { (topology.name(router)) }
                }
            }
            (frame.labels(scenario))
        }
        p.note {
            "0" span.scale style={ "background: linear-gradient(90deg, " (HEAT.join(", ")) ")" } {}
            (Unit::Fraction.value(most)) " of the requested bytes cross the link, on a square-root scale. "
            "Filled routers have an origin."
        }
    }
}
