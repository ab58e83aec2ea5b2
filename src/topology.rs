//! `cairn topology`: checks a map and says what Cairn makes of it.

use std::collections::HashMap;
use std::path::PathBuf;

use cairn_model::{Link, RouterId, Topology};
use serde::Serialize;

use crate::output;
use crate::target::BadArgument;

/// Check a map, and count the routers and links that Cairn would use
#[derive(clap::Args)]
pub struct Args {
    /// A map (CSV, Rocketfuel, GraphML, GML, node-link JSON, Mini-NDN, ndnSIM or SNDlib), or a scenario
    file: PathBuf,
    /// List the routers, with their links and the betweenness that cl4m takes as `centrality`
    #[arg(long)]
    routers: bool,
    /// List the links, with their costs and what else the map says of them
    #[arg(long)]
    links: bool,
    /// List this router's neighbours, with the `routers` that hash routing reaches through each
    #[arg(long, value_name = "ROUTER")]
    from: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    routers: usize,
    links: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    nodes: Option<Vec<Node<'a>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    edges: Option<Vec<Edge<'a>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    faces: Option<Vec<Face<'a>>>,
}

#[derive(Serialize)]
struct Node<'a> {
    name: &'a str,
    links: usize,
    centrality: f64,
}

#[derive(Serialize)]
struct Edge<'a> {
    source: &'a str,
    target: &'a str,
    cost: f64,
    delay_ms: Option<f64>,
    jitter_ms: Option<f64>,
    bandwidth_mbps: Option<f64>,
    queue_packets: Option<f64>,
    loss: Option<f64>,
}

#[derive(Serialize)]
struct Face<'a> {
    name: &'a str,
    routers: Vec<&'a str>,
}

fn faces(topology: &Topology, from: RouterId) -> Vec<Face<'_>> {
    let mut behind = HashMap::<_, Vec<_>>::new();
    for to in topology.routers() {
        behind.entry(topology.next_hop(from, to)).or_default().push(topology.name(to));
    }
    let face = |(neighbour, _)| Face {
        name: topology.name(neighbour),
        routers: behind.remove(&Some(neighbour)).unwrap_or_default(),
    };
    topology.neighbours(from).map(face).collect()
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (topology, warnings) = Topology::read(&args.file)?;
    output::warn(warnings);
    match topology.check_routable() {
        Err(why) if args.routers => {
            return Err(BadArgument(format!("too large for --routers: {why}")).into());
        }
        Err(why) => output::warn([format!("too large for a scenario: {why}")]),
        Ok(()) => {}
    }
    let from = args.from.map(|name| topology.find(&name)).transpose();
    let node = |router: RouterId| Node {
        name: topology.name(router),
        links: topology.neighbours(router).len(),
        centrality: topology.betweenness()[router.index()],
    };
    let edge = |link: &Link| Edge {
        source: topology.name(link.source),
        target: topology.name(link.target),
        cost: link.cost,
        delay_ms: link.medium.delay_ms,
        jitter_ms: link.medium.jitter_ms,
        bandwidth_mbps: link.medium.bandwidth_mbps,
        queue_packets: link.medium.queue_packets,
        loss: link.medium.loss,
    };
    let report = Report {
        routers: topology.routers().len(),
        links: topology.links().len(),
        nodes: args.routers.then(|| topology.routers().map(node).collect()),
        edges: args.links.then(|| topology.links().iter().map(edge).collect()),
        faces: from.map_err(|error| BadArgument(error.to_string()))?.map(|it| faces(&topology, it)),
    };
    if args.json {
        return output::json(&report);
    }
    let mut parts = vec![format!("routers  {}\nlinks    {}", report.routers, report.links)];
    parts.extend(report.nodes.map(|nodes| {
        let row =
            |it: Node<'_>| [it.name.into(), it.links.to_string(), format!("{:.3}", it.centrality)];
        output::table(["router", ">links", ">centrality"], nodes.into_iter().map(row))
    }));
    parts.extend(report.edges.map(|edges| {
        let row = |it: Edge<'_>| {
            let [delay, jitter, speed, queue, loss] =
                [it.delay_ms, it.jitter_ms, it.bandwidth_mbps, it.queue_packets, it.loss]
                    .map(|it| it.map_or("-".into(), |it| ((it * 1e6).round() / 1e6).to_string()));
            [
                it.source.into(),
                it.target.into(),
                it.cost.to_string(),
                delay,
                jitter,
                speed,
                queue,
                loss,
            ]
        };
        let titles =
            ["source", "target", ">cost", ">delay ms", ">jitter ms", ">Mbit/s", ">queue", ">loss"];
        output::table(titles, edges.into_iter().map(row))
    }));
    parts.extend(report.faces.map(|faces| {
        let row = |it: Face<'_>| [it.name.into(), serde_json::json!(it.routers).to_string()];
        output::table(["face", "routers"], faces.into_iter().map(row))
    }));
    output::print(parts.join("\n\n"))
}
