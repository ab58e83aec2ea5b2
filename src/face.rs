//! `cairn face`: lists, makes and ends faces.

use cairn_admin::{FaceStatus, Parameters, Verb};
use cairn_config::FaceUri;

use crate::output::table;
use crate::target::{Target, find_face};

/// List a running router's faces, or change them while it runs
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the faces (the default)
    List,
    /// Make a face
    #[command(alias = "create")]
    Add {
        /// Such as udp://192.0.2.1, tcp://host:6363 or ether://[02:00:00:00:00:01]
        uri: FaceUri,
        /// For an Ethernet face: an interface that the router's config names
        #[arg(long)]
        interface: Option<String>,
        /// Connect again whenever it fails
        #[arg(long)]
        permanent: bool,
        /// Send lost frames again. The other end needs it too
        #[arg(long)]
        reliability: bool,
        /// Fragment longer frames
        #[arg(long, value_parser = |text: &str| crate::units::bytes(0..=usize::MAX)(text).map(|it| it as u64))]
        mtu: Option<u64>,
    },
    /// End a face, and its routes with it
    #[command(alias = "destroy")]
    Remove {
        /// Its name, number or URI
        face: String,
    },
}

#[derive(serde::Serialize)]
struct Faces {
    faces: Vec<FaceStatus>,
}

pub fn run(Args { action, target }: Args) -> anyhow::Result<()> {
    let (client, mut asked) = (target.client()?, Parameters::default());
    let status = client.status()?;
    let (mut faces, only) = match action.unwrap_or(Action::List) {
        Action::List => (status.faces, None),
        Action::Add { uri, interface, permanent, reliability, mtu } => {
            (asked.uri, asked.local_uri) =
                (Some(uri.to_string()), interface.map(|name| format!("dev://{name}")));
            (asked.persistency, asked.mtu) = (permanent.then_some(2), mtu);
            // The second of NFD's flags of a face.
            [asked.flags, asked.mask] = [reliability.then_some(2); 2];
            let id = client.manage(Verb::CreateFace, asked)?.face_id;
            (client.status()?.faces, id)
        }
        Action::Remove { face } => {
            asked.face_id = Some(find_face(&status, &face)?);
            let id = client.manage(Verb::DestroyFace, asked)?.face_id;
            return target.report(&serde_json::json!({ "removed": id }), |_| {
                format!("removed the face {face}")
            });
        }
    };
    faces.retain(|face| only.is_none_or(|id| id == face.id));
    target.report(&Faces { faces }, |list| describe(&list.faces))
}

pub fn describe(faces: &[FaceStatus]) -> String {
    let rows = faces.iter().map(|face| {
        let [received, sent] = [face.received, face.sent]
            .map(|way| (way.interests + way.data + way.nacks).to_string());
        let name = if face.configured { &face.name } else { "-" };
        let why = match (&face.down_reason, &face.lookup_error) {
            (Some(why), _) => format!("it is down: {why}"),
            _ if !face.up => "it is down".into(),
            (_, Some(why)) => format!("it keeps its last address: {why}"),
            _ => match (face.user.map(crate::usage::user_name), face.pid) {
                (Some(user), Some(pid)) => {
                    let program = face.program.as_deref().unwrap_or("a program");
                    format!("{program} of {user}, process {pid}")
                }
                _ => face.reason.clone(),
            },
        };
        [
            face.id.to_string(),
            name.into(),
            face.uri.clone(),
            received,
            sent,
            face.io.to_string(),
            why,
        ]
    });
    table([">face", "name", "uri", ">in", ">out", "io", "why"], rows)
}
