//! The map, with its routers coloured by what they hold.

use std::collections::HashMap;

use cairn_model::Scenario;
use cairn_plan::Plan;
use maud::{Markup, html};

use crate::map::Frame;
use cairn_web::map::HEAT;

/// The objects that the menu offers: the most popular, and then ever fewer.
const MOST_OBJECTS: usize = 60;
const NAMED_IN_A_HINT: usize = 5;

pub(crate) fn placement(scenario: &Scenario, plan: &Plan) -> Markup {
    let (topology, frame) = (scenario.topology(), Frame::new(scenario));
    let held =
        Vec::from_iter(topology.routers().map(|it| plan.most_popular(topology.name(it), scenario)));
    let views = views(scenario, &held);
    let colour = |fraction: f64| HEAT[(fraction * (HEAT.len() - 1) as f64).ceil() as usize];
    html! {
        label {
            "Show "
            select data-placement="placement" data-colours=(HEAT.join(" ")) {
                @for (name, fractions) in &views {
                    option data-fractions=(Vec::from_iter(fractions.iter().map(|it| format!("{:.2}", (it * 100.0).ceil() / 100.0))).join(" ")) { (name) }
                }
            }
        }
        svg.map #placement role="img" viewBox=(frame.view_box()) {
            @for link in topology.links() {
                @let [[x1, y1], [x2, y2]] = [link.source, link.target].map(|it| frame.places[it.index()]);
                line x1=(x1) y1=(y1) x2=(x2) y2=(y2) stroke=(HEAT[0]) stroke-width=(format!("{:.1}", frame.size)) {}
            }
            @for (router, [x, y]) in topology.routers().zip(&frame.places) {
                @let held = &held[router.index()];
                circle cx=(x) cy=(y) r=(format!("{:.1}", frame.size * if held.is_empty() { 2.0 } else { 4.5 }))
                    style={ "fill: " (colour(views[0].1[router.index()])) } {
                    title {
                        (topology.name(router)) ": " (held.len()) " objects"
                        @for (object, chunks) in held.iter().take(NAMED_IN_A_HINT) { "\n" (object) " × " (chunks) }
                    }
                }
            }
            (frame.labels(scenario))
        }
        p.note {
            "None" span.scale style={ "background: linear-gradient(90deg, " (HEAT.join(", ")) ")" } {}
            "the most popular cache, or the whole object. Small routers hold nothing. Point at one for its objects."
        }
    }
}

/// Each view has a name, and a fraction from 0 to 1 for each router.
fn views(scenario: &Scenario, held: &[Vec<(&str, u32)>]) -> Vec<(String, Vec<f64>)> {
    let (catalogue, demand) = (scenario.catalogue(), scenario.demand());
    let (mut copies, mut means) = (HashMap::<_, Vec<_>>::new(), Vec::new());
    for (router, held) in held.iter().enumerate() {
        let (mut traffic, mut total) = (0.0, 0.0);
        for (object, chunks) in held.iter().filter_map(|it| Some((catalogue.find(it.0)?, it.1))) {
            copies.entry(object).or_default().push((router, chunks));
            traffic += demand.popularity(object) * f64::from(chunks);
            total += f64::from(chunks);
        }
        means.push(traffic / f64::max(total, 1.0));
    }
    let most = means.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let mut views = vec![("mean popularity".into(), means.iter().map(|it| it / most).collect())];
    let placed = Vec::from_iter(demand.ranking().iter().filter(|it| copies.contains_key(it)));
    let growth = (placed.len() as f64).powf(1.0 / MOST_OBJECTS as f64);
    let ranks =
        std::iter::successors(Some(0), |&it| Some((it + 1).max((it as f64 * growth) as usize)));
    for &&object in ranks.map_while(|rank| placed.get(rank)) {
        let (mut fractions, copies) = (vec![0.0; held.len()], &copies[&object]);
        for &(router, chunks) in copies {
            fractions[router] = (f64::from(chunks) / f64::from(catalogue.chunks(object))).min(1.0);
        }
        views.push((
            format!("{} at {} of the routers", catalogue.name(object), copies.len()),
            fractions,
        ));
    }
    views
}
