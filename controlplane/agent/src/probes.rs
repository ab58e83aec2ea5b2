//! The ways in for `fuzz/`, to parsers that are private.

use std::fs::File;
use std::os::fd::AsFd;

use cairn_config::Config;
use cairn_tables::link::socket_pair;
use cairn_tables::{
    FaceId, FaceReport, FaceSpec, NameHasher, Persistency, Remote, SharedCounters, User,
};
use cairn_wire::{Interest, MAX_FRAME, Name, NameBuf};
use rustix::fs::{MemfdFlags, memfd_create};

use crate::face::ControlFace;
use crate::ledger::Ledger;
use crate::management::commands::{self, Step};
use crate::management::{Faces, Management, Router, respond};
pub use crate::placement::probe::share;
use crate::talks::names::Subject;

/// The name that the talks would write for what they read in this one.
pub fn name_in_talks(name: Name<'_>) -> Option<NameBuf> {
    Subject::of(name).map(|(prefix, subject)| subject.name(&prefix))
}

/// Gives management these Interests, each from root or from a stranger, and returns the answers. No
/// order to the data plane is carried out, so no face is ever made.
///
/// # Panics
/// If the next control process would find anything else in the journal than this one has.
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
        config,
        ledger: &mut ledger,
        faces: &faces,
        counters: &SharedCounters::new(1, 4).unwrap(),
        face: &mut ControlFace::new(near, 1),
        owner: (0, 0),
        started_ms: 0,
    };
    let (mut management, mut answers) = (Management::default(), Vec::new());
    let mut buffer = [0; 2 * MAX_FRAME];
    for (interest, is_root) in interests {
        let from = &faces[&FaceId(1 + u32::from(*is_root))];
        for command in management.on_interest(router, interest, from).unwrap() {
            let step = commands::execute(router, command.verb, &command.parameters, Some(from.id));
            if let Step::Answer(response) = step.unwrap() {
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
        Vec::from_iter(images.iter().map(|image| image.as_bytes().to_vec()))
    };
    assert!(tables(&mut ledger) == tables(&mut open()), "the journal has other tables");
    answers
}
