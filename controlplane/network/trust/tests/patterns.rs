//! Regular expressions over names, against ndn-cxx's.

use cairn_trust::NamePattern;
use cairn_wire::NameBuf;

#[test]
fn patterns_match_and_expand_as_in_ndn_cxx() {
    let mut wrong = Vec::new();
    for line in include_str!("ndn-cxx-patterns.txt").lines().filter(|it| !it.starts_with('#')) {
        let [pattern, template, name, expected] = Vec::from_iter(line.split(' '))[..] else {
            panic!("{line}")
        };
        let name: NameBuf = name.parse().unwrap();
        let found = match pattern.parse::<NamePattern>().and_then(|it| it.with_template(template)) {
            Ok(extraction) => {
                extraction.from(name.as_name()).map_or("-".into(), |it| it.to_string())
            }
            Err(_) => "error".into(),
        };
        wrong.extend((found != expected).then(|| format!("{line} but {found}")));
    }
    assert!(wrong.is_empty(), "{} are wrong: {:#?}", wrong.len(), &wrong[..wrong.len().min(15)]);
}

/// Plain backtracking would try some 2^1000 ways.
#[test]
fn a_long_name_cannot_make_a_match_endless() {
    let name: NameBuf = "/a".repeat(1000).parse().unwrap();
    assert!(!"^((<a>*)*<>*)*<b>$".parse::<NamePattern>().unwrap().matches(name.as_name()));
}
