//! How closely a shaped link keeps its settings, seen by hosts at its ends.
//!
//! The settings are those of Tables 3.1 to 3.3 in Wang, *Content, Topology and Cooperation in
//! In-network Caching*. A consumer, two routers without stores and a producer stand in a row.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use cairn_admin::{Parameters, Verb};
use cairn_client::interrupt;
use cairn_config::allowed_cpus;
use cairn_tables::link::IoMode;
use cairn_tables::{FaceId, Shaping};
use cairn_wire::{DataBuilder, InterestBuilder, LpFields, LpPacket, Name, NameBuf, Nonce, Packet};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::Serialize;

use crate::lab::{Endpoint, Namespace, RouterProcess, veth};

/// About the least that a signed Data packet takes, and the most that Ethernet has room for.
const SIZES: [usize; 2] = [80, 1500];
const BANDWIDTHS_MBPS: [f64; 5] = [0.056, 0.384, 1.544, 10.0, 45.0];
/// Above this, small frames would measure the hosts and not the link.
const FASTEST_SMALL_MBPS: f64 = 2.0;
const DELAYS_MS: [f64; 5] = [0.0, 5.0, 10.0, 50.0, 300.0];
const LOSSES: [f64; 3] = [0.008, 0.025, 0.12];
const PING_GAP: Duration = Duration::from_millis(2);
/// NFD's flag for congestion marks, which would change the size of a frame.
const MARKING: u64 = 4;

/// One setting at one size.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// What the link was set to: Mbit/s, milliseconds one way, or a fraction.
    pub setting: f64,
    /// Of each Data frame, without Ethernet's header.
    pub frame_bytes: usize,
    /// How many of them the producer sent.
    pub frames: u64,
    /// Mbit/s, milliseconds there and back, or a fraction.
    pub measured: f64,
    /// The standard deviation of round trips, or the one that chance gives a measured loss.
    pub deviation: Option<f64>,
    /// How far it is off, as a fraction of what was expected, unless that is 0.
    pub error: Option<f64>,
}

/// What `cairn lab calibrate --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The slowest mode on any link.
    pub io: IoMode,
    /// With a queue that never runs empty.
    pub bandwidth: Vec<Row>,
    /// With 500 Interests a second.
    pub delay: Vec<Row>,
    /// In the direction of the Data.
    pub loss: Vec<Row>,
}

/// How the consumer asks.
#[derive(Clone, Copy)]
enum Pace {
    /// It keeps this many Interests under way.
    Window(usize),
    Every(Duration),
}

#[derive(Default)]
struct Trial {
    asked: Vec<Instant>,
    answered: u64,
    /// When each Data frame came, with the number of its Interest.
    arrivals: Vec<(Instant, usize)>,
}

struct Rig {
    consumer: Endpoint,
    producer: Endpoint,
    routers: Vec<RouterProcess>,
    trials: u64,
    _namespaces: [Namespace; 3],
}

/// Runs `binary` as the routers, and measures each row for `span`. It needs root.
pub fn run(binary: &Path, span: Duration, progress: impl Fn(&str)) -> Result<Report> {
    let mut rig = Rig::start(binary)?;
    let sized =
        |settings: &'static [f64]| settings.iter().flat_map(|&it| SIZES.map(|size| (it, size)));
    progress("measuring bandwidth");
    let bandwidth =
        sized(&BANDWIDTHS_MBPS).filter(|it| it.0 < FASTEST_SMALL_MBPS || it.1 == SIZES[1]);
    let bandwidth =
        bandwidth.map(|(mbps, size)| rig.bandwidth(mbps, size, span)).collect::<Result<_>>()?;
    progress("measuring delay");
    let delay =
        sized(&DELAYS_MS).map(|(ms, size)| rig.delay(ms, size, span)).collect::<Result<_>>()?;
    progress("measuring loss");
    let loss = sized(&LOSSES)
        .map(|(fraction, size)| rig.loss(fraction, size, span))
        .collect::<Result<_>>()?;
    let faces = rig.routers[0].client().status()?.faces.into_iter().filter(|it| it.configured);
    Ok(Report { io: faces.map(|it| it.io).max().unwrap_or(IoMode::Socket), bandwidth, delay, loss })
}

impl Trial {
    fn row(
        &self,
        [setting, expected]: [f64; 2],
        size: usize,
        measured: f64,
        deviation: Option<f64>,
    ) -> Row {
        let error = (expected > 0.0).then(|| measured / expected - 1.0);
        Row { setting, frame_bytes: size, frames: self.answered, measured, deviation, error }
    }
}

/// A frame of exactly `size` bytes. Routers' tokens are alike, so it has that size on the link too.
fn answer(asked: &LpFields, name: Name<'_>, size: usize) -> Vec<u8> {
    let mut fields = LpFields::default();
    fields.pit_token = asked.pit_token;
    let build = |len: usize| fields.wrap(&DataBuilder::new(name, &vec![0; len]).build());
    let guess = size.saturating_sub(SIZES[0]);
    build((guess + size).saturating_sub(build(guess).len()))
}

impl Rig {
    fn start(binary: &Path) -> Result<Self> {
        let new = || Namespace::new().context("cannot make a network namespace; run this as root");
        let (hosts, near, far) = (new()?, new()?, new()?);
        let [[consumer, a], [b, c], [d, producer]] = [
            veth([&hosts, &near], 1, 1500)?,
            veth([&near, &far], 1, 1500)?,
            veth([&far, &hosts], 1, 1500)?,
        ];
        let (cpus, mut routers) = (allowed_cpus(), Vec::new());
        // The shaped face is the first of each.
        let sides = [(&near, b, a, "link"), (&far, c, d, "host")];
        for ((namespace, link, host, onwards), cpu) in sides.into_iter().zip(cpus.iter().cycle()) {
            let config = format!(
                "workers.cpus = [{cpu}]\nstore.capacity = 0\n[[face]]\nname = 'link'\n{}\
                 [[face]]\nname = 'host'\n{}[[route]]\nprefix = '/'\nface = '{onwards}'\n",
                link.face_keys(),
                host.face_keys(),
            );
            routers.push(RouterProcess::spawn(binary, &config, Some(namespace))?);
        }
        routers.iter_mut().try_for_each(|router| router.ready().map(drop))?;
        let [consumer, producer] =
            [consumer, producer].map(|end| Endpoint::ethernet(&hosts, &end, None));
        Ok(Self {
            consumer: consumer?,
            producer: producer?,
            routers,
            trials: 0,
            _namespaces: [hosts, near, far],
        })
    }

    fn bandwidth(&mut self, mbps: f64, size: usize, span: Duration) -> Result<Row> {
        let mut back = Shaping::default();
        (back.bandwidth_mbps, back.queue_ms) = (Some(mbps), 2000.0);
        let per_second = mbps * 1e6 / (8 * size) as f64;
        let trial = self.trial(
            [Shaping::default(), back],
            size,
            Pace::Window(3 + (per_second / 20.0) as usize),
            span,
        )?;
        let seconds =
            (trial.arrivals[trial.arrivals.len() - 1].0 - trial.arrivals[0].0).as_secs_f64();
        let bits = 8 * size * (trial.arrivals.len() - 1);
        Ok(trial.row([mbps; 2], size, bits as f64 / seconds / 1e6, None))
    }

    fn delay(&mut self, ms: f64, size: usize, span: Duration) -> Result<Row> {
        let mut both = Shaping::default();
        both.delay_ms = ms;
        let trial = self.trial([both; 2], size, Pace::Every(PING_GAP), span)?;
        let times = trial
            .arrivals
            .iter()
            .map(|&(at, number)| 1e3 * (at - trial.asked[number]).as_secs_f64());
        let count = trial.arrivals.len() as f64;
        let mean = times.clone().sum::<f64>() / count;
        let variance = times.map(|it| (it - mean).powi(2)).sum::<f64>() / (count - 1.0);
        Ok(trial.row([ms, 2.0 * ms], size, mean, Some(variance.sqrt())))
    }

    fn loss(&mut self, fraction: f64, size: usize, span: Duration) -> Result<Row> {
        let mut back = Shaping::default();
        back.loss = fraction;
        let trial = self.trial([Shaping::default(), back], size, Pace::Window(32), span)?;
        let frames = trial.answered as f64;
        let chance = (fraction * (1.0 - fraction) / frames).sqrt();
        Ok(trial.row([fraction; 2], size, 1.0 - trial.arrivals.len() as f64 / frames, Some(chance)))
    }

    /// Asks for `span` over a link with these two directions, and waits for the last answer.
    fn trial(
        &mut self,
        ways: [Shaping; 2],
        size: usize,
        pace: Pace,
        span: Duration,
    ) -> Result<Trial> {
        for (router, shaping) in self.routers.iter().zip(ways) {
            let asked = Parameters {
                face_id: Some(FaceId::configured(0).number().get()),
                shaping: Some(shaping),
                flags: Some(0),
                mask: Some(MARKING),
                ..Parameters::default()
            };
            router.client().manage(Verb::UpdateFace, asked)?;
        }
        self.trials += 1;
        let sending_ms = ways[1].bandwidth_mbps.map_or(0.0, |mbps| 8e-3 * size as f64 / mbps);
        let silence = Duration::from_secs_f64((2.0 * ways[1].delay_ms + sending_ms + 200.0) / 1e3);
        let (prefix, start) =
            (NameBuf::default().with_sequence_number(self.trials), Instant::now());
        let (mut trial, mut last_news) = (Trial::default(), start);
        loop {
            interrupt::check()?;
            // The link keeps the order, so what an answer has overtaken is lost.
            let under_way = trial.asked.len() - trial.arrivals.last().map_or(0, |it| it.1 + 1);
            let is_asking = start.elapsed() < span || trial.asked.len() < 3;
            let due = match pace {
                Pace::Window(most) if is_asking && under_way < most => Some(start),
                Pace::Every(gap) if is_asking => Some(start + gap * trial.asked.len() as u32),
                _ if under_way == 0 || last_news.elapsed() > silence => break,
                _ => None,
            };
            if due.is_some_and(|due| due <= Instant::now()) {
                let name = prefix.clone().with_segment(trial.asked.len() as u64);
                let interest = InterestBuilder::new(name.as_name()).nonce(Nonce(1));
                let wire = interest.lifetime_ms(5 * silence.as_millis() as u64).build();
                last_news = Instant::now();
                trial.asked.push(last_news);
                self.consumer.send(&wire)?;
            }
            let patience = due.map_or(silence, |due| due.saturating_duration_since(Instant::now()));
            self.exchange(&mut trial, prefix.as_name(), size, patience)?;
            last_news = trial.arrivals.last().map_or(last_news, |it| it.0.max(last_news));
        }
        ensure!(trial.arrivals.len() > 1, "nothing crosses the link");
        Ok(trial)
    }

    /// Waits for frames, and plays both hosts on those that have come.
    fn exchange(
        &self,
        trial: &mut Trial,
        prefix: Name<'_>,
        size: usize,
        patience: Duration,
    ) -> Result<()> {
        let hosts = [&self.producer, &self.consumer];
        _ = poll(
            &mut hosts.map(|it| PollFd::new(it, PollFlags::IN)),
            Timespec::try_from(patience).ok().as_ref(),
        );
        for bytes in hosts.into_iter().flat_map(|host| std::iter::from_fn(|| host.receive())) {
            let (now, frame) = (Instant::now(), LpPacket::parse(&bytes)?);
            match Packet::parse(&frame.fields, frame.payload)? {
                Packet::Interest(interest) => {
                    self.producer.send(&answer(&frame.fields, interest.name(), size))?;
                    trial.answered += 1;
                }
                Packet::Data(data) => {
                    let own = data.name().split_chunk().filter(|it| it.0 == prefix);
                    trial.arrivals.extend(own.map(|(_, number)| (now, number as usize)));
                }
                Packet::Nack(..) => {}
            }
        }
        Ok(())
    }
}
