//! `cairn cache`: shows and changes the content store.

use cairn_admin::{DiskStatus, Parameters, StoreStatus, Uri, Verb};
use cairn_wire::NameBuf;
use clap::builder::BoolishValueParser;

use crate::target::Target;
use crate::units::bytes;
use crate::{contents, pin};

/// Show a running router's content store, or change it while it runs
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show its size and its settings (the default)
    #[command(alias = "list")]
    Info,
    /// List what it holds under a prefix, and how much of each file
    Ls(contents::Args),
    /// Change its settings
    #[command(alias = "config", arg_required_else_help = true)]
    Set {
        /// Packets, up to the config's `max_capacity`
        #[arg(long)]
        capacity: Option<u64>,
        /// Whether it takes new packets
        #[arg(long, value_name = "on|off", hide_possible_values = true, value_parser = BoolishValueParser::new())]
        admit: Option<bool>,
        /// Whether it answers Interests
        #[arg(long, value_name = "on|off", hide_possible_values = true, value_parser = BoolishValueParser::new())]
        serve: Option<bool>,
    },
    /// Remove the packets under a prefix. Those of a plan are fetched afresh
    Erase {
        prefix: NameBuf,
        /// Remove no more than this
        #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
        count: Option<u64>,
    },
    /// Fetch files or folders now, and keep them whatever any plan says. Run it again for new files
    Pin {
        #[arg(required = true, value_name = "NAME")]
        names: Vec<NameBuf>,
        /// Only so much of each file's start
        #[arg(long, value_name = "SIZE", value_parser = bytes(1..=1 << 40))]
        opening: Option<usize>,
    },
    /// End the pins under these prefixes
    Unpin {
        #[arg(required = true, value_name = "PREFIX")]
        names: Vec<NameBuf>,
    },
    /// List the files that `pin` has pinned
    Pins,
}

pub fn run(Args { action, target }: Args) -> anyhow::Result<()> {
    let (client, mut asked) = (target.client()?, Parameters::default());
    match action.unwrap_or(Action::Info) {
        Action::Info => {}
        Action::Ls(args) => return contents::run(&target, args),
        Action::Pin { names, opening } => {
            return pin::change(&target, &names, Some(opening.map_or(u64::MAX, |it| it as u64)));
        }
        Action::Unpin { names } => return pin::change(&target, &names, None),
        Action::Pins => return pin::list(&target),
        Action::Set { capacity, admit, serve } => {
            let bits = |test: fn(Option<bool>) -> bool| {
                Some(u64::from(test(admit)) | u64::from(test(serve)) << 1)
            };
            (asked.capacity, asked.flags, asked.mask) =
                (capacity, bits(|on| on == Some(true)), bits(|on| on.is_some()));
            client.manage(Verb::ConfigureStore, asked)?;
        }
        Action::Erase { prefix, count } => {
            (asked.name, asked.count) = (Some(Uri(prefix)), count);
            let erased = client.manage(Verb::Erase, asked)?.count.unwrap_or(0);
            return target.report(&serde_json::json!({ "erased": erased }), |_| {
                format!("erased {erased} packets")
            });
        }
    }
    target.report(&client.status()?.store, describe)
}

pub fn describe(store: &StoreStatus) -> String {
    let StoreStatus { entries, capacity, pinned, hits, misses, strategy, eviction, .. } = store;
    let switches = [(store.admit, "; not admitting"), (store.serve, "; not serving")];
    let off: String = switches.into_iter().filter_map(|(on, text)| (!on).then_some(text)).collect();
    let disk = store.disk.as_ref().map(describe_disk).unwrap_or_default();
    format!(
        "{entries} of {capacity} packets, {pinned} pinned; {hits} hits, {misses} misses; strategy {strategy}, eviction {eviction}{off}{disk}"
    )
}

fn describe_disk(disk: &DiskStatus) -> String {
    let DiskStatus { path, entries, pinned, hits, .. } = disk;
    let [bytes, most] = [disk.bytes, disk.max_bytes].map(indicatif::DecimalBytes);
    let loading = if disk.loading { "; rebuilding its index" } else { "" };
    let fault = disk.fault.as_ref().map(|why| format!("; FAILING: {why}")).unwrap_or_default();
    format!(
        "\ndisk    {entries} packets, {pinned} pinned; {hits} hits; {bytes} of {most} in {path}{loading}{fault}"
    )
}
