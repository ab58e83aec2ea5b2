//! `cairn --help`: the commands in groups, a line each, on one screen.

use clap::CommandFactory;
use clap::builder::StyledStr;

use crate::study::Study;

/// Each command's own help says more.
const GROUPS: [(&str, &[(&str, &str)]); 3] = [
    (
        "Run, inspect and manage a router",
        &[
            ("run", "Run a router"),
            ("check", "Check a router's config"),
            ("convert", "Make a config from an nfd.conf"),
            ("doctor", "Check this machine, and print the fixes"),
            ("controller", "Plan the caches and the routes of a network of routers"),
            ("key", "Make keys for a controller, routers and producers"),
            ("status", "Show its faults, faces, content store and counters"),
            ("network", "List the network's routers and links, with their state"),
            ("top", "Show its rates and hottest objects, live"),
            ("usage", "Show its bytes by prefix, and by face, user and program"),
            ("metrics", "Print its metrics for Prometheus"),
            ("demand", "Show the objects that its clients ask for"),
            ("dump", "Show its packets, or write them to a pcap file"),
            ("reload", "Have it read its config again"),
            ("restart", "Restart it, and keep its store and its applications"),
            ("face", "List, add and remove faces"),
            ("route", "List, add and remove routes, and choose forwarding strategies"),
            ("cache", "List, resize and erase the content store, and pin objects in it"),
            ("install", "Give it its part of a plan"),
        ],
    ),
    (
        "Applications",
        &[
            ("put", "Publish a file"),
            ("serve", "Publish a folder or an HTTP origin"),
            ("get", "Fetch a file or a folder"),
            ("gateway", "Answer HTTP requests from NDN"),
            ("ping", "Ping a prefix, or answer pings"),
            ("trace", "Show a name's path, and where it was answered"),
            ("attach", "Register a flat name at this router"),
        ],
    ),
    (
        "Plan and simulate",
        &[
            ("topology", "Check a map"),
            ("plan", "Decide what each router of a scenario caches"),
            ("sim", "Compare caching strategies in a simulation"),
            ("embed", "Measure greedy routing on a map"),
            ("lab", "Run a scenario on real routers in network namespaces"),
            ("demo", "Compare three ways of caching on seven real routers"),
            ("bench", "Measure a router's speed"),
            ("study", "Repeat one of the papers' side studies"),
        ],
    ),
];

/// The whole command line.
pub fn command() -> clap::Command {
    let command = crate::Command::command().mut_subcommands(|inner| {
        let is_bare_study = <Study as clap::Subcommand>::has_subcommand(inner.get_name());
        inner.hide(is_bare_study)
    });
    let styles = command.get_styles();
    let (header, literal) = (styles.get_header(), styles.get_literal());
    let mut text = String::from("{about}\n{usage-heading} {usage}\n");
    for (title, commands) in GROUPS {
        text += &format!("{header}{title}:{header:#}\n");
        for (name, summary) in commands {
            text += &format!("  {literal}{name:10}{literal:#}  {summary}\n");
        }
    }
    text += "See `cairn help COMMAND`. Also: `cairn completions`, `cairn man`, --version.";
    command.help_template(StyledStr::from(text))
}
