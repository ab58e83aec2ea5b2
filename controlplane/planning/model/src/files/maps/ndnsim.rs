//! ndnSIM's annotated topologies. Under `router`, a line is `name comment y x`. Under `link`, it is
//! `name name bandwidth metric delay queue loss`, and may end after any of the last five.

use cairn_input::Units;

use super::attributes::{Edge, Node};
use super::drawing::Drawing;
use super::text::{Result, Text};

/// What ns-3 knows beside the usual units. A capital B makes bytes of either.
const BINARY: Units =
    Units(&[("b/s", 1e-6), ("kib/s", 1.024e-3), ("mib/s", 1.048_576), ("gib/s", 1_073.741_824)]);

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().take_while(|it| !it.starts_with('#')).collect()
}

pub(super) fn is_it(text: Text<'_>) -> bool {
    let has = |section: &str| {
        text.lines().any(|it| {
            it.get(..section.len()).is_some_and(|it| it.eq_ignore_ascii_case(section))
                && words(it).len() == 1
                && words(it)[0].len() == section.len()
        })
    };
    has("router") && has("link")
}

pub(super) fn read(text: Text<'_>) -> Result<Drawing<'_>> {
    let (mut drawing, mut section) = (Drawing::new(text), String::new());
    drawing.is_two_way = true;
    for line in text.lines() {
        let (at, words) = (text.place(line), words(line));
        match (&*section, &words[..]) {
            (_, [name]) if ["router", "link"].contains(&&*name.to_lowercase()) => {
                section = name.to_lowercase()
            }
            ("router", [name, rest @ ..]) => {
                let mut node = Node::called(at, name);
                ["y", "x"]
                    .into_iter()
                    .zip(rest.iter().skip(1))
                    .for_each(|(key, it)| node.set(key, it));
                drawing.node(node)?;
            }
            ("link", [source, target, rest @ ..]) => {
                let edge = link(Edge::between(at, source, target), rest, &mut drawing);
                drawing.edge(edge.map_err(|fault| text.error(at, fault))?)?;
            }
            ("link", _) => {
                return Err(text.error(at, "this is no link; write one as `a b 10Mbps 1 5ms 20`"));
            }
            _ => drawing.remark(at, "what stands before the line `router`, as here, is left out"),
        }
    }
    Ok(drawing)
}

/// The value of a key in `ns3::Class,Key=Value,...`.
fn setting<'a>(object: &'a str, key: &str) -> Option<&'a str> {
    object.split(',').find_map(|it| it.strip_prefix(key)?.strip_prefix('='))
}

fn link(
    mut edge: Edge,
    columns: &[&str],
    drawing: &mut Drawing<'_>,
) -> std::result::Result<Edge, String> {
    let [bandwidth, metric, delay, queue, loss] =
        std::array::from_fn(|at| columns.get(at).copied().unwrap_or(""));
    // Bare numbers are in bits a second, and in seconds.
    match BINARY.split(bandwidth) {
        (_, Some(_)) => edge.medium.bandwidth_mbps = Some(BINARY.parse(bandwidth)?.abs()),
        _ => edge.set("bandwidth_bps", bandwidth)?,
    }
    edge.set("metric", metric)?;
    edge.set("delay_s", delay.trim_start_matches('+'))?;
    let packets = setting(queue, "MaxPackets").or(setting(queue, "MaxSize")).unwrap_or(queue);
    match packets.trim_end_matches('p').parse::<u32>() {
        Ok(packets) => edge.medium.queue_packets = Some(packets.into()),
        Err(_) if queue.is_empty() => {}
        Err(_) => {
            drawing.remark(edge.at, "a queue that is no number of packets, as here, is not used")
        }
    }
    let is_by_packet =
        loss.contains("RateErrorModel") && setting(loss, "ErrorUnit") == Some("ERROR_UNIT_PACKET");
    match setting(loss, "ErrorRate")
        .filter(|_| is_by_packet)
        .or(loss.parse::<f64>().ok().map(|_| loss))
    {
        Some(rate) => edge.set("loss", rate)?,
        None if loss.is_empty() => {}
        None => {
            drawing.remark(edge.at, "a loss that is no rate for each packet, as here, is not used")
        }
    }
    if columns.len() > 5 || queue.contains("Red") {
        drawing.remark(edge.at, "the kind of a queue, and any column after the loss, are not used");
    }
    Ok(edge)
}
