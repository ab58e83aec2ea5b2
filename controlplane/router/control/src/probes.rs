//! The ways in for `fuzz/`, to parsers that are private.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::Path;

use cairn_config::Config;
use cairn_tables::link::{Order, socket_pair};
use cairn_tables::{
    FaceId, FaceReport, FaceSpec, NameHasher, Persistency, Remote, SharedCounters, User,
};
use cairn_wire::{Interest, MAX_FRAME, Name};
use rustix::fs::{MemfdFlags, memfd_create};

use crate::face::ControlFace;
use crate::ledger::Ledger;
use crate::management::commands::{self, Step};
use crate::management::{Command, Faces, Management, Router, respond};
use crate::network::briefing::Briefing;
pub use crate::placement::probe::share;
use crate::talks::names::Subject;

/// Whether the talks take a name for one of theirs.
pub fn is_for_talks(name: Name<'_>) -> bool {
    Subject::of(name).is_some()
}

/// Whether a state folder has the controller's routes.
///
/// # Panics
/// If they are others after they have been saved again.
pub fn has_routes(folder: &Path) -> bool {
    let Ok(Some(briefing)) = Briefing::load(folder) else { return false };
    briefing.save(folder).unwrap();
    let again = Briefing::load(folder).unwrap().unwrap();
    assert!(again.origins.1.iter().map(|it| it.0).eq(briefing.origins.1.iter().map(|it| it.0)));
    true
}

/// Gives management these Interests, each from root or from a stranger, and returns the answers. No
/// order to the data plane is carried out, so no face is ever made.
///
/// # Panics
/// If a stranger changes what is not its own, or if the next control process would find anything
/// else in the journal than this one has.
pub fn management(config: &Config, interests: &[(Interest<'_>, bool)]) -> Vec<Vec<u8>> {
    let journal = [(); 2].map(|()| File::from(memfd_create("", MemfdFlags::CLOEXEC).unwrap()));
    let open = || {
        let files = journal.each_ref().map(|file| file.try_clone().unwrap());
        Ledger::open(config, NameHasher::new(1), std::iter::empty(), files).unwrap()
    };
    let faces = Faces::from_iter([(FaceId(1), 1000), (FaceId(2), 0)].map(|(id, user)| {
        let spec = FaceSpec::new(Remote::Unix { descriptor: 9 }, Persistency::OnDemand);
        let mut face = FaceReport::new(id, spec, Default::default());
        (face.local, face.user) = (true, Some(User { id: user, groups: Vec::new() }));
        (id, face)
    }));
    let ((near, far), mut ledger) = (socket_pair().unwrap(), open());
    ledger.follow(config, 1, |_| true).unwrap();
    let router = &mut Router {
        planned_chunks: 0,
        config,
        ledger: &mut ledger,
        faces: &faces,
        counters: &SharedCounters::new(1, 4).unwrap(),
        face: &mut ControlFace::new(near, 1),
        overflows: &mut Default::default(),
        owner: (0, 0),
        started_ms: 0,
    };
    let (mut management, mut answers) = (Management::default(), Vec::new());
    let mut buffer = [0; 2 * MAX_FRAME];
    let others = |ledger: &Ledger| {
        let all = ledger.rib.entries().flat_map(|(at, all)| all.iter().map(|it| (at.clone(), *it)));
        let routes = Vec::from_iter(all.filter(|it| it.1.face != FaceId(1)));
        (routes, ledger.settings_image().unwrap().as_bytes().to_vec())
    };
    for (interest, is_root) in interests {
        let from = &faces[&FaceId(1 + u32::from(*is_root))];
        for command in management.on_interest(router, interest, from).unwrap() {
            let (before, Command { verb, parameters, guest, .. }) =
                (others(router.ledger), &command);
            let step = commands::execute(router, *verb, parameters, Some(from.id), *guest).unwrap();
            let is_modest = others(router.ledger) == before
                && matches!(&step, Step::Answer(_) | Step::Order(Order::Update(FaceId(1), _)));
            assert!(*is_root || is_modest, "a stranger has changed more than its own face");
            assert!(router.ledger.rib.guests.taken() <= config.access.max_guest_routes);
            if let Step::Answer(response) = step {
                respond(router.face, command.name.as_name(), &response);
            }
        }
        while let Ok(len) = rustix::io::read(far.as_fd(), &mut buffer) {
            answers.push(buffer[..len].to_vec());
        }
    }
    let tables = |ledger: &mut Ledger| {
        let mut images = ledger.rib.images(true).unwrap();
        images.push(ledger.settings_image().unwrap());
        (Vec::from_iter(images.iter().map(|it| it.as_bytes().to_vec())), ledger.rib.guests.taken())
    };
    assert!(tables(&mut ledger) == tables(&mut open()), "the journal has other tables");
    answers
}
