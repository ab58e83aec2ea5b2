//! Chromium, driven by WebDriver.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Background, PATIENCE, skip};

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run \
    --disable-background-networking --disable-component-update --disable-sync --window-size=1400,900";

pub struct Browser {
    driver: Background,
    port: u16,
    session: String,
    _profile: TempDir,
}

impl Browser {
    /// Skips the test if there is no `chromedriver`.
    pub fn start() -> Self {
        let profile = tempfile::tempdir().unwrap();
        let mut command = Command::new("chromedriver");
        command.arg("--port=0").env("TMPDIR", profile.path()).process_group(0);
        let driver = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        let mut driver = Background(driver.unwrap_or_else(|_| skip("chromedriver")));
        let mut lines = BufReader::new(driver.0.stdout.as_mut().unwrap()).lines();
        let port = lines.find_map(|line| {
            line.unwrap().split_once("successfully on port ")?.1.trim_end_matches('.').parse().ok()
        });
        let mut args = Vec::from_iter(FLAGS.split_whitespace().map(String::from));
        args.push(format!("--user-data-dir={}", profile.path().join("profile").display()));
        args.extend(geteuid().is_root().then(|| "--no-sandbox".into()));
        let mut it =
            Self { driver, port: port.unwrap(), session: String::new(), _profile: profile };
        let wishes = json!({ "goog:chromeOptions": { "args": args }, "goog:loggingPrefs": { "browser": "ALL" } });
        let answer = it.post("", json!({ "capabilities": { "alwaysMatch": wishes } }));
        it.session = format!("/{}", answer["sessionId"].as_str().unwrap());
        it
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let (mut stream, body) =
            (TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).unwrap(), body.to_string());
        stream.set_read_timeout(Some(6 * PATIENCE)).unwrap();
        let head = format!("POST /session{}{path} HTTP/1.1\r\nHost: localhost", self.session);
        let request = format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        stream.write_all(request.as_bytes()).unwrap();
        let mut reader = BufReader::new(stream);
        let head = Vec::from_iter(
            reader.by_ref().lines().map(Result::unwrap).take_while(|it| !it.is_empty()),
        );
        let answer = serde_json::Deserializer::from_reader(reader).into_iter::<Value>().next();
        let value = answer.unwrap().unwrap()["value"].take();
        assert!(head[0].contains(" 200 "), "{path}: {value}");
        value
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    /// The value of a JavaScript expression, or of the promise that it gives.
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// The text of each element that a CSS selector finds.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let all = format!("[...document.querySelectorAll('{selector}')].map(it => it.textContent)");
        serde_json::from_value(self.evaluate(&all)).unwrap()
    }

    fn act(&self, selector: &str, action: &str, body: Value) {
        let found = self.post("/element", json!({ "using": "css selector", "value": selector }));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.post(&format!("/element/{id}/{action}"), body);
    }

    pub fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    pub fn write(&self, selector: &str, text: &str) {
        self.act(selector, "value", json!({ "text": text }));
    }

    /// A command of the DevTools protocol.
    pub fn devtools(&self, command: &str, parameters: Value) {
        self.post("/goog/cdp/execute", json!({ "cmd": command, "params": parameters }));
    }

    /// Presses and releases each key. WebDriver has codes for those that are no letters.
    pub fn press(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|it| json!({ "type": it, "value": key })));
        let source = json!({ "type": "key", "id": "keys", "actions": Vec::from_iter(strokes) });
        self.post("/actions", json!({ "actions": [source] }));
    }

    /// What the console has got since the last call: exceptions, and whatever was refused.
    pub fn complaints(&self) -> Vec<String> {
        let entries = self.post("/se/log", json!({ "type": "browser" }));
        entries.as_array().unwrap().iter().map(|it| it["message"].to_string()).collect()
    }
}

impl Drop for Browser {
    /// The browser is in the driver's group.
    fn drop(&mut self) {
        _ = kill_process_group(Pid::from_child(&self.driver.0), Signal::KILL);
    }
}
