//! The targets, without a fuzzer.

use std::path::Path;

use cairn_fuzz::TARGETS;

#[test]
fn every_target_takes_its_seeds() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        let refused = seeds.iter().enumerate().filter(|(_, seed)| (target.run)(seed).is_none());
        let refused = Vec::from_iter(refused.map(|(number, _)| number));
        assert!(!seeds.is_empty() && refused.is_empty(), "{} refuses {refused:?}", target.name);
    }
}

/// Each file in `found` is named after its target, and then says what it found.
#[test]
fn no_finding_comes_back() {
    let files = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("found")).unwrap();
    for file in files.map(Result::unwrap) {
        let name = file.file_name().into_string().unwrap();
        let target = TARGETS.iter().find(|it| name.split('-').next() == Some(it.name)).unwrap();
        println!("{name}");
        (target.run)(&std::fs::read(file.path()).unwrap());
    }
}

#[test]
fn the_manual_lists_every_target() {
    let page = include_str!("../../docs/develop/testing.md");
    assert!(TARGETS.iter().all(|target| page.contains(&format!("`{}`", target.name))));
}
