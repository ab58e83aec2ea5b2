//! `[sim]`, `[lab]` and `[[failure]]`.

use super::keys::{FailureKeys, LabKeys, QueueKey, SimKeys};
use super::{Reader, Result};
use crate::{Emulation, Failure, Part, Simulation, Topology};

const MAX_MS: u32 = 3_600_000;
const MAX_SECONDS: f64 = 1e9;

impl Reader {
    pub(super) fn simulation(
        &self,
        topology: &Topology,
        keys: &SimKeys,
        lab: &LabKeys,
        failures: &[FailureKeys],
    ) -> Result<Simulation> {
        let span = |value, key| self.number(value, key, 0.0..=MAX_MS.into());
        let usual = Simulation::default();
        Ok(Simulation {
            overlap: keys.overlap,
            rate: self.number(&keys.rate, "rate", 0.001..=1e9)?.unwrap_or(usual.rate),
            window: self.number(&keys.window, "window", 1..=1024)?.unwrap_or(usual.window),
            chunk_bytes: self
                .number(&keys.chunk_bytes, "chunk_bytes", 1..=1 << 30)?
                .unwrap_or(usual.chunk_bytes),
            delay_ms: span(&keys.delay_ms, "delay_ms")?,
            origin_delay_ms: span(&keys.origin_delay_ms, "origin_delay_ms")?,
            bandwidth_mbps: self.number(&keys.bandwidth_mbps, "bandwidth_mbps", 0.001..=1e9)?,
            queue_ms: span(&keys.queue_ms, "queue_ms")?.unwrap_or(usual.queue_ms),
            loss: self.number(&keys.loss, "loss", 0.0..=1.0)?.unwrap_or(usual.loss),
            timeout_ms: self.number(&keys.timeout_ms, "timeout_ms", 1..=MAX_MS)?,
            retries: self.number(&keys.retries, "retries", 0..=100)?.unwrap_or(usual.retries),
            has_retries: keys.retries.is_some(),
            max_pending: self
                .number(&keys.max_pit_entries, "max_pit_entries", 1..=1 << 24)?
                .unwrap_or(usual.max_pending),
            detour_timeout_ms: self.number(
                &keys.detour_timeout_ms,
                "detour_timeout_ms",
                1..=60_000,
            )?,
            reroute_ms: span(&keys.reroute_ms, "reroute_ms")?.unwrap_or(usual.reroute_ms),
            lab: Emulation {
                cost_is_delay: lab.cost_is_delay,
                red: lab.queue == Some(QueueKey::Red),
                routes: lab.routes.as_ref().map(|at| self.locate(at, at.get_ref())).transpose()?,
            },
            failures: failures
                .iter()
                .map(|keys| self.failure(topology, keys))
                .collect::<Result<_>>()?,
        })
    }

    fn failure(&self, topology: &Topology, keys: &FailureKeys) -> Result<Failure> {
        let at_s = self.check(&keys.at_s, "at_s", *keys.at_s.get_ref(), 0.0..=MAX_SECONDS)?;
        let until_s = self.number(&keys.until_s, "until_s", at_s..=MAX_SECONDS)?;
        let part = match (&keys.router, &keys.link) {
            (Some(name), None) => Part::Router(self.router(topology, name, &name.get_ref().0)?),
            (None, Some(ends)) => {
                let [one, other] = &ends.get_ref()[..] else {
                    return Err(
                        self.error(ends, "a link has two ends; write it as [\"r1\", \"r2\"]")
                    );
                };
                let [one, other] =
                    [one, other].map(|end| self.router(topology, end, &end.get_ref().0));
                let link = topology.link_between(one?, other?);
                let message = "no link joins these routers; name two neighbours";
                Part::Link(link.ok_or_else(|| self.error(ends, message))?)
            }
            _ => {
                return Err(self.error(
                    &keys.at_s,
                    "a failure is of one thing; give it a `router` or a `link`",
                ));
            }
        };
        Ok(Failure { part, at_s, until_s })
    }
}
