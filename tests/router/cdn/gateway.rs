//! What an HTTP client gets.

use std::fs;
use std::os::unix::fs::{FileExt, symlink};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rand::{RngExt, SeedableRng};

use super::*;
use crate::sockets::free_address;
use crate::tools::random_bytes;

/// What a gateway has to give for any origin that has `content` at `path`.
fn check_ranges(gateway: &Gateway, path: &str, content: &[u8]) {
    gateway.assert_has(path, content);
    let (len, mut random) = (content.len(), rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1));
    let drawn = (0..12)
        .map(|_| [(); 2].map(|()| random.random_range(0..len)))
        .map(|[a, b]| (a.min(b), a.max(b)));
    let all = drawn
        .chain([(0, 0), (7999, 8000), (8000, 15_999)])
        .map(|(a, b)| (format!("{a}-{b}"), a..b + 1));
    for (asked, range) in all.chain([("-5".into(), len - 5..len), ("9-".into(), 9..len)]) {
        let reply = gateway.curl(path, &["--range", &asked]);
        assert_eq!(
            reply.header("content-range"),
            format!("bytes {}-{}/{len}", range.start, range.end - 1)
        );
        assert!(reply.status == 206 && reply.body == content[range], "{asked}");
    }
    assert_eq!(gateway.curl(path, &["--range", &format!("{len}-")]).status, 416);
}

#[test]
fn curl_gets_files_ranges_and_headers() {
    let (router, content) = (start(&Rig::workers(2), None), random_bytes(1_000_003));
    let folder = folder_with("film.mp4", &content);
    fs::create_dir(folder.path().join("目录")).unwrap();
    let names = ["目录/привет мир.txt", "فيلم", "...", "v=1", "seg=0", "32=metadata", "🎬+&;"];
    names.iter().for_each(|name| fs::write(folder.path().join(name), name).unwrap());
    fs::write(folder.path().join("empty"), "").unwrap();
    let (_server, gateway) = (serve(&router, "/w", &folder, &[]), Gateway::start(&router, &[]));
    check_ranges(&gateway, "w/film.mp4", &content);
    names.iter().for_each(|name| gateway.assert_has(&format!("w/{name}"), name.as_bytes()));
    gateway.assert_has("w/empty?query", b"");
    let head = gateway.curl("w/film.mp4", &["--head"]);
    assert_eq!(
        ["content-type", "content-length"].map(|it| head.header(it)),
        ["video/mp4", "1000003"]
    );
    assert_eq!(
        gateway
            .curl("w/film.mp4", &["-H", &format!("If-None-Match: {}", head.header("etag"))])
            .status,
        304
    );
    assert_eq!(gateway.curl("w/film.mp4", &["-r", "1-2", "-H", "If-Range: \"1\""]).status, 200);
    assert_eq!(gateway.curl("w/目录", &[]).status, 301);
    assert!(
        String::from_utf8(gateway.curl("w/目录/", &[]).body).unwrap().contains("привет мир.txt")
    );
    assert_eq!(gateway.curl("w/empty", &["-X", "PUT"]).status, 405);
}

#[test]
fn nothing_outside_the_folder_or_the_prefixes_is_reached() {
    let (router, above) = (start("", None), folder_with("secret", "secret"));
    let folder = above.path().join("public");
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join("file"), "public").unwrap();
    for (link, target) in [
        ("inner", "file".into()),
        ("relative", "../secret".into()),
        ("absolute", above.path().join("secret")),
        ("up", "..".into()),
    ] {
        symlink(target, folder.join(link)).unwrap();
    }
    printed(Command::new("mkfifo").arg(folder.join("pipe")).output().unwrap());
    let (_server, gateway) =
        (serve(&router, "/w", &folder, &[]), Gateway::start(&router, &["--timeout", "0.5"]));
    gateway.assert_has("w/inner", b"public");
    let silent = App::connect(&router);
    assert_eq!(silent.order("rib/register", "/silent"), 200);
    for (status, paths) in [
        (
            404,
            &[
                "w/none",
                "none",
                "",
                "w/relative",
                "w/absolute",
                "w/up/secret",
                "w/pipe",
                "w/..%2Fsecret",
                "w/file%00",
                "w/file/x",
            ][..],
        ),
        (400, &["w/../secret", "w/%2e%2e/secret"]),
        (403, &["localhost/nfd/status/general", "%6Cocalhop/nfd", "cairn/router"]),
        (504, &["silent/file"]),
    ] {
        paths.iter().for_each(|path| assert_eq!(gateway.curl(path, &[]).status, status, "{path}"));
    }
    // A gateway refuses this name itself, so the publisher is asked directly.
    let output = command(&router, &["get", "/w/...../secret"]);
    assert!(
        output.stdout.is_empty()
            && String::from_utf8_lossy(&output.stderr).contains("the producer refuses"),
        "{output:?}"
    );
    assert_eq!(Gateway::start(&router, &["--prefix", "/w/inner"]).curl("w/file", &[]).status, 403);
}

#[test]
fn a_version_outlasts_its_publisher_and_ends_with_a_change() {
    let (router, folder) = (start("", None), folder_with("file", "first"));
    let version =
        || json(command(&router, &["get", "/w/file", "/dev/null", "--json"]))["name"].take();
    let first = (serve(&router, "/w", &folder, &[]), version()).1;
    printed(command(&router, &["cache", "erase", "/"]));
    let _server = serve(&router, "/w", &folder, &[]);
    assert_eq!(version(), first);
    // Neither its length nor its time of modification shows this change.
    let file = fs::File::options().write(true).open(folder.path().join("file")).unwrap();
    let time = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(b"other", 0).and_then(|()| file.set_modified(time)).unwrap();
    eventually("it changes", || (version() != first).then_some(()));
    assert_eq!(printed(command(&router, &["get", "/w/file"])), "other");
}

#[test]
fn no_version_is_given_out_in_the_middle_of_a_write() {
    let (router, len) = (start("", None), 256 << 20);
    let (folder, new) = (folder_with("file", vec![0; len]), vec![1; len]);
    let (_server, gateway) = (serve(&router, "/w", &folder, &[]), Gateway::start(&router, &[]));
    let file = fs::File::options().read(true).write(true).open(folder.path().join("file")).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| file.write_all_at(&new, 0).unwrap());
        let mut first = [0];
        eventually("it has begun", || {
            file.read_exact_at(&mut first, 0).ok().filter(|()| first == [1])
        });
        assert_eq!(gateway.curl("w/file", &["--range", "-1"]).body, [1]);
    });
}

#[test]
fn all_under_a_publisher_that_is_away_is_a_timeout_and_its_neighbours_are_not() {
    let (router, folder) = (start("", None), tempfile::tempdir().unwrap());
    fs::create_dir(folder.path().join("a"))
        .and_then(|()| fs::write(folder.path().join("a/x"), "x"))
        .unwrap();
    let (server, gateway) =
        (serve(&router, "/site/w", &folder, &[]), Gateway::start(&router, &["--timeout", "2"]));
    gateway.assert_has("site/w/a/x", b"x");
    drop(server);
    assert_eq!(["site/w/b/x", "site/other"].map(|it| gateway.curl(it, &[]).status), [504, 404]);
}

#[test]
fn no_response_mixes_versions_or_fails_while_files_are_replaced_and_routers_restart() {
    let [mut origin, mut edge] = row();
    // Every byte tells its version and its place.
    let content = |version: u8| {
        Vec::from_iter((0..2_000_000_u32).map(|at| ((at % 251) as u8).wrapping_add(version)))
    };
    let folder = folder_with("файл", content(0));
    let (_server, gateway) =
        (serve(&origin, "/w", &folder, &[]), Gateway::start(&edge, &["--timeout", "30"]));
    gateway.assert_has("w/файл", &content(0));
    let is_over = AtomicBool::new(false);
    let client = |start: usize| {
        let mut versions = std::collections::BTreeSet::new();
        while !is_over.load(Relaxed) {
            let reply = gateway.curl("w/файл", &["--range", &format!("{start}-")]);
            assert_eq!(reply.status, 206, "{}", reply.head);
            let version = reply.body[0].wrapping_sub((start % 251) as u8);
            assert!(reply.body == content(version)[start..]);
            versions.insert(version);
        }
        versions.len()
    };
    std::thread::scope(|scope| {
        let clients = [0, 1_234_567].map(|start| scope.spawn(move || client(start)));
        for version in 1..=12 {
            replace(&folder.path().join("файл"), &content(version));
            match version {
                4 => restart(&mut origin),
                8 => restart(&mut edge),
                _ => std::thread::sleep(Duration::from_millis(300)),
            }
        }
        let last = std::panic::catch_unwind(|| {
            eventually("the last comes", || {
                (gateway.curl("w/файл", &[]).body == content(12)).then_some(())
            })
        });
        is_over.store(true, Relaxed);
        assert!(
            last.is_ok()
                && clients.map(|it| it.join().unwrap()).iter().all(|&versions| versions > 1)
        );
    });
}

#[test]
fn an_http_origin_is_published_and_asked_only_once() {
    needs_installed(&["nginx"]);
    let (router, address, content) = (start("", None), free_address(), random_bytes(3_000_001));
    let folder = folder_with("фильм", &content);
    let temporary = String::from_iter(
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|it| format!("{it}_temp_path tmp;")),
    );
    let config = format!(
        "daemon off; master_process off; pid pid; events {{}} http {{ {temporary} access_log log; server {{ listen {address}; root .;
            location /whole/ {{ alias ./; max_ranges 0; }}
            location /made {{ return 200 made; }}
            location /failing/ {{ alias ./; if ($request_method = GET) {{ return 500; }} }}
            location /forbidden/ {{ alias ./; if ($request_method = GET) {{ return 403; }} }}
            location /away {{ return 302 http://127.0.0.1:1/; }} }} }}"
    );
    fs::write(folder.path().join("nginx.conf"), config).unwrap();
    let nginx = Background(
        Command::new("nginx")
            .args(["-p", text(folder.path()), "-c", "nginx.conf", "-e", "errors"])
            .spawn()
            .unwrap(),
    );
    eventually("nginx listens", || std::net::TcpStream::connect(address).ok());
    let (_server, gateway) =
        (serve(&router, "/w", format!("http://{address}"), &[]), Gateway::start(&router, &[]));
    for path in ["w/фильм", "w/whole/фильм"] {
        check_ranges(&gateway, path, &content);
    }
    let gets = || fs::read_to_string(folder.path().join("log")).unwrap().matches("\"GET ").count();
    let before = gets();
    gateway.assert_has("w/фильм", &content);
    assert_eq!(gets(), before);
    gateway.assert_has("w/made", b"made");
    fs::create_dir(folder.path().join("site")).unwrap();
    fs::write(folder.path().join("site/index.html"), "index").unwrap();
    gateway.assert_has("w/site/", b"index");
    assert_eq!(
        ["w/site", "w/failing/фильм", "w/forbidden/фильм"].map(|it| gateway.curl(it, &[]).status),
        [301, 502, 403]
    );
    assert_eq!(["w/none", "w/away"].map(|it| gateway.curl(it, &[]).status), [404, 502]);
    replace(&folder.path().join("фильм"), b"new");
    eventually("it changes", || (gateway.curl("w/фильм", &[]).body == b"new").then_some(()));
    drop(nginx);
    assert_eq!(gateway.curl("w/other", &[]).status, 502);
}

#[test]
fn with_an_anchor_only_what_its_keys_have_signed_is_taken() {
    let (router, content, keys) =
        (start("", None), random_bytes(3_000_000), tempfile::tempdir().unwrap());
    for line in [
        "key controller",
        "key producer /w",
        "key controller -o other.key",
        "key producer /w --issuer other.key -o forged.key",
    ] {
        printed(cairn(&keys, &Vec::from_iter(line.split(' '))));
    }
    let [anchor, key, forged] =
        ["controller.cert", "w.key", "forged.key"].map(|it| text(&keys.path().join(it)).to_owned());
    let folder = folder_with("large", &content);
    fs::write(folder.path().join("small"), "small").unwrap();
    let _servers = [
        serve(&router, "/w/good", &folder, &["--sign", &key]),
        serve(&router, "/w/each", &folder, &["--sign", &key, "--no-manifest"]),
        serve(&router, "/w/forged", &folder, &["--sign", &forged]),
        serve(&router, "/w/bare", &folder, &[]),
        ready(&router, &["put", "/w/put", text(&folder.path().join("large")), "--sign", &key]).0,
    ];
    let gateway = Gateway::start(&router, &["--anchor", &anchor]);
    check_ranges(&gateway, "w/good/large", &content);
    gateway.assert_has("w/good/small", b"small");
    gateway.assert_has("w/each/large", &content);
    assert!(command(&router, &["get", "/w/put", "--anchor", &anchor]).stdout == content);
    for name in ["w/forged/large", "w/bare/large", "w/bare/small"] {
        assert_eq!(gateway.curl(name, &[]).status, 502);
        let output = command(&router, &["get", &format!("/{name}"), "--anchor", &anchor]);
        assert!(
            output.stdout.is_empty()
                && String::from_utf8_lossy(&output.stderr).contains("not trusted"),
            "{output:?}"
        );
    }
    // A store holds another segment under a signed file's name.
    let stem = json(command(&router, &["get", "/w/put", "/dev/null", "--json"]))["name"].take();
    let (uri, forger) = (format!("{}/seg=200", stem.as_str().unwrap()), App::connect(&router));
    printed(command(&router, &["cache", "erase", &uri]));
    assert_eq!(forger.order("rib/register", &uri), 200);
    let consumer = App::connect(&router);
    consumer.put(&interest(&uri));
    forger.answer(
        &forger.next(),
        &cairn_wire::DataBuilder::new(name(&uri).as_name(), &[0; 8000]).build(),
    );
    consumer.next();
    let reply = gateway.curl("w/put", &[]);
    assert!(
        reply.status == 0 && reply.body.len() <= 200 * 8000 && content.starts_with(&reply.body)
    );
}
