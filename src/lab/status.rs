//! `cairn lab status` and `list`: what labs are doing.

use cairn_lab::persistent::{LabReport, Site};
use serde_json::json;

use super::{Format, link, percent};
use crate::output::table;

pub fn summary(lab: &LabReport) -> String {
    let LabReport { name, pid, strategy, io, .. } = lab;
    let (up, cut) =
        (lab.routers.iter().filter(|it| it.up), lab.links.iter().filter(|it| it.shaping.cut));
    let mut lines = vec![
        format!("lab         {name} (process {pid})"),
        format!("scenario    {}", lab.scenario.display()),
        format!("strategy    {strategy}"),
        format!("routers     {} of {} up", up.count(), lab.routers.len()),
        format!("links       {}, {} cut, {io}", lab.links.len(), cut.count()),
    ];
    lines.extend(lab.controller.as_ref().map(|it| match it.pid {
        Some(pid) => format!("controller  process {pid}"),
        None => format!("controller  does not run; see {}", it.log.display()),
    }));
    lines.join("\n")
}

pub fn describe(lab: &LabReport) -> String {
    let routers = lab.routers.iter().map(|router| {
        let (store, plan) = (router.store.as_ref(), router.plan.as_ref());
        let cell = |text: Option<String>| text.unwrap_or("-".into());
        [
            router.name.clone(),
            router.pid.map_or("down".into(), |pid| pid.to_string()),
            cell(store.map(|it| format!("{}/{}", it.entries, it.capacity))),
            cell(plan.map(|it| format!("{}/{}", it.fetched, it.chunks))),
            cell(store.map(|it| (it.hits + it.misses).to_string())),
            percent(store.map(|it| it.hits as f64 / (it.hits + it.misses) as f64)),
            router.config.display().to_string(),
        ]
    });
    let titles = ["router", ">process", ">stored", ">planned", ">lookups", ">hits", "config"];
    [summary(lab), table(titles, routers), link::describe(&lab.links)].join("\n\n")
}

pub fn list(format: &Format) -> anyhow::Result<()> {
    let sites = Vec::from_iter(Site::all()?.into_iter().map(|site| (site.is_up(), site)));
    let labs = sites.iter().map(
        |(up, it)| json!({ "name": it.name(), "up": up, "folder": it.folder().to_string_lossy() }),
    );
    format.report(&json!({ "labs": Vec::from_iter(labs) }), |_| {
        let rows = sites.iter().map(|(up, it)| {
            [
                it.name().into(),
                if *up { "up" } else { "crashed" }.into(),
                it.folder().display().to_string(),
            ]
        });
        table(["lab", "state", "folder"], rows)
    })
}
