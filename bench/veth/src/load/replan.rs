//! A large plan that is installed again and again.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use cairn_admin::{Client, Coefficients, PreparedPlan};
use serde_json::{Map, json};

const OBJECTS: u64 = 100_000;
const INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Replanner {
    client: Client,
    plan: PreparedPlan,
}

impl Replanner {
    /// Another router holds the objects, so nothing is fetched. Their names are as deep as the
    /// load's, so each Interest looks for itself in the plan.
    pub fn new(client: Client) -> Result<Self> {
        let here = client.status()?.name;
        let objects = Map::from_iter((0..OBJECTS).map(|it| (format!("/bench/o{it}"), 1.into())));
        let other = format!("{here}-neighbour");
        let plan = json!({
            "placement": { &other: objects },
            "links": [{ "source": here, "target": other, "cost": 1 }],
            "origin_cost": 10,
        });
        let plan = client.prepare(&serde_json::from_value(plan)?, Coefficients::Chosen)?;
        let planned = client.install(&plan)?.plan.map(|it| it.elsewhere);
        ensure!(planned == Some(OBJECTS), "the router has not taken the whole plan");
        Ok(Self { client, plan })
    }

    /// Installs the plan now, and then every second for as long as `load` runs. Also returns the
    /// milliseconds that each took.
    pub fn during<T>(&self, cpu: usize, load: impl FnOnce() -> Result<T>) -> Result<(T, Vec<f64>)> {
        let (running, ended) = channel::<()>();
        std::thread::scope(|scope| {
            let installer = scope.spawn(move || -> Result<_> {
                let mut times = Vec::new();
                super::pin(cpu)?;
                loop {
                    let start = Instant::now();
                    self.client.install(&self.plan)?;
                    times.push(start.elapsed().as_secs_f64() * 1e3);
                    // One that would begin as the run ends is left out.
                    let pause = INTERVAL.mul_f64(1.01).saturating_sub(start.elapsed());
                    if ended.recv_timeout(pause) != Err(RecvTimeoutError::Timeout) {
                        return Ok(times);
                    }
                }
            });
            let result = load();
            drop(running);
            let times = installer.join().map_err(|_| anyhow!("the plan cannot be installed"))?;
            Ok((result?, times?))
        })
    }
}
