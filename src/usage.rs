//! `cairn usage`: who uses a running router.

use cairn_admin::{FaceUsage, Usage};
use cairn_wire::NameBuf;
use indicatif::DecimalBytes;

use crate::output::{percent, table};
use crate::target::Target;

/// Show the bytes of each prefix, and of each face with its user and program
#[derive(clap::Args)]
pub struct Args {
    /// List only the prefixes under this one
    #[arg(default_value = "/")]
    prefix: NameBuf,
    /// How many components longer the listed prefixes are
    #[arg(long, short, value_name = "COUNT", default_value_t = 2)]
    depth: usize,
    /// Show no more rows of either kind [default: 20, or all with --json]
    #[arg(long, value_name = "COUNT")]
    top: Option<usize>,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { prefix, depth, top, target }: Args) -> anyhow::Result<()> {
    let mut usage = target.client()?.usage(prefix, depth)?;
    let (all, top) =
        ([usage.prefixes.len(), usage.faces.len()], top.or((!target.json).then_some(20)));
    usage.prefixes.truncate(top.unwrap_or(usize::MAX));
    usage.faces.truncate(top.unwrap_or(usize::MAX));
    target.report(&usage, |usage| describe(usage, all))
}

/// The name of a user of this host, or else the number.
pub fn user_name(id: u32) -> String {
    uzers::get_user_by_uid(id).map_or(id.to_string(), |it| it.name().to_string_lossy().into())
}

fn face(it: &FaceUsage) -> [String; 7] {
    let (id, name) = match it.id {
        Some(id) => (id.to_string(), it.name.clone()),
        None => ("-".into(), format!("{} closed", it.faces)),
    };
    let [sent, received] = [it.sent, it.received].map(|it| DecimalBytes(it.bytes).to_string());
    let [user, program, pid] =
        [it.user.map(user_name), it.program.clone(), it.pid.map(|it| it.to_string())]
            .map(|it| it.unwrap_or("-".into()));
    [id, name, user, program, pid, sent, received]
}

fn describe(usage: &Usage, all: [usize; 2]) -> String {
    let prefixes = usage.prefixes.iter().map(|it| {
        let about = if it.estimated { "~" } else { "" };
        let hits = percent(Some(it.hit_bytes as f64 / it.bytes as f64));
        [
            it.prefix.clone(),
            format!("{about}{}", DecimalBytes(it.bytes)),
            format!("{about}{}", it.packets),
            hits,
        ]
    });
    let faces = table(
        [">face", "name", "user", "program", ">pid", ">sent to it", ">received"],
        usage.faces.iter().map(face),
    );
    let is_estimated = usage.prefixes.iter().any(|it| it.estimated);
    format!(
        "{}\n\n{faces}\n\n{} of {} prefixes and {} of {} faces, in the last {:.0} s{}",
        table(["prefix", ">Data sent", ">packets", ">from the store"], prefixes),
        usage.prefixes.len(),
        all[0],
        usage.faces.len(),
        all[1],
        usage.seconds,
        if is_estimated { "; ~ is estimated from a sample of the packets" } else { "" },
    )
}
