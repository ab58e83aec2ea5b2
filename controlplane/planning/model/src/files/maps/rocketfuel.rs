//! The maps of Spring, Mahajan and Wetherall, *Measuring ISP Topologies with Rocketfuel*.

use super::attributes::Edge;
use super::drawing::Drawing;
use super::text::{Result, Text};

/// `uid @place ... -> <neighbour> ... {external} ... =name rN`. Other networks' routers, whose
/// numbers are negative, are left out.
pub(super) fn cch(text: Text<'_>) -> Result<Drawing<'_>> {
    let mut drawing = Drawing::new(text);
    drawing.directed = true;
    if let Some(line) = text.lines().find(|line| line.starts_with('-') || line.contains("{-")) {
        drawing.remark(
            text.place(line),
            "other networks' routers, as here, and the links to them are left out",
        );
    }
    for line in text.lines().filter(|line| !line.starts_with('-')) {
        let (at, uid) = (text.place(line), line.split_whitespace().next().unwrap_or_default());
        let parts = line.split_once("->").filter(|_| uid.parse::<u64>().is_ok());
        let Some((_, neighbours)) = parts else {
            return Err(
                text.error(at, "this is no router; write one as `12 @Place -> <13> <14> =name r0`")
            );
        };
        drawing.mention(uid)?;
        for word in neighbours.split_whitespace().filter(|word| word.starts_with('<')) {
            let Some(other) = word[1..].strip_suffix('>') else {
                return Err(text.error(at, format!("`{word}` is no neighbour; write one as <13>")));
            };
            drawing.edge(Edge::between(at, uid, other))?;
        }
    }
    Ok(drawing)
}

/// Whether this line reads as one of an `.intra` file.
pub(super) fn is_link(line: &str) -> bool {
    let words = Vec::from_iter(line.split_whitespace().take(4));
    matches!(words[..], [source, _, cost] if !source.ends_with([',', ';']) && cost.parse::<f64>().is_ok())
}

/// `router router number`, where the number is a weight, or in `latencies.intra` a delay too.
pub(super) fn intra(text: Text<'_>) -> Result<Drawing<'_>> {
    let mut drawing = Drawing::new(text);
    drawing.directed = true;
    let has_delays = text
        .path
        .file_name()
        .is_some_and(|it| it.to_string_lossy().to_lowercase().contains("latenc"));
    for line in text.lines() {
        let at = text.place(line);
        let mut words =
            line.split(|it: char| it.is_whitespace() || it == ';').filter(|it| !it.is_empty());
        let [Some(source), Some(target), Some(cost), None] = [(); 4].map(|()| words.next()) else {
            return Err(text
                .error(at, "this is no link; write two routers and a cost, with spaces between"));
        };
        let mut edge = Edge::between(at, source, target);
        edge.set("cost", cost).map_err(|fault| text.error(at, fault))?;
        edge.medium.delay_ms = edge.cost.filter(|_| has_delays);
        drawing.mention(source)?;
        drawing.mention(target)?;
        drawing.edge(edge)?;
    }
    Ok(drawing)
}
