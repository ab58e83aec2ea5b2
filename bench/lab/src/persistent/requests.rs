//! What commands ask of a lab's host, and what it answers.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use cairn_model::UnknownRouter;
use cairn_tables::{Discipline, Shaping};
use serde::{Deserialize, Serialize};

use crate::Refusal;
use crate::lab::{Interval, Namespace, process};

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Order {
    Status,
    Door(String),
    Link(LinkChange),
    Kill(Subject),
    Restart(Subject),
    Load(Load),
}

impl Order {
    pub fn patience(&self) -> Option<Duration> {
        (!matches!(self, Self::Load(_))).then_some(Duration::from_secs(120))
    }
}

/// An error, on its way from the host.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Complaint {
    Refused(String),
    Failed(String),
}

impl Complaint {
    pub fn new(error: anyhow::Error) -> Self {
        let is_refusal = error.is::<Refusal>() || error.is::<UnknownRouter>();
        (if is_refusal { Self::Refused } else { Self::Failed })(format!("{error:#}"))
    }

    pub fn into_error(self) -> anyhow::Error {
        match self {
            Self::Refused(why) => Refusal(why).into(),
            Self::Failed(why) => anyhow::anyhow!(why),
        }
    }
}

/// What can be killed and restarted.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Subject {
    /// The router of this name.
    Router(String),
    /// The controller.
    Controller,
}

/// What is `None` stays as it is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are those of `Shaping`")]
pub struct LinkChange {
    /// The routers that it joins.
    pub ends: [String; 2],
    pub delay_ms: Option<f64>,
    pub loss: Option<f64>,
    /// 0 lifts the limit.
    pub bandwidth_mbps: Option<f64>,
    pub queue: Option<Discipline>,
    pub queue_ms: Option<f64>,
    pub cut: Option<bool>,
    /// The routes that the lab has computed do not follow.
    pub keep_routes: bool,
}

impl LinkChange {
    pub(super) fn applied_to(&self, mut it: Shaping) -> Shaping {
        it.delay_ms = self.delay_ms.unwrap_or(it.delay_ms);
        it.loss = self.loss.unwrap_or(it.loss);
        it.bandwidth_mbps = self.bandwidth_mbps.or(it.bandwidth_mbps).filter(|&mbps| mbps != 0.0);
        it.queue = self.queue.unwrap_or(it.queue);
        it.queue_ms = self.queue_ms.unwrap_or(it.queue_ms);
        it.cut = self.cut.unwrap_or(it.cut);
        it
    }
}

/// Requests for the scenario's clients to make.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Load {
    /// By default, as many as the scenario measures.
    pub requests: Option<u64>,
    /// The most in a second.
    pub rate: Option<f64>,
    /// By default, the scenario's at first and one more each time.
    pub seed: Option<u64>,
}

/// What came of a [`Load`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are those of an experiment")]
pub struct Loaded {
    pub requests: u64,
    pub chunks: u64,
    pub failed: u64,
    pub wrong: u64,
    pub retransmissions: u64,
    pub byte_hit_rate: Option<f64>,
    pub latency_p50_ms: Option<f64>,
    pub latency_p99_ms: Option<f64>,
    pub seconds: f64,
    /// For each second.
    pub timeline: Vec<Interval>,
}

/// The way to one router.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Door {
    /// Its config file.
    pub config: PathBuf,
    /// Its socket for applications.
    pub socket: PathBuf,
    /// Its network namespace, unless the lab is on loopback.
    pub namespace: Option<PathBuf>,
}

impl Door {
    /// Replaces this process with a program on the router, which ends with the lab at the latest.
    pub fn exec(&self, command: &mut Command) -> io::Error {
        command.env("NDN_CLIENT_TRANSPORT", format!("unix://{}", self.socket.display()));
        command.env(process::MARK, &self.config);
        let Some(namespace) = &self.namespace else { return command.exec() };
        Namespace::open(namespace)
            .and_then(|it| it.enter(|| command.exec()))
            .unwrap_or_else(|why| why)
    }
}
