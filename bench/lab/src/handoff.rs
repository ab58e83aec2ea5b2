//! A scenario's call under MobiCCN, on live routers.
//!
//! Each end is an application on a router's socket. It moves by closing that without a word, and
//! connecting to another router's after the gap.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use cairn_client::{App, interrupt};
use cairn_model::{Itinerary, Mobility, RouterId};
use cairn_sim::handoff::{Phone, Summary};

use crate::lab::Lab;

const PATIENCE: Duration = Duration::from_secs(30);
/// How soon a thread looks up when it has nothing due.
const NAP: Duration = Duration::from_millis(5);

/// Runs the call on a lab that has a controller's keys. `seed` settles where the ends go.
pub fn run(lab: &Lab, seed: u64) -> Result<Summary> {
    let (scenario, call) = (lab.scenario(), lab.scenario().call());
    let itinerary = call.itinerary(scenario.topology(), seed);
    let mut phones = Phone::pair(Mobility::MobiCcn, (call, &itinerary), &lab.issuer()?, seed)?;
    let sockets =
        Vec::from_iter(scenario.topology().routers().map(|it| lab.router(it).path("nfd.sock")));
    let connect = |router: RouterId| App::connect(&sockets[router.index()]);
    let mut apps = [connect(itinerary.ends[0])?, connect(itinerary.ends[1])?];
    let deadline = Instant::now() + PATIENCE;
    for (phone, app) in phones.iter_mut().zip(&mut apps) {
        while !phone.is_ready() {
            ensure!(Instant::now() < deadline, "an end cannot register its name; check the links");
            turn(phone, app, deadline)?;
        }
    }
    let (start, talking) = (Instant::now() + NAP, AtomicUsize::new(2));
    let ends = End {
        itinerary: &itinerary,
        start,
        gap: Duration::from_secs_f64(call.gap_ms / 1e3),
        talking: &talking,
    };
    std::thread::scope(|scope| {
        let threads =
            Vec::from_iter(phones.iter_mut().zip(apps).enumerate().map(|(end, (phone, app))| {
                phone.begin(call, start);
                scope.spawn(move || {
                    ends.play(end, phone, app, connect)
                        .inspect_err(|_| ends.talking.store(0, Relaxed))
                })
            }));
        threads
            .into_iter()
            .try_for_each(|it| it.join().map_err(|_| anyhow!("an end has failed"))?)
    })?;
    Ok(Summary::new(Mobility::MobiCcn, (scenario, &itinerary, seed), &phones))
}

/// Deals with what is due, and with one packet. Returns whether the phone's stream goes on.
fn turn(phone: &mut Phone, app: &mut App, until: Instant) -> Result<bool> {
    interrupt::check()?;
    let (due, mut answers) = (phone.drive(Instant::now(), app), Vec::new());
    if let Some((_, packet)) = app.receive(due.map_or(until, |due| due.min(until)))? {
        phone.on_packet(&packet, Instant::now(), &mut answers);
    }
    answers.iter().for_each(|(frame, _): &(Vec<u8>, _)| app.put(frame));
    Ok(due.is_some())
}

#[derive(Clone, Copy)]
struct End<'a> {
    itinerary: &'a Itinerary,
    start: Instant,
    gap: Duration,
    /// The ends that still listen. The other has to answer for as long.
    talking: &'a AtomicUsize,
}

impl End<'_> {
    fn play(
        &self,
        end: usize,
        phone: &mut Phone,
        mut app: App,
        connect: impl Fn(RouterId) -> Result<App>,
    ) -> Result<()> {
        let goes_on = || self.talking.load(Relaxed) > 0;
        for next in self.itinerary.moves.iter().filter(|it| it.end == end) {
            let leaves = self.start + Duration::from_secs_f64(next.at_s);
            while Instant::now() < leaves && goes_on() {
                turn(phone, &mut app, leaves)?;
            }
            drop(app);
            while let Some(left) =
                (leaves + self.gap).checked_duration_since(Instant::now()).filter(|_| goes_on())
            {
                interrupt::check()?;
                std::thread::sleep(left.min(NAP));
            }
            app = connect(next.to)?;
            phone.arrive(next.to, Instant::now());
        }
        while goes_on() && turn(phone, &mut app, Instant::now() + NAP)? {}
        _ = self.talking.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
        while goes_on() {
            turn(phone, &mut app, Instant::now() + NAP)?;
        }
        Ok(())
    }
}
