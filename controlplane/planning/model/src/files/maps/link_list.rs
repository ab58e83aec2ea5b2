//! Maps written as CSV, one link to a row.

use cairn_input::{Column, Table};

use super::text::{Result, Text};
use crate::files::units;
use crate::{Medium, TopologyBuilder, Warning};

const COLUMNS: [Column; 8] = [
    Column::text("source").or(&[
        "src",
        "from",
        "source_node",
        "source_router",
        "node1",
        "node_1",
        "node_a",
    ]),
    Column::text("target").or(&[
        "dst",
        "to",
        "destination",
        "target_node",
        "target_router",
        "node2",
        "node_2",
        "node_b",
    ]),
    Column::number("cost").or(&["weight", "metric", "link_cost"]).optional(),
    Column::number("delay").or(&["latency"]).units(units::MILLISECONDS).aside(),
    Column::number("bandwidth").or(&["bw"]).units(units::MBPS).aside(),
    Column::number("loss").units(units::FRACTION).aside(),
    Column::number("jitter").units(units::MILLISECONDS).aside(),
    Column::number("queue_packets").or(&["max_queue_size"]).aside(),
];

pub(super) fn read(text: Text<'_>, warnings: &mut Vec<Warning>) -> Result<TopologyBuilder> {
    let table = Table::from_text(text.path, text.all, &COLUMNS)?;
    let costs = ["cost", "delay"].into_iter().find(|column| table.has(column));
    if costs != Some("cost") {
        let instead = if costs.is_some() { "its delay" } else { "1" };
        let message = format!("there is no column `cost`, so every link costs {instead}");
        warnings.push(Warning::new(text.path, None, message));
    }
    warnings.extend(crate::files::unused_columns(&table));
    let (mut builder, mut vague) = (TopologyBuilder::for_file(), None);
    for row in table.rows() {
        let (source, target) = (row.text("source")?, row.text("target")?);
        let cost = costs.map_or(Ok(1.0), |column| row.number(column))?;
        let given = |column| row.get(column).map(|_| row.number(column)).transpose();
        let mut lenient =
            |column| given(column).unwrap_or_else(|error| vague.replace(error).and(None));
        let medium = Medium {
            delay_ms: given("delay")?,
            bandwidth_mbps: given("bandwidth")?,
            loss: given("loss")?,
            jitter_ms: lenient("jitter"),
            queue_packets: lenient("queue_packets"),
        };
        builder
            .link_over(source, target, cost, medium)
            .map_err(|error| row.error(error.to_string()))?;
    }
    warnings.extend(vague.map(|it| {
        Warning::new(
            text.path,
            it.line(),
            "a jitter or a queue that is no number, as here, is not used",
        )
    }));
    Ok(builder)
}
