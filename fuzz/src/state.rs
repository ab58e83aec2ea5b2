//! The files of the state folder, and an assignment as the controller sends it.

use std::path::Path;
use std::sync::LazyLock;

use cairn_config::Config;
use cairn_wire::{Name, NameBuf};

use crate::coding::Router;
use crate::support::{folder, name, read, read_all};

static CONFIG: LazyLock<Config> =
    LazyLock::new(|| Config::from_text(Path::new("router.toml"), "name = 'v2'").unwrap());

fn routes(bytes: &[u8]) -> Option<()> {
    let folder = folder([("routes.json", bytes), ("pins.json", bytes), ("peers.json", bytes)]);
    (cairn_control::probes::has_routes(folder.path())
        | cairn_control::probes::has_peers(folder.path())
        | cairn_control::probes::has_pins(folder.path()))
    .then_some(())
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let Some((coded, _)) = cairn_control::probes::share(&CONFIG, bytes) else {
        return routes(bytes);
    };
    // The coder is asked for what the fixture mixes, and for whatever this assignment decodes.
    let mix = name("/cairn/coded/v2/film/32=mix/%01%00%02%03");
    let decoded = coded.decoded().filter_map(|(object, chunks)| {
        Some(object.parse::<NameBuf>().ok()?.with_segment(chunks.start.into()))
    });
    for asked in decoded.take(4).chain([mix]) {
        Router::new(&coded)
            .fetch(asked.as_name(), |_: Name<'_>| bytes[..bytes.len().min(40)].into());
    }
    Some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut all = read_all("tests/fixtures/state/version-1");
    let draws = r#""draws":[{"Original":1},{"Mix":["v1",3]},{"Held":{"Random":[1,2]}}]"#;
    all.push(
        str::from_utf8(&read("tests/fixtures/state/version-1/plan.json"))
            .unwrap()
            .replace(r#""draws":[]"#, draws)
            .into(),
    );
    let sent = all.iter().filter_map(|it| Some(cairn_control::probes::share(&CONFIG, it)?.1));
    [Vec::from_iter(sent), all].concat()
}
