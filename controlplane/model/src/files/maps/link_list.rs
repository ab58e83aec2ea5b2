//! Maps written as CSV, one link to a row.

use cairn_input::{Column, Table};

use super::drawing::{Result, Text};
use crate::{Medium, TopologyBuilder, Warning};

const COLUMNS: [Column; 6] = [
    Column::text("source").or(&["src", "from"]),
    Column::text("target").or(&["dst", "to", "destination"]),
    Column::number("cost").or(&["weight"]).optional(),
    Column::number("delay").or(&["delay_ms", "latency", "latency_ms"]).aside(),
    Column::number("bandwidth").or(&["bandwidth_mbps", "bw"]).aside(),
    Column::number("loss").aside(),
];

pub(super) fn read(text: Text<'_>, warnings: &mut Vec<Warning>) -> Result<TopologyBuilder> {
    let table = Table::from_text(text.path, text.all, &COLUMNS)?;
    let costs = ["cost", "delay"].into_iter().find(|column| table.has(column));
    if costs != Some("cost") {
        let instead = if costs.is_some() { "its delay" } else { "1" };
        let message = format!("there is no column `cost`, so every link costs {instead}");
        warnings.push(Warning::new(text.path, None, message));
    }
    let mut builder = TopologyBuilder::default();
    for row in table.rows() {
        let (source, target) = (row.text("source")?, row.text("target")?);
        let cost = costs.map_or(Ok(1.0), |column| row.number(column))?;
        let given = |column| row.get(column).map(|_| row.number(column)).transpose();
        let medium = Medium {
            delay_ms: given("delay")?,
            bandwidth_mbps: given("bandwidth")?,
            loss: given("loss")?,
        };
        builder
            .link_over(source, target, cost, medium)
            .map_err(|error| row.error(error.to_string()))?;
    }
    Ok(builder)
}
