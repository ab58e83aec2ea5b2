//! Chooses a map's reader, and says what became of the map.

mod attributes;
mod drawing;
mod gml;
mod graphml;
mod link_list;
mod mini_ndn;
mod ndnsim;
mod node_link;
mod rocketfuel;
mod sndlib;
mod text;
mod xml;

use std::collections::HashMap;
use std::path::Path;

use cairn_input::{InputError, read_text_within};

use self::drawing::Drawing;
use self::text::Text;
use crate::{Topology, TopologyBuilder, Warning};

const MAX_MIB: u64 = 64;
/// Of elements, brackets or lists inside each other.
const MAX_DEPTH: usize = 64;

type Reader = for<'a> fn(Text<'a>) -> Result<Drawing<'a>, InputError>;

pub(crate) fn read(path: &Path) -> Result<(Topology, Vec<Warning>), InputError> {
    let fail = |message: &str| InputError::new(path, None, message);
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if ["ods", "xls", "xlsx"].contains(&extension.as_str()) {
        return Err(fail(
            "a workbook is no map; save it as CSV with the columns source,target,cost",
        ));
    }
    let (mut all, mut warnings) = (read_text_within(path, MAX_MIB)?, Vec::new());
    let text = Text { path, all: &all };
    let format = match reader(&extension) {
        _ if sndlib::is_xml(text) => "sndlib-xml",
        _ if sndlib::is_native(text) => "sndlib",
        _ if ndnsim::is_it(text) => "ndnsim",
        Some(_) => &extension,
        None => guess_extension(&extension, text),
    };
    if format == "json" {
        all = node_link::quote_non_finite(all);
    }
    let text = Text { path, all: &all };
    let builder = match reader(format) {
        Some(read) => read(text)?.finish(&mut warnings)?,
        None => link_list::read(text, &mut warnings)?,
    };
    // A lone router is a map, but several without a link are a file that was misunderstood.
    let is_map = |it: &Topology| !it.links().is_empty() || it.left_out.is_empty();
    let topology = builder.largest_component().filter(is_map).ok_or_else(|| {
        fail("the map has no links; add one, or give the file the extension of its format")
    })?;
    let remarks = remarks(&builder, &topology).into_iter();
    warnings.extend(remarks.map(|remark| Warning::new(path, None, remark)));
    Ok((topology, warnings))
}

fn reader(extension: &str) -> Option<Reader> {
    Some(match extension {
        "cch" => rocketfuel::cch,
        "intra" => rocketfuel::intra,
        "graphml" | "xml" => graphml::read,
        "gml" => gml::read,
        "json" => node_link::read,
        "conf" => mini_ndn::read,
        "ndnsim" => ndnsim::read,
        "sndlib" => sndlib::native,
        "sndlib-xml" => sndlib::xml,
        _ => return None,
    })
}

/// For a file whose name does not say, such as a pipe or a download saved as `.txt`.
fn guess_extension(extension: &str, text: Text<'_>) -> &'static str {
    let start = text.lines().take(20).flat_map(str::chars).filter(|it| !it.is_whitespace());
    match start.take(2000).collect::<String>().to_lowercase() {
        _ if ["csv", "tsv"].contains(&extension) => "",
        start if start.starts_with('<') => "graphml",
        start if start.starts_with('{') => "json",
        start if start.contains("graph[") => "gml",
        start if start.contains("[nodes]") => "conf",
        start if start.contains("-><") => "cch",
        _ if text.lines().take(20).all(rocketfuel::is_link) => "intra",
        _ => "",
    }
}

fn remarks(builder: &TopologyBuilder, topology: &Topology) -> Vec<String> {
    const NAMED: usize = 10;
    let mut remarks = Vec::new();
    if builder.parallel_links > 0 {
        let links = counted(builder.parallel_links, "parallel link");
        remarks.push(format!("merged {links}, keeping the lowest cost; the cheapest link's delay and speed count, or another's where it has none"));
    }
    if builder.self_links > 0 {
        let links = counted(builder.self_links, "link");
        remarks.push(format!("left out {links} from a router to itself"));
    }
    let left_out = &topology.left_out;
    if !left_out.is_empty() {
        remarks.push(format!(
            "left out {} and {} outside the largest component: {}{}",
            counted(left_out.len(), "router"),
            counted(builder.link_count() - topology.links().len(), "link"),
            left_out[..left_out.len().min(NAMED)].join(", "),
            if left_out.len() > NAMED { ", ..." } else { "" },
        ));
    }
    let mut spellings = HashMap::new();
    let mut names = topology.routers().map(|router| topology.name(router));
    let twins = names.find_map(|name| Some((spellings.insert(name.to_lowercase(), name)?, name)));
    if let Some((one, other)) = twins {
        remarks.push(format!("`{one}` and `{other}` are two routers, since letter case counts"));
    }
    remarks
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
