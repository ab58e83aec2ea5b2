//! Reads a plan file and checks that its parts agree.

use std::collections::BTreeSet;
use std::path::Path;

use cairn_input::{InputError, read_text};
use cairn_model::{TopologyBuilder, UnknownRouter};
use serde::Deserialize;

use super::Plan;
use super::fields::{Fields, RouterName, Version};

#[derive(Deserialize)]
struct VersionOnly {
    #[serde(default, rename = "version")]
    _version: Version,
}

impl Plan {
    /// Reads a plan file.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Self::from_json(path, &read_text(path)?)
    }

    /// Parses `text`, and names `path` in errors. Unknown fields are passed over.
    pub fn from_json(path: &Path, text: &str) -> Result<Self, InputError> {
        let text = text.trim_start_matches('\u{feff}');
        if !text.trim_start().starts_with('{') {
            let message = "this is not a plan; make one with `cairn plan --json`";
            return Err(InputError::new(path, None, message));
        }
        // The version comes first, since a newer plan may differ in any other field.
        let fields = serde_json::from_str::<VersionOnly>(text)
            .and_then(|_| serde_json::from_str::<Fields>(text))
            .map_err(|error| InputError::new(path, Some(error.line()), explain(&error)))?;
        Self::try_from(fields).map_err(|message| InputError::new(path, None, message))
    }
}

fn explain(error: &serde_json::Error) -> String {
    let text = error.to_string();
    let position = format!(" at line {} column {}", error.line(), error.column());
    let fault = text.strip_suffix(&position).unwrap_or(&text);
    if error.is_eof() {
        "the plan is cut short; close its braces, or copy it again".into()
    } else if fault.starts_with("missing field") {
        format!("{fault}; add it, or make the plan with `cairn plan --json`")
    } else if fault.contains(';') {
        fault.into()
    } else {
        let fault = fault.replace("expected f64", "expected a number");
        format!("{fault}; correct the JSON near column {}", error.column())
    }
}

impl TryFrom<Fields> for Plan {
    type Error = String;

    fn try_from(mut fields: Fields) -> Result<Self, String> {
        let mut map = TopologyBuilder::default();
        let mut linked = BTreeSet::new();
        for link in &fields.links {
            map.link(&link.source.0, &link.target.0, link.cost.0)
                .map_err(|error| error.to_string())?;
            linked.extend([link.source.0.as_str(), link.target.0.as_str()]);
        }
        if !linked.is_empty() {
            if fields.origin_cost.is_none() {
                return Err(
                    "there are `links` but no `origin_cost` to weigh copies against; add it".into(),
                );
            }
            let mut named = fields.placement.0.keys().chain(fields.origins.0.values());
            if let Some(stray) = named.find(|name| !linked.contains(name.0.as_str())) {
                let error = UnknownRouter::new(&stray.0, linked);
                return Err(format!("no link leads to the {error}"));
            }
        }
        let placement = &mut fields.placement.0;
        for router in linked {
            // An algorithm lists every router, so in its plan a further name is a slip.
            if fields.algorithm.is_some() && !placement.contains_key(router) {
                let error =
                    UnknownRouter::new(router, placement.keys().map(|name| name.0.as_str()));
                return Err(format!("a link leads to the {error}"));
            }
            placement.entry(RouterName(router.to_owned())).or_default();
        }
        Ok(Self { fields, map })
    }
}
