//! `cairn route`: lists and changes routes and strategies.

use std::time::Duration;

use cairn_admin::{Parameters, Routes, Uri, Verb};
use cairn_config::NamedStrategy;
use cairn_wire::NameBuf;

use crate::output::table;
use crate::target::{BadArgument, Target, find_face};
use crate::units::{ANY_DURATION, duration};

const STATIC: u64 = 255;

/// List a running router's routes and strategies, or change them while it runs
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the routes and strategies (the default)
    List,
    /// Add a route, or change it
    Add {
        prefix: NameBuf,
        /// A face's name, number or URI
        face: String,
        /// Lower is preferred
        #[arg(long, default_value_t = 0)]
        cost: u32,
        /// Also add this next hop to longer prefixes that have routes of their own
        #[arg(long)]
        child_inherit: bool,
        /// Shut out the routes of shorter prefixes
        #[arg(long)]
        capture: bool,
        /// Remove it after this long
        #[arg(long, value_name = "DURATION", value_parser = duration(ANY_DURATION))]
        expires: Option<Duration>,
    },
    /// Remove a prefix's routes to a face, whoever registered them
    Remove { prefix: NameBuf, face: String },
    /// Choose a prefix's strategy
    Strategy {
        prefix: NameBuf,
        #[arg(help = format!(
            "One of {}. Without one, that of a shorter prefix applies",
            Vec::from_iter(cairn_engine::FORWARDING_STRATEGIES.iter().map(|it| it.name)).join(", ")
        ))]
        name: Option<NamedStrategy>,
    },
}

pub fn run(Args { action, target }: Args) -> anyhow::Result<()> {
    let (client, mut asked) = (target.client()?, Parameters::default());
    let (verb, prefix) = match action.unwrap_or(Action::List) {
        Action::List => return target.report(&client.routes()?, describe),
        Action::Add { prefix, face, cost, child_inherit, capture, expires } => {
            (asked.face_id, asked.origin) =
                (Some(find_face(&client.status()?, &face)?), Some(STATIC));
            (asked.cost, asked.flags) =
                (Some(cost.into()), Some(u64::from(child_inherit) | u64::from(capture) << 1));
            asked.expiration_period = expires.map(|period| period.as_millis() as u64);
            (Verb::Register, prefix)
        }
        Action::Remove { prefix, face } => {
            let (id, uri) = (find_face(&client.status()?, &face)?, prefix.to_string());
            let exists = client
                .routes()?
                .routes
                .iter()
                .any(|route| route.face_id == id && route.prefix == uri);
            anyhow::ensure!(
                exists,
                BadArgument(format!("{uri} has no route to `{face}`; `cairn route` lists them"))
            );
            asked.face_id = Some(id);
            (Verb::RemoveNextHop, prefix)
        }
        Action::Strategy { prefix, name } => {
            asked.strategy = name.map(|named| Uri(named.name));
            (if asked.strategy.is_some() { Verb::SetStrategy } else { Verb::UnsetStrategy }, prefix)
        }
    };
    let uri = prefix.to_string();
    asked.name = Some(Uri(prefix));
    client.manage(verb, asked)?;
    let mut now = client.routes()?;
    now.routes.retain(|route| route.prefix == uri);
    now.strategies.retain(|prefix, _| *prefix == uri);
    target.report(&now, describe)
}

fn describe(list: &Routes) -> String {
    let routes = list.routes.iter().map(|route| {
        let origin = match route.origin {
            Some(0) => "app".into(),
            Some(65) => "client".into(),
            Some(128) => "nlsr".into(),
            Some(STATIC) => "static".into(),
            other => other.map_or("fib".into(), |number| number.to_string()),
        };
        let flags = [(route.child_inherit, "child-inherit"), (route.capture, "capture")];
        let flags: Vec<_> =
            flags.into_iter().filter_map(|(set, flag)| set.then_some(flag)).collect();
        let expires =
            route.expires_ms.map_or("never".into(), |ms| format!("{} s", ms.div_ceil(1000)));
        [
            route.prefix.clone(),
            route.face.clone(),
            route.cost.to_string(),
            origin,
            expires,
            flags.join(" "),
        ]
    });
    let routes = table(["prefix", "face", ">cost", "origin", "expires", "flags"], routes);
    let short = |name: &str| name.trim_start_matches("/localhost/nfd/strategy/").to_owned();
    match list.strategies.is_empty() {
        true => routes,
        false => {
            let strategies =
                list.strategies.iter().map(|(prefix, name)| [prefix.clone(), short(name)]);
            format!("{routes}\n\n{}", table(["prefix", "strategy"], strategies))
        }
    }
}
