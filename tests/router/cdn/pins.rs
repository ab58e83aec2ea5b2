//! Pins, and the demand that comes through a gateway.

use std::fs;

use super::*;
use crate::tools::random_bytes;

fn await_pinned(router: &RouterProcess, chunks: u64) {
    eventually(&format!("{chunks} are pinned"), || {
        (counter(router, "pinned") == chunks).then_some(())
    });
}

#[test]
fn pins_are_fetched_ahead_follow_versions_and_outlast_a_restart() {
    let ([origin, mut edge], content) = (row(), random_bytes(800_000));
    let folder = folder_with("film", &content);
    fs::write(folder.path().join("song"), &content[..80_000]).unwrap();
    let (_server, gateway) = (serve(&origin, "/w", &folder, &[]), Gateway::start(&edge, &[]));
    assert_eq!(
        json(command(&edge, &["cache", "pin", "/w", "--opening", "160000", "--json"]))["chunks"],
        30
    );
    await_pinned(&edge, 30);
    printed(command(&edge, &["cache", "pin", "/w/film"]));
    restart(&mut edge);
    await_pinned(&edge, 110);
    let sent = || counter(&origin, "hits") + counter(&origin, "satisfied");
    let before = sent();
    gateway.assert_has("w/film", &content);
    assert!(sent() - before <= 2, "only metadata comes");
    replace(&folder.path().join("song"), &content[1..40_001]);
    eventually("the new version is pinned in place of the old", || {
        (gateway.curl("w/song", &[]).body.len() == 40_000 && counter(&edge, "pinned") == 105)
            .then_some(())
    });
    printed(command(&edge, &["cache", "unpin", "/w/song"]));
    assert_eq!(
        json(command(&edge, &["cache", "pins", "--json"]))["pins"],
        serde_json::json!([{ "object": "/w/film", "chunks": 100 }])
    );
    await_pinned(&edge, 100);
    fs::File::create(folder.path().join("huge")).unwrap().set_len(50 << 30).unwrap();
    for (name, status) in [("/w/huge", 2), ("/w/none", 1)] {
        assert_eq!(command(&edge, &["cache", "pin", name]).status.code(), Some(status));
    }
    assert_eq!(gateway.curl("w/huge", &["--range", "-3"]).body, [0; 3]);
    printed(command(&edge, &["cache", "unpin", "/"]));
    await_pinned(&edge, 0);
}

#[test]
fn a_controller_plans_a_videos_opening_beside_an_operators_pins() {
    let ((keys, [config]), content) = (crate::controller::keyed(["r"]), random_bytes(16_000_000));
    let (router, folder) = (start(&config, None), folder_with("film", &content));
    fs::write(folder.path().join("premiere"), &content[..80_000]).unwrap();
    let (_server, gateway) = (serve(&router, "/w", &folder, &[]), Gateway::start(&router, &[]));
    printed(command(&router, &["cache", "pin", "/w/premiere"]));
    gateway.assert_has("w/film", &content);
    (0..9).for_each(|_| assert_eq!(gateway.curl("w/film", &["--range", "0-1023999"]).status, 206));
    let wanted = router.client().demand().unwrap();
    assert_eq!(
        Vec::from_iter(wanted.iter().map(|it| (&*it.object, it.chunks))),
        [("/w/film", 128)]
    );
    let _controller = Background::cairn(
        &router,
        &["controller", "--key", text(&keys.path().join("controller.key"))],
    );
    eventually("a plan comes", || {
        router.client().status().unwrap().plan.filter(|it| it.version.is_some() && it.chunks == 138)
    });
    gateway.assert_has("w/film", &content);
    await_pinned(&router, 138);
}
