//! `kill -9` at random moments, while consumers fetch and the controller keeps changing its plan.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use cairn_lab::lab::{Control, Lab, Setup};
use cairn_model::{RouterId, Scenario};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::process::Signal;

use super::processes::{CONTROL, DATA_PLANE, child};
use super::{binary, setting, spread};
use crate::support::*;

const CONTROLLER: &str = "controller";
const ARGUMENTS: [&str; 2] = ["--period", "0.3"];
/// The consumers ask for as many objects as the stores hold, among the first half of all.
const WANTED: u32 = 12;
const OBJECTS: u32 = 2000;
/// In place of the first wanted object, it stops the consumers.
const STOP: u32 = 0;

/// A ring of four with the origin behind `r1`. Only plans fill its stores.
fn ring() -> Lab {
    let folder = folder_with("links.csv", "source,target\nr1,r2\nr2,r3\nr3,r4\nr4,r1");
    let text = format!(
        "topology = {{ file = 'links.csv', cache = 3 }}
        content = {{ objects = {OBJECTS}, origins = ['r1'], origin_cost = 50 }}
        demand.clients = ['r2', 'r3']"
    );
    std::fs::write(folder.path().join("s.toml"), text).unwrap();
    let mut setup = Setup::default();
    (setup.caching, setup.control) =
        (setup.caching.with_strategy("none").unwrap(), Control::Controller);
    Lab::start(&binary(), &Scenario::read(&folder.path().join("s.toml")).unwrap(), setup).unwrap()
}

/// A kill leaves the files as they are at that moment, so they must be whole at any.
fn assert_state_is_whole(lab: &Lab) {
    for router in lab.running().map(|it| lab.router(it)) {
        for file in ["state/plan.json", "state/routes.json"] {
            let bytes = std::fs::read(router.path(file)).unwrap();
            serde_json::from_slice::<serde_json::Value>(&bytes).unwrap();
        }
    }
}

/// Until a new application on the router has a packet from the origin.
fn await_forwarding(router: &RouterProcess) {
    let (app, mut objects) = (App::connect(router), (OBJECTS / 2 + 1..OBJECTS).cycle());
    eventually("the router forwards", || {
        let uri = format!("/obj/{}/seg=0", objects.next().unwrap());
        app.put(&interest_with(&uri, |it| it.lifetime_ms(1000)));
        let mut answers = std::iter::from_fn(|| app.next_within(Duration::from_millis(2)));
        answers.find(|it| it.fields.nack.is_none())
    });
}

/// Returns when it was killed.
fn kill(lab: &mut Lab, router: RouterId, victim: &str) -> Instant {
    let pid = match victim {
        CONTROLLER => lab.controller_pid().expect("the controller outlives its router's processes"),
        name => eventually(name, || child(lab.router(router).pid(), name)),
    };
    signal(pid, Signal::KILL);
    let killed = Instant::now();
    while is_alive(pid) {
        std::thread::sleep(Duration::from_millis(1));
    }
    // As its service manager would.
    if victim == CONTROLLER {
        lab.start_controller(&ARGUMENTS).unwrap();
    }
    killed
}

fn await_service(lab: &Lab, router: RouterId, victim: &str) {
    // A plan's version is the time at which it was made.
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    match victim {
        DATA_PLANE => await_forwarding(lab.router(router)),
        CONTROL => {
            let status = eventually("it answers", || lab.router(router).client().status().ok());
            assert!(status.plan.is_some_and(|it| it.version.is_some()));
        }
        _ => eventually("a router has a new plan", || {
            let mut all = lab.statuses().unwrap().into_iter();
            all.any(|it| it.1.plan.is_some_and(|plan| plan.version > Some(now))).then_some(())
        }),
    }
}

/// Stops the consumers, also when the test fails.
struct Stop<'a>(&'a AtomicU32);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(STOP, Relaxed);
    }
}

fn soak(kills: u64, seed: u64) {
    let (mut lab, mut random) = (ring(), Xoshiro256PlusPlus::seed_from_u64(seed));
    let routers = Vec::from_iter(lab.running());
    let clients = ["r2", "r3"].map(|it| lab.scenario().topology().find(it).unwrap());
    let request = |first: u32, at: u32| {
        (clients[(at / WANTED % 2) as usize], name(&format!("/obj/{}/seg=0", first + at % WANTED)))
    };
    let (first, mut consumers) = (AtomicU32::new(1), lab.consumers());
    (consumers.habits.timeout, consumers.habits.retries) = (Duration::from_millis(200), 100);
    let mut recoveries = BTreeMap::<_, Vec<_>>::new();
    let (tally, again) = std::thread::scope(|scope| {
        let wanted = || Some(first.load(Relaxed)).filter(|&first| first != STOP);
        let requests = (0..).map_while(move |at| Some(request(wanted()?, at)));
        let (load, stop) = (scope.spawn(|| consumers.fetch(requests, Some(1000.0))), Stop(&first));
        lab.start_controller(&ARGUMENTS).unwrap();
        lab.await_assignments().unwrap();
        let mut again = 0;
        for victim in [DATA_PLANE, CONTROL, CONTROLLER].into_iter().cycle().take(kills as usize) {
            let moment = Instant::now() + Duration::from_millis(random.random_range(0..700));
            first.store(random.random_range(1..OBJECTS / 2 - WANTED), Relaxed);
            while Instant::now() < moment {
                assert_state_is_whole(&lab);
                std::thread::sleep(Duration::from_millis(2));
            }
            let router = routers[random.random_range(0..routers.len())];
            let mut killed = kill(&mut lab, router, victim);
            if random.random_bool(0.25) {
                std::thread::sleep(Duration::from_micros(random.random_range(0..20_000)));
                (killed, again) = (kill(&mut lab, router, victim), again + 1);
            }
            // A controller sends no plan that is the same as the last.
            first.store(random.random_range(1..OBJECTS / 2 - WANTED), Relaxed);
            await_service(&lab, router, victim);
            recoveries.entry(victim).or_default().push(killed.elapsed().as_secs_f64() * 1e3);
            assert_state_is_whole(&lab);
        }
        drop(stop);
        (load.join().unwrap().unwrap(), again)
    });
    assert!(tally.chunks > 0 && (tally.wrong, tally.failed) == (0, 0), "{tally:?}");
    eventually("all that is wanted is cached again", || {
        let last = consumers.fetch((0..240).map(|at| request(1, at)), None).unwrap();
        assert_eq!((last.wrong, last.failed), (0, 0));
        (last.hit_rate() == 1.0).then_some(())
    });
    for log in routers.iter().map(|&it| lab.router(it).log()) {
        let faults = ["not in force", "cannot go on", "panicked"];
        assert!(!faults.iter().any(|fault| log.contains(fault)), "{log}");
    }
    println!(
        "{kills} kills, and {again} more during a restart: {} chunks, {} Interests repeated, {} wrong, {} failed",
        tally.chunks, tally.retransmissions, tally.wrong, tally.failed
    );
    for (victim, times) in recoveries {
        println!(
            "{victim:>16}: {} times, back in {:.0?} ms (least, median, most)",
            times.len(),
            spread(times)
        );
    }
}

#[test]
fn whatever_is_killed_comes_back_and_nobody_gets_wrong_bytes() {
    needs_root!();
    soak(6, 1);
}

#[test]
#[ignore = "a long run for scripts/soak"]
fn soak_kills() {
    needs_root!();
    soak(setting("CAIRN_KILLS", 100), setting("CAIRN_SEED", 1));
}
