//! Chooses a map's reader, and says what became of the map.

use std::collections::HashMap;
use std::path::Path;

use cairn_input::InputError;

use super::link_list;
use crate::{Topology, TopologyBuilder, Warning};

/// Extensions that promise something other than a link list.
const OTHER_FORMATS: [&str; 11] =
    ["cch", "conf", "gml", "graphml", "intra", "json", "ods", "toml", "xls", "xlsx", "xml"];

pub(crate) fn read(path: &Path) -> Result<(Topology, Vec<Warning>), InputError> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if OTHER_FORMATS.contains(&extension.as_str()) {
        let message = format!(
            "maps cannot be read from .{extension} files; the supported format is a CSV link list with the columns source,target,cost"
        );
        return Err(InputError::new(path, None, message));
    }
    let mut warnings = Vec::new();
    let builder = link_list::read(path, &mut warnings)?;
    let topology = builder.largest_component().ok_or_else(|| {
        InputError::new(path, None, "the map has no links; add a row such as r1,r2,1")
    })?;
    let remarks = remarks(&builder, &topology).into_iter();
    warnings.extend(remarks.map(|remark| Warning::new(path, None, remark)));
    Ok((topology, warnings))
}

fn remarks(builder: &TopologyBuilder, topology: &Topology) -> Vec<String> {
    const NAMED: usize = 10;
    let mut remarks = Vec::new();
    if builder.parallel_links > 0 {
        let links = counted(builder.parallel_links, "parallel link");
        remarks.push(format!("merged {links}, keeping the lowest cost"));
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
