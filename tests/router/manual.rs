//! The manual against the code. With `CAIRN_WRITE_MANUAL=1`, the generated pages are written anew.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::read_to_string;
use std::path::{Path, PathBuf};

use cairn_config::Config;
use cairn_tables::Counter;

use crate::support::*;

const GENERATED: &str =
    "<!-- Generated: CAIRN_WRITE_MANUAL=1 scripts/test --test router manual -->";

fn page(path: &str) -> String {
    read_to_string(format!("{ROOT}/docs/{path}")).unwrap()
}

fn assert_generated(path: &str, text: &str) {
    let text = format!("{GENERATED}\n{text}");
    if std::env::var_os("CAIRN_WRITE_MANUAL").is_some() {
        std::fs::write(format!("{ROOT}/docs/{path}"), &text).unwrap();
    }
    assert!(page(path) == text, "docs/{path} is out of date; its first line says how to write it");
}

fn help(command: &str) -> String {
    let words = Vec::from_iter(command.split_whitespace().chain(["--help"]));
    printed(cairn(ROOT, &words))
}

/// The names in the lists of commands of a help text.
fn listed(help: &str) -> impl Iterator<Item = &str> {
    let is_list = |it: &&str| {
        it.starts_with("Commands:") || it.contains("\nRun, inspect and manage a router:")
    };
    let lists = help.split("\n\n").filter(is_list);
    let names =
        lists.flat_map(str::lines).filter_map(|it| it.strip_prefix("  ")?.split(' ').next());
    names.filter(|name| !name.is_empty() && *name != "help")
}

fn describe(command: &str, out: &mut String) {
    let (text, level) = (help(command), "#".repeat(1 + command.split(' ').count()));
    *out += &format!("\n{level} cairn {command}\n\n```text\n{text}```\n");
    listed(&text).for_each(|inner| describe(&format!("{command} {inner}"), out));
}

#[test]
fn the_page_of_commands_is_what_help_prints() {
    let overview = help("");
    let mut text = format!(
        "# Commands\n\nA `DURATION` is in seconds, unless it has a [unit](config.md). Bad input \
         exits with status 2.\n\n```text\n{overview}```\n"
    );
    listed(&overview).chain(["completions", "man"]).for_each(|it| describe(it, &mut text));
    assert_generated("reference/commands.md", &text);
}

#[test]
fn help_fits_a_screen_and_names_every_command() {
    let (overview, folder) = (help(""), tempfile::tempdir().unwrap());
    assert!(overview.lines().count() <= 40 && overview.lines().all(|line| line.len() <= 80));
    printed(cairn(&folder, &["man", "."]));
    let pages = std::fs::read_dir(&folder).unwrap().map(|it| it.unwrap().file_name());
    let commands = BTreeSet::from_iter(pages.filter_map(|file| {
        Some(file.to_str()?.strip_prefix("cairn-")?.split(['-', '.']).next()?.to_owned())
    }));
    let named = listed(&overview).chain(["completions", "man"]).map(String::from);
    assert_eq!(BTreeSet::from_iter(named), commands);
}

fn table_of_series(served: &str) -> String {
    let rows = BTreeMap::from_iter(served.split("# HELP ").skip(1).map(|family| {
        let [about, kind, sample] = Vec::from_iter(family.lines().take(3))[..] else { panic!() };
        let (name, meaning) = about.split_once(' ').unwrap();
        let pieces = sample.split_once('{').into_iter().flat_map(|it| it.1.split("\","));
        let labels =
            Vec::from_iter(pieces.filter_map(|it| Some(it.split_once("=\"")?.0))).join(", ");
        (
            name,
            format!("| `{name}` | {} | {labels} | {meaning} |\n", kind.rsplit(' ').next().unwrap()),
        )
    }));
    let head = "| Series | Type | Labels | Meaning |\n| --- | --- | --- | --- |\n";
    format!("{head}{}", String::from_iter(rows.into_values()))
}

#[test]
fn the_page_of_metrics_is_what_a_router_and_a_controller_serve() {
    let config = "store = { disk_path = 'disk', disk_bytes = '4MiB' }\n\
                  control.algorithm = 'dicc'\n[[face]]\nuri = 'udp://127.0.0.1:9'";
    let router = start(config, None);
    let mut status =
        eventually("an embedding", || Some(status(&router)).filter(|it| !it["greedy"].is_null()));
    // Some series are there only under a plan.
    status["plan"] = serde_json::json!({ "age_s": 0, "chunks": 0, "fetched": 0, "elsewhere": 0, "decoded": 0, "rejected": 0, "unknown_neighbours": [] });
    let status: cairn_admin::Status = serde_json::from_value(status).unwrap();
    let [busy, controller] = crate::watch::busy_pages();
    let drops = Counter::ALL.iter().filter_map(|it| {
        Some(format!("| `{}` | {} |\n", it.name().strip_prefix("drop_")?, it.meaning()))
    });
    let text = format!(
        "# Metrics\n\n[Monitoring](../operate/monitoring.md) says how to read them. Those with a \
         `worker` label are also the\n`counters` of `cairn status --json`. The worker `keeper` is \
         the face manager, and `disk` the disk tier.\n\n{}\n## The controller\n\n{}\n\
         ## Reasons for a drop\n\n| `reason` | Counts |\n| --- | --- |\n{}",
        table_of_series(&(busy + &status.metrics(1).unwrap())),
        table_of_series(&controller),
        String::from_iter(drops),
    );
    assert_generated("reference/metrics.md", &text);
}

/// The keys that the reader offers in place of a wrong one. `None` unless `head` opens a table.
fn keys_under(head: &str) -> Option<Vec<String>> {
    let error = Config::from_text(Path::new("c.toml"), &format!("{head}\nqqqqqqqq = 1")).err()?;
    let error = error.to_string();
    let (_, known) = error.split_once("`qqqqqqqq`")?.1.split_once("use one of ")?;
    Some(known.split(", ").map(|key| key.trim_matches('`').into()).collect())
}

#[test]
fn the_page_of_config_keys_has_every_key_and_no_other() {
    let in_table = |name: String| {
        let keys = keys_under(&format!("[{name}]")).or_else(|| keys_under(&format!("[[{name}]]")));
        let full = |keys: Vec<_>| keys.iter().map(|key| format!("{name}.{key}")).collect();
        keys.map_or(vec![name.clone()], full)
    };
    let in_first_column = |rows: &str| {
        let cells = rows.lines().filter_map(|it| it.strip_prefix("| `")?.split('`').next());
        BTreeSet::from_iter(cells.map(String::from))
    };
    let read = BTreeSet::from_iter(keys_under("").unwrap().into_iter().flat_map(in_table));
    let renamed = in_first_column(page("operate/upgrades.md").split_once("## Renamed").unwrap().1);
    let (current, listed) = (&read - &renamed, in_first_column(&page("reference/config.md")));
    assert!(current.len() > 80 && current == listed, "{:?} differ", &current ^ &listed);
}

fn pages_in(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let all = paths.flat_map(|path| if path.is_dir() { pages_in(&path) } else { vec![path] });
    all.filter(|path| path.extension().is_some_and(|it| it == "md")).collect()
}

/// As GitHub makes it of a heading.
fn anchor(heading: &str) -> String {
    let text = heading.split("](").next().unwrap().to_lowercase().replace(' ', "-");
    text.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "")
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let (root, mut broken) = (Path::new(ROOT), Vec::new());
    for from in pages_in(&root.join("docs")).into_iter().chain([root.join("README.md")]) {
        let text = read_to_string(&from).unwrap();
        let links = text.split("](").skip(1).filter_map(|it| it.split(')').next());
        for link in links.filter(|it| !it.contains("://")) {
            let (path, part) = link.split_once('#').unwrap_or((link, ""));
            let to = if path.is_empty() { from.clone() } else { from.with_file_name(path) };
            let has_part = |text: String| {
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                headings.any(|it| anchor(it.trim_start_matches(['#', ' '])) == part)
            };
            if !to.exists() || !(part.is_empty() || read_to_string(&to).is_ok_and(has_part)) {
                broken.push(format!("{}: {link}", from.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
