use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::UNWATCHED;

const LEVELS: [Level; 3] = [Level::Peak, Level::Midpoint, Level::Mean];

fn read(text: &str) -> Result<Profile, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Profile::read(file.path()).map(|(profile, _)| profile).map_err(|error| error.to_string())
}

/// Eq. 8.5 byte by byte, for each number of chunks, over every set of cuts.
fn brute_force(pieces: &[(usize, f64)], level: Level) -> Vec<f64> {
    let mut least = vec![f64::INFINITY; pieces.len()];
    let size: usize = pieces.iter().map(|piece| piece.0).sum();
    for cuts in 0..1_u32 << (pieces.len() - 1) {
        let mut chunks = vec![Vec::new()];
        for (at, &(bytes, popularity)) in pieces.iter().enumerate() {
            chunks.last_mut().unwrap().extend(vec![popularity; bytes]);
            chunks.extend((cuts >> at & 1 == 1).then(Vec::new));
        }
        let error = |bytes: &Vec<f64>| {
            let height = match level {
                Level::Peak => bytes.iter().copied().fold(0.0, f64::max),
                Level::Midpoint => bytes[bytes.len() / 2],
                Level::Mean => bytes.iter().sum::<f64>() / bytes.len() as f64,
            };
            bytes.iter().map(|it| (it - height).abs()).sum::<f64>()
        };
        let best = &mut least[chunks.len() - 1];
        *best = best.min(chunks.iter().map(error).sum::<f64>() / size as f64);
    }
    least
}

#[test]
fn both_questions_match_brute_force() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for round in 0..90 {
        let mut pieces: Vec<_> = (0..=round % 9)
            .map(|_| (random.random_range(1..4), f64::from(random.random_range(0..8)) / 8.0))
            .collect();
        pieces[round / 9 % (round % 9 + 1)].1 = 1.0;
        let rows: String = pieces.iter().map(|(size, it)| format!("{size},{it}\n")).collect();
        let profile = read(&format!("size,popularity\n{rows}")).unwrap();
        for level in LEVELS {
            let least = brute_force(&pieces, level);
            let found = cut(&profile, level, pieces.len(), UNWATCHED).unwrap();
            assert_eq!(found.curve.len(), least.len());
            for (row, least) in found.curve.iter().zip(&least) {
                assert!((row.optimal - least).abs() < 1e-12, "{level:?} {pieces:?} {row:?}");
                assert!(row.equal > least - 1e-12);
            }
            let target = least[0] * random.random::<f64>();
            let found = fewest(&profile, level, target, UNWATCHED).unwrap();
            let expected = least.iter().position(|&it| it <= target + 1e-12).unwrap() + 1;
            assert_eq!(found.optimal.chunks.len(), expected);
            assert!(found.equal.distance <= target + 1e-12);
        }
    }
}

#[test]
fn the_first_chunk_may_be_one_piece() {
    let found = cut(&read("views\n9\n1\n1\n1\n").unwrap(), Level::Peak, 2, UNWATCHED).unwrap();
    let sizes = |it: &Chunking| Vec::from_iter(it.chunks.iter().map(|chunk| chunk.size));
    assert_eq!((sizes(&found.optimal), found.optimal.distance), (vec![1.0, 3.0], 0.0));
    assert_eq!(sizes(&found.equal), [2.0, 2.0]);
}

#[test]
fn the_distance_falls_as_one_over_the_chunks() {
    let profile = Profile::weibull(1.0, 0.5, 600).unwrap();
    for level in LEVELS {
        let curve = cut(&profile, level, 20, UNWATCHED).unwrap().curve;
        assert!((1.9..2.2).contains(&(curve[9].optimal / curve[19].optimal)), "{level:?}");
    }
}

#[test]
fn a_target_beyond_the_first_table_is_found() {
    let profile = Profile::weibull(0.6, 0.5, 300).unwrap();
    let found = fewest(&profile, Level::Peak, 0.003, UNWATCHED).unwrap();
    let [.., before, last] = &found.curve[..] else { panic!("{found:?}") };
    assert!(last.chunks > 32 && last.optimal <= 0.003 && before.optimal > 0.003);
}

#[test]
fn tables_that_mean_the_same_give_the_same_pieces() {
    for text in [
        "size,popularity\n10,1\n20,0.5\n20,0.25\n",
        "Audience\r\nTime (s);Retention %\r\n30;25\r\n0;100\r\n10;50,0\r\n",
        "segment\tbytes\tviews\n1\t10\t800\n2\t20\t400\n3\t20\t200\n",
        "start,size,share\n0,10,100%\n10,20,50%\n30,20,25%\n",
    ] {
        let Profile { edges, popularity } = read(text).unwrap();
        assert_eq!((edges, popularity), (vec![0.0, 10.0, 30.0, 50.0], vec![1.0, 0.5, 0.25]));
    }
}

#[test]
fn a_bad_table_is_refused_with_its_line() {
    for (text, expected) in [
        ("popularity\n", "there are no rows"),
        ("popularity\n0\n0\n", "every popularity is 0"),
        ("popularity\n1\nNaN\n", ":3: popularity `NaN`"),
        ("popularity\n1\n-1\n", ":3: popularity `-1` is negative"),
        ("size,popularity\n1,1\n0,1\n", ":3: a size of 0.0"),
        ("size,popularity\n1e300,1\n", ":2: size 1e300 is too large"),
        ("start,popularity\n5,1\n5,2\n", ":3: this piece starts where line 2"),
        ("start,size,popularity\n0,5,1\n8,5,2\n", ":2: the size is 5"),
    ] {
        let message = read(text).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn settings_out_of_range_are_refused() {
    let profile = Profile::zipf(1.0, 50_000).unwrap();
    for chunks in [0, 10_000, usize::MAX] {
        assert!(cut(&profile, Level::Peak, chunks, UNWATCHED).is_err());
    }
    for bad in [f64::NAN, -1.0, f64::INFINITY] {
        assert!(fewest(&profile, Level::Peak, bad, UNWATCHED).is_err());
        assert!(Profile::weibull(bad, 1.0, 5).is_err() && Profile::weibull(1.0, bad, 5).is_err());
        assert!(Profile::zipf(bad, 5).is_err());
    }
    assert!(Profile::zipf(1.0, 0).is_err() && Profile::zipf(1.0, usize::MAX).is_err());
}
