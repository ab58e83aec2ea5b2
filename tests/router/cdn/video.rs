//! An HLS video in a browser.

use super::*;

#[test]
fn a_video_plays_and_seeks_and_a_second_viewer_costs_the_origin_no_chunks() {
    needs_installed(&["ffmpeg"]);
    let Ok(player) =
        std::fs::read(Path::new(ROOT).join("target/ndnts/node_modules/hls.js/dist/hls.min.js"))
    else {
        skip("hls.js, which scripts/test installs")
    };
    let folder = folder_with("hls.js", player);
    std::fs::write(
        folder.path().join("index.html"),
        "<!doctype html><script src=hls.js></script><video muted></video>",
    )
    .unwrap();
    let encode = "-v error -f lavfi -i testsrc2=duration=60:size=320x180:rate=10 -c:v libx264 -preset ultrafast -g 20 -hls_time 4 -hls_playlist_type vod film.m3u8";
    printed(Command::new("ffmpeg").args(encode.split(' ')).current_dir(&folder).output().unwrap());
    let [origin, _between, edge] = row();
    let (_server, gateway) = (serve(&origin, "/w", &folder, &[]), Gateway::start(&edge, &[]));
    let watch = || {
        let browser = Browser::start();
        browser.open(&format!("{}w/", gateway.url));
        // It ends with all of the video fetched, so that both viewers ask for the same.
        let seen = browser.evaluate(
            "(async () => {
                const [video, hls] = [document.querySelector('video'), new Hls({ maxBufferLength: 99 })];
                const until = async test => { while (!test()) await new Promise(done => setTimeout(done, 20)) };
                hls.loadSource('film.m3u8');
                hls.attachMedia(video);
                await video.play();
                await until(() => video.currentTime > 0.5 && video.buffered.end(0) > 59);
                video.currentTime = 50;
                await until(() => video.currentTime > 50.5);
                return [video.videoWidth, Math.round(video.duration), video.getVideoPlaybackQuality().totalVideoFrames > 5];
            })()",
        );
        assert_eq!(seen, serde_json::json!([320, 60, true]));
        // Metadata is short, and chunks are what the origin's router sends otherwise.
        origin
            .client()
            .status()
            .unwrap()
            .faces
            .iter()
            .filter(|it| it.uri.starts_with("udp"))
            .map(|it| it.sent.bytes)
            .sum::<u64>()
    };
    let (first, second) = (watch(), watch());
    assert!(first > 1_000_000 && second - first < 8000, "{first} {second}");
}
