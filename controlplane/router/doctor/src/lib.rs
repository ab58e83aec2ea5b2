//! `cairn doctor`: whether this machine can run a router, and what to change if it cannot.
//!
//! It only asks and tries. It attaches no program, makes no file and sets nothing, so it can run
//! beside a router. Privileges are judged for whoever would run that router, who is often not the
//! caller.

#![forbid(unsafe_code)]

mod compat;
mod driver;
mod interfaces;
mod kernel;
mod places;
mod privileges;
mod runner;
mod trial;

use std::os::fd::AsFd;
use std::path::Path;

use cairn_config::Config;
use cairn_tables::link::IoMode;
use rustix::thread::move_into_link_name_space;
use serde::Serialize;

use crate::interfaces::Nic;
use crate::kernel::Kernel;
use crate::runner::Runner;
use crate::trial::Trial;

/// How bad a finding is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Nothing is to be done.
    Ok,
    /// The router runs, but slower than it could or without some link.
    Warn,
    /// It does not start.
    Fail,
}

/// The result of one check.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What was checked, such as `kernel` or `mtu`.
    pub check: &'static str,
    /// The interface that it is about, if any.
    pub interface: Option<String>,
    /// How bad it is.
    pub verdict: Severity,
    /// What was found.
    pub found: String,
    /// What to do, unless all is well.
    pub fix: Option<String>,
    /// For `mode`: the one that the router has, or is expected to get.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<IoMode>,
}

impl Finding {
    fn ok(check: &'static str, found: impl Into<String>) -> Self {
        let found = found.into();
        Self { check, interface: None, verdict: Severity::Ok, found, fix: None, mode: None }
    }

    fn warn(check: &'static str, found: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { verdict: Severity::Warn, fix: Some(fix.into()), ..Self::ok(check, found) }
    }

    fn fail(check: &'static str, found: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { verdict: Severity::Fail, ..Self::warn(check, found, fix) }
    }
}

/// What `cairn doctor --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Diagnosis {
    /// Whose privileges were judged.
    pub runner: String,
    /// No check has failed.
    pub can_run: bool,
    /// The machine's first, and then each interface's.
    pub findings: Vec<Finding>,
}

/// Checks the machine for `config`, which was read from `path`, and for some `more` interfaces.
pub fn examine(config: &Config, path: Option<&Path>, more: &[String]) -> Diagnosis {
    let runner = Runner::find(config, path);
    let in_its_namespace = || {
        // Without the right to follow a router there, its interfaces show as missing.
        runner.namespace.iter().for_each(|it| _ = move_into_link_name_space(it.as_fd(), None));
        checks(config, path, more, &runner)
    };
    let findings = std::thread::scope(|scope| scope.spawn(in_its_namespace).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    let can_run = findings.iter().all(|it| it.verdict != Severity::Fail);
    Diagnosis { runner: runner.to_string(), can_run, findings }
}

fn checks(config: &Config, path: Option<&Path>, more: &[String], runner: &Runner) -> Vec<Finding> {
    let mut names = Vec::<&str>::new();
    for name in config.interfaces.iter().map(|it| &it.value).chain(more) {
        if !names.contains(&name.as_str()) {
            names.push(name);
        }
    }
    let trial = Trial::run(config, runner);
    let kernel = Kernel::find(&trial);
    let mut nics = Vec::from_iter(names.iter().map(|name| Nic::find(name, config, runner)));
    let mut found = Vec::from_iter(nics.iter_mut().flatten());
    let wants_xdp = !names.is_empty() && config.xdp.fastest != IoMode::Socket;
    if let Some(why) = kernel.obstacle().or(privileges::obstacle(runner, &trial)) {
        found.iter_mut().for_each(|nic| nic.rule_out_xdp(why));
    }
    let mut findings = vec![
        kernel.check(config, wants_xdp),
        privileges::capabilities(config, runner, &trial, !names.is_empty()),
        privileges::locked_memory(config, runner, &trial, &mut found),
        privileges::descriptors(config, runner, &found),
    ];
    findings.extend(places::check(config, path, runner));
    if names.is_empty() {
        findings.push(interfaces::none_named());
    }
    for (name, nic) in names.into_iter().zip(nics) {
        let own = nic.map_or_else(|fault| vec![fault], |nic| nic.check(config));
        findings.extend(own.into_iter().map(|it| Finding { interface: Some(name.into()), ..it }));
    }
    findings
}

/// The value after `key` and a colon, in one of the tables under `/proc`.
fn field<'a>(table: &'a str, key: &str) -> Option<&'a str> {
    table.lines().find_map(|line| Some(line.strip_prefix(key)?.strip_prefix(':')?.trim()))
}

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

fn mebibytes(bytes: u64) -> String {
    format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
}
pub use compat::*;
