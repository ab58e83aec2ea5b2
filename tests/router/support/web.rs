//! Pages over HTTP, and what Prometheus makes of metrics.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use cairn_lab::lab::Lab;
use serde_json::json;

use super::{ROOT, folder_with, needs_installed, printed};

/// `None` unless the status is 200.
pub fn http_get(server: SocketAddr, path: &str) -> Option<String> {
    let (mut stream, mut answer) = (TcpStream::connect(server).ok()?, String::new());
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").ok()?;
    stream.read_to_string(&mut answer).ok()?;
    let (head, body) = answer.split_once("\r\n\r\n")?;
    head.contains(" 200 ").then(|| body.into())
}

/// Where the lab's latest controller has said that its page is.
pub fn page_address(lab: &Lab) -> Option<SocketAddr> {
    let log = lab.controller_log();
    log.rsplit_once("the page is at http://")?.1.split_once('/')?.0.parse().ok()
}

/// Has Prometheus's own evaluator run the shipped rules for `seconds`, and then find something for
/// each query. The metrics stay as they are, except that counters rise.
pub fn assert_prometheus_finds(metrics: &str, queries: &[String], seconds: u32) {
    needs_installed(&["promtool"]);
    let samples = metrics.lines().filter(|it| it.starts_with("cairn_") || it.starts_with("up{"));
    let series = samples.map(|line| {
        let (series, value) = line.rsplit_once(' ').unwrap();
        let step = u8::from(series.contains("_total"));
        json!({ "series": series, "values": format!("{}+{step}x100", value.replace("NaN", "0")) })
    });
    let checks = queries.iter().map(|it| {
        let (expr, one) = (format!("count({it}) > bool 0"), json!({ "labels": "{}", "value": 1 }));
        json!({ "expr": expr, "eval_time": format!("{seconds}s"), "exp_samples": [one] })
    });
    let (series, checks) = (Vec::from_iter(series), Vec::from_iter(checks));
    let test = json!({
        "rule_files": [format!("{ROOT}/examples/alerts.yml")],
        "evaluation_interval": "1s",
        "tests": [{ "interval": "1s", "input_series": series, "promql_expr_test": checks }],
    });
    let (folder, mut promtool) = (folder_with("test", test.to_string()), Command::new("promtool"));
    printed(promtool.current_dir(&folder).args(["test", "rules", "test"]).output().unwrap());
}
