//! `cairn network`: the routers and links that a router knows of, and how they are.

use cairn_admin::{Network, RouterState, State};

use crate::output::{percent, table};
use crate::target::Target;

/// List the network's routers and links, and ask each router how it is. Exits 0 only if all are up
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { target }: Args) -> anyhow::Result<()> {
    let mut network = target.client()?.network()?;
    network.inquire(&mut target.app()?)?;
    target.report(&network, describe)?;
    let routers = network.routers.iter().filter(|it| it.state != State::Up).count();
    let links = network.links.iter().filter(|it| it.state != State::Up).count();
    anyhow::ensure!(
        routers + links == 0,
        "{routers} of {} routers and {links} of {} links are not up",
        network.routers.len(),
        network.links.len()
    );
    Ok(())
}

fn state(state: State) -> String {
    format!("{state:?}").to_lowercase()
}

/// `trusts_anchor` is false if the router that was asked may have the wrong one.
fn problems(router: &RouterState, trusts_anchor: bool) -> impl Iterator<Item = String> {
    let own = match router.state {
        State::Lost => Some("it is out of reach; start it, or remove its neighbours' faces to it"),
        State::Silent => Some("it is on the map, and does not answer; run `cairn status` there"),
        State::Duplicate => {
            Some("several routers have this name; give each a name and a key of its own")
        }
        State::Untrusted if trusts_anchor => {
            Some("its key is not from this router's `control.anchor`; see `cairn status` there")
        }
        _ => None,
    };
    let more = (router.more_faults > 0)
        .then(|| format!("{} more faults; run `cairn status` there", router.more_faults));
    // That is said once for all of them.
    let faults =
        router.faults.iter().filter(|it| it.kind != "no_controller").map(ToString::to_string);
    own.map(String::from)
        .into_iter()
        .chain(faults)
        .chain(more)
        .map(|it| format!("{}: {it}", router.name))
}

fn describe(network: &Network) -> String {
    let or_dash = |text: Option<String>| text.unwrap_or("-".into());
    let routers = network.routers.iter().map(|it| {
        let savings = it.savings.unwrap_or_default();
        let notes = [(it.name == network.here, "here"), (it.controller, "controller")];
        [
            it.name.clone(),
            state(it.state),
            or_dash(it.hops.map(|hops| hops.to_string())),
            or_dash(it.round_trip_ms.map(|ms| format!("{ms:.2}"))),
            percent(savings.hit_rate),
            percent(savings.offload),
            Vec::from_iter(notes.into_iter().filter(|it| it.0).map(|it| it.1)).join(", "),
        ]
    });
    let links = network.links.iter().map(|it| {
        [
            it.ends[0].clone(),
            it.ends[1].clone(),
            state(it.state),
            or_dash(it.cost.map(|it| it.to_string())),
        ]
    });
    let mut faults = network.routers.iter().flat_map(|it| &it.faults);
    let uncontrolled = faults.find(|it| it.kind == "no_controller").map(ToString::to_string);
    let own = network.routers.iter().filter(|it| it.name == network.here);
    let trusts_anchor = own.flat_map(|it| &it.faults).all(|it| it.kind != "wrong_anchor");
    let problems = network.routers.iter().flat_map(|it| problems(it, trusts_anchor));
    let problems = Vec::from_iter(problems.chain(uncontrolled));
    let parts = [
        table(["router", "state", ">hops", ">ms", ">hit rate", ">offload", ""], routers),
        table(["from", "to", "state", ">cost"], links),
        problems.join("\n"),
    ];
    parts.join("\n\n").trim_end().into()
}
