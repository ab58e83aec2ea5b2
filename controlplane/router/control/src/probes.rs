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
use crate::management::commands::{self, Step};
use crate::management::{Command, Faces, Management, Router, respond};
use crate::negotiation::names::Subject;
use crate::network::saved_routes::SavedRoutes;
pub use crate::placement::probe::share;
use crate::state::ManagementState;

/// Whether the negotiation takes a name for one of its own.
pub fn is_for_talks(name: Name<'_>) -> bool {
    Subject::of(name).is_some()
}

/// Whether a state folder has the controller's routes.
///
/// # Panics
/// If they are others after they have been saved again.
pub fn has_routes(folder: &Path) -> bool {
    let Ok(Some(saved_routes)) = SavedRoutes::load(folder) else { return false };
    saved_routes.save(folder).unwrap();
    let again = SavedRoutes::load(folder).unwrap().unwrap();
    assert!(again.origins.1.iter().map(|it| it.0).eq(saved_routes.origins.1.iter().map(|it| it.0)));
    true
}

/// Gives management these Interests, each from root or from an unprivileged client, and returns the
/// answers. No order to the data plane is carried out, so no face is ever made.
///
/// # Panics
/// If an unprivileged client changes what is not its own, or if the next control process would find
/// anything else in the journal than this one has.
pub fn management(config: &Config, interests: &[(Interest<'_>, bool)]) -> Vec<Vec<u8>> {
    let journal = [(); 2].map(|()| File::from(memfd_create("", MemfdFlags::CLOEXEC).unwrap()));
    let open = || {
        let files = journal.each_ref().map(|file| file.try_clone().unwrap());
        ManagementState::open(config, NameHasher::new(1), std::iter::empty(), files).unwrap()
    };
    let faces = Faces::from_iter([(FaceId(1), 1000), (FaceId(2), 0)].map(|(id, user)| {
        let spec = FaceSpec::new(Remote::Unix { descriptor: 9 }, Persistency::OnDemand);
        let mut face = FaceReport::new(id, spec, Default::default());
        (face.local, face.user) = (true, Some(User { id: user, groups: Vec::new() }));
        (id, face)
    }));
    let ((near, far), mut state) = (socket_pair().unwrap(), open());
    state.follow(config, 1, |_| true).unwrap();
    let router = &mut Router {
        planned_chunks: 0,
        config,
        state: &mut state,
        faces: &faces,
        counters: &SharedCounters::new(1, 4).unwrap(),
        face: &mut ControlFace::new(near, 1),
        overflows: &mut Default::default(),
        owner: (0, 0),
        started_ms: 0,
    };
    let (mut management, mut answers) = (Management::default(), Vec::new());
    let mut buffer = [0; 2 * MAX_FRAME];
    let others = |state: &ManagementState| {
        let all = state.rib.entries().flat_map(|(at, all)| all.iter().map(|it| (at.clone(), *it)));
        let routes = Vec::from_iter(all.filter(|it| it.1.face != FaceId(1)));
        (routes, state.settings_snapshot().unwrap().as_bytes().to_vec())
    };
    for (interest, is_root) in interests {
        let from = &faces[&FaceId(1 + u32::from(*is_root))];
        for command in management.on_interest(router, interest, from).unwrap() {
            let (before, Command { verb, parameters, unprivileged, .. }) =
                (others(router.state), &command);
            let step =
                commands::execute(router, *verb, parameters, Some(from.id), *unprivileged).unwrap();
            let is_modest = others(router.state) == before
                && matches!(&step, Step::Answer(_) | Step::Order(Order::Update(FaceId(1), _)));
            assert!(
                *is_root || is_modest,
                "an unprivileged client has changed more than its own face"
            );
            assert!(router.state.rib.quotas.taken() <= config.access.max_guest_routes);
            if let (Step::Answer(response), Some(name)) = (step, &command.name) {
                respond(router.face, name.as_name(), &response);
            }
        }
        while let Ok(len) = rustix::io::read(far.as_fd(), &mut buffer) {
            answers.push(buffer[..len].to_vec());
        }
    }
    let tables = |state: &mut ManagementState| {
        let mut snapshots = state.rib.snapshots(true).unwrap();
        snapshots.push(state.settings_snapshot().unwrap());
        (
            Vec::from_iter(snapshots.iter().map(|it| it.as_bytes().to_vec())),
            state.rib.quotas.taken(),
        )
    };
    assert!(tables(&mut state) == tables(&mut open()), "the journal has other tables");
    answers
}

/// Whether a state folder has pins that can be put into force.
pub fn has_pins(folder: &std::path::Path) -> bool {
    crate::placement::pins::Pins::load(folder).is_ok_and(|it| it.chunks() > 0)
}

/// Whether a state folder says which routers the peer faces lead to.
pub fn has_peers(folder: &Path) -> bool {
    matches!(crate::network::saved_peers::Saved::load(folder), Ok(Some(_)))
}
