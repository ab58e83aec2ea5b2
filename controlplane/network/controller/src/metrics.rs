//! The controller's view in Prometheus's text format.

use cairn_admin::exposition::Page;

use crate::View;

/// No more of the routers' faults than this get series.
const MAX_FAULTS: usize = 256;

fn network(page: &mut Page, view: &View) {
    page.savings("network_", &[], &view.savings.unwrap_or_default());
    let total = view.total;
    for (name, help, count) in [
        ("network_served", "Data sent to clients by all routers.", total.served),
        ("network_fetched", "Data that origins sent for clients.", total.fetched),
        ("network_fills", "Data that origins sent only to fill stores.", total.fills),
    ] {
        page.counter(name, help, &[], count);
    }
    let predicted = view.round.as_ref().and_then(|it| it.expected_hit_rate.or(it.byte_hit_rate));
    let help = "A prediction: the hit rate that the last plan expects from its pins alone.";
    page.measure("network_predicted_hit_ratio", help, &[], predicted.unwrap_or(f64::NAN));
    let age = view.round_age_s.unwrap_or(f64::NAN);
    page.measure(
        "controller_round_age_seconds",
        "Time since the last round of planning.",
        &[],
        age,
    );
    page.gauge("controller_warnings", "Warnings of the last round.", view.warnings.len() as u64);
    page.gauge("network_placed_objects", "Objects that the plan has placed.", view.placed as u64);
}

fn routers(page: &mut Page, view: &View) {
    for router in &view.routers {
        let (label, state) =
            (("router", &*router.name), format!("{:?}", router.state).to_lowercase());
        page.measure(
            "network_router_up",
            "Whether a router is on the map.",
            &[label],
            router.up.into(),
        );
        let help = "Always 1. The state is as in `cairn network`.";
        page.measure("network_router_state", help, &[label, ("state", &state)], 1.0);
        page.savings("network_router_", &[label], &router.savings.unwrap_or_default());
    }
    let faults =
        view.routers.iter().flat_map(|router| router.faults.iter().map(move |it| (router, it)));
    for (router, fault) in faults.take(MAX_FAULTS) {
        page.fault("network_fault", &[("router", &router.name)], fault);
    }
    for link in &view.links {
        let [one, other] = link.ends.map(|at| &*view.routers[at].name);
        page.measure(
            "network_link_up",
            "Whether a link is on the map.",
            &[("from", one), ("to", other)],
            link.up.into(),
        );
        for (bytes, (from, to)) in link.bytes.into_iter().zip([(one, other), (other, one)]) {
            let (help, labels) = ("Bytes sent over a link.", [("from", from), ("to", to)]);
            bytes.into_iter().for_each(|it| page.counter("network_link_bytes", help, &labels, it));
        }
    }
}

/// Without a view, the controller is waiting for its router.
pub(crate) fn page(view: Option<&View>) -> anyhow::Result<String> {
    let mut page = Page::default();
    let help = "Whether the controller has its router, and a map from it.";
    page.gauge("controller_connected", help, view.is_some().into());
    if let Some(view) = view {
        network(&mut page, view);
        routers(&mut page, view);
    }
    Ok(page.finish()?)
}
