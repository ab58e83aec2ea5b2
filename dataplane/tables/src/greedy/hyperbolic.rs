//! Kleinberg's embedding (*Geographic Routing Using Hyperbolic Space*), without its rounding.
//!
//! Ideal polygons tile the hyperbolic plane, and each router is the centre of one. Side 0 faces its
//! parent, and side k + 1 its child k. A point of the Poincaré disk is soon nearer to the rim than
//! `f64` can tell, so a coordinate stays the path that leads to it. A distance is worked out from
//! the path between two routers, in sums of positive terms, which lose nothing at any depth.

use std::f64::consts::PI;

use super::Key;
use super::coordinate::{Descent, Leg, diverge, read};

/// One for the parent, and one for each child that a coordinate can name. A table may say anything.
const MAX_SIDES: u32 = (1 << 16) + 1;

/// An isometry of the upper half-plane, row by row.
type Matrix = [f64; 4];

fn times([a, b, c, d]: Matrix, [e, f, g, h]: Matrix) -> Matrix {
    [a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h]
}

fn transposed([a, b, c, d]: Matrix) -> Matrix {
    [a, c, b, d]
}

/// The polygons of one tree.
#[derive(Clone, Copy)]
pub(super) struct Tiling {
    sides: u32,
    /// Half of the angle that a side takes up at the centre, with its sine and cosine.
    angle: f64,
    sin: f64,
    cos: f64,
}

impl Tiling {
    pub fn new(sides: u32) -> Self {
        let sides = sides.clamp(3, MAX_SIDES);
        let angle = PI / f64::from(sides);
        Self { sides, angle, sin: angle.sin(), cos: angle.cos() }
    }

    /// Leaves a polygon so many sides on from where it was entered.
    fn turn(&self, sides: u32) -> Matrix {
        let sides = sides % self.sides;
        if 2 * sides > self.sides {
            return transposed(self.turn(self.sides - sides));
        }
        let (sin, cos) = (f64::from(sides) * self.angle).sin_cos();
        let even = sin / self.sin;
        [even, even * self.cos + cos, (even * self.cos - cos).max(0.0), even]
    }

    /// So many turns to child 0 in a row.
    fn run(&self, steps: u32) -> Matrix {
        [1.0, 2.0 * self.cos * f64::from(steps), 0.0, 1.0]
    }

    /// The child that the way down starts with, and all turns after that.
    fn descend(&self, Descent { run, legs }: Descent<'_>) -> Option<(u32, Matrix)> {
        let mut legs = legs.iter().map(read);
        let [child, run] = run.checked_sub(1).map(|run| [0, run]).or_else(|| legs.next())?;
        let follow =
            |way, [child, run]: [u32; 2]| times(times(way, self.turn(child + 1)), self.run(run));
        Some((child, legs.fold(self.run(run), follow)))
    }

    /// The hyperbolic cosine of the distance between two routers, less one.
    pub fn separation(&self, one: &[Leg], other: &[Leg]) -> f64 {
        let way = match diverge(one, other).map(|it| self.descend(it)) {
            [None, None] => return 0.0,
            [Some((_, way)), None] | [None, Some((_, way))] => way,
            [Some((from, up)), Some((to, down))] => {
                let turn = self.turn(to + self.sides - from % self.sides);
                times(times(transposed(up), turn), down)
            }
        };
        // A centre as a quadratic form, which the way carries to the other centre.
        let centre = [1.0, self.cos, self.cos, 1.0];
        let [a, _, _, d] = times(times(centre, way), times(centre, transposed(way)));
        (a + d) / (2.0 * self.sin * self.sin) - 1.0
    }

    /// A key's point of the disk around the root, as the thesis has it: even in radius and angle.
    pub fn point(key: Key) -> [f64; 2] {
        let fraction = |number| (key.draw(number) >> 11) as f64 / (1_u64 << 53) as f64;
        let (sin, cos) = (2.0 * PI * fraction(1)).sin_cos();
        [fraction(0) * cos, fraction(0) * sin]
    }

    /// If a child would be nearer to the point than the router at the centre is: its number, and
    /// the point as seen from there.
    pub fn beyond(&self, [x, y]: [f64; 2]) -> Option<(u32, [f64; 2])> {
        let side = (y.atan2(x) / (2.0 * self.angle)).round();
        let (sin, cos) = (2.0 * self.angle * side).sin_cos();
        let (x, y) = (x * cos + y * sin, y * cos - x * sin);
        // z ↦ (c − z) / (1 − cz) swaps the centre with its neighbour at c.
        let (c, norm) = (self.cos, x * x + y * y);
        let scale = (1.0 - c * x).powi(2) + (c * y).powi(2);
        let seen = [((c - x) * (1.0 - c * x) + c * y * y) / scale, y * (c * c - 1.0) / scale];
        let child = ((side as i64).rem_euclid(self.sides.into()) as u32).checked_sub(1)?;
        (2.0 * x > c * (1.0 + norm)).then_some((child, seen))
    }
}

#[cfg(test)]
mod tests {
    use cairn_wire::NameBuf;

    use super::*;
    use crate::greedy::Coordinate;

    type Point = [f64; 2];

    fn product([a, b]: Point, [c, d]: Point) -> Point {
        [a * c - b * d, a * d + b * c]
    }

    /// Kleinberg's own construction in the disk, which is good for a few levels.
    fn in_disk(sides: u32, path: &[u16]) -> Point {
        let c = (PI / f64::from(sides)).cos();
        path.iter().rev().fold([0.0; 2], |[x, y], &child| {
            let (sin, cos) = (2.0 * PI * f64::from(child + 1) / f64::from(sides)).sin_cos();
            let scale = (1.0 - c * x).powi(2) + (c * y).powi(2);
            let swapped = product([c - x, -y], [(1.0 - c * x) / scale, c * y / scale]);
            product(swapped, [cos, sin])
        })
    }

    fn separation_in_disk([a, b]: Point, [c, d]: Point) -> f64 {
        2.0 * ((a - c).powi(2) + (b - d).powi(2)) / (1.0 - a * a - b * b) / (1.0 - c * c - d * d)
    }

    /// All paths of up to three steps.
    fn paths(sides: u32) -> Vec<Vec<u16>> {
        let (mut paths, mut next) = (vec![Vec::new()], 0);
        while paths[next].len() < 3 {
            let parent = paths[next].clone();
            paths.extend((0..sides as u16 - 1).map(|child| [&parent[..], &[child]].concat()));
            next += 1;
        }
        paths
    }

    #[test]
    fn distances_are_those_of_the_poincare_disk() {
        for sides in [3, 4, 7] {
            let coordinate =
                |path: &[u16]| path.iter().fold(Coordinate::default(), |it, &k| it.child(k));
            let all =
                Vec::from_iter(paths(sides).iter().map(|it| (coordinate(it), in_disk(sides, it))));
            for (one, other) in all.iter().flat_map(|one| all.iter().map(move |it| (one, it))) {
                let ours = Tiling::new(sides).separation(&one.0.0, &other.0.0);
                let theirs = separation_in_disk(one.1, other.1);
                assert!(
                    (ours - theirs).abs() <= 1e-9 * theirs,
                    "{one:?} {other:?} {ours} {theirs}"
                );
            }
        }
    }

    #[test]
    fn no_number_of_sides_overflows() {
        let [one, other] = [1, u16::MAX].map(|child| Coordinate::default().child(child).0);
        let apart = |sides| Tiling::new(sides).separation(&one, &other);
        assert!(apart(MAX_SIDES) > 0.0);
        assert_eq!([apart(u32::MAX), apart(0)], [apart(MAX_SIDES), apart(3)]);
    }

    #[test]
    fn a_point_is_led_to_the_nearest_router() {
        let (tiling, all) = (Tiling::new(4), paths(4));
        for number in 0..2000_u32 {
            let name = NameBuf::default().with_generic(&number.to_be_bytes());
            let point = Tiling::point(Key::of(name.as_name()));
            let steps = std::iter::successors(tiling.beyond(point), |it| tiling.beyond(it.1));
            let far = |path: &[u16]| separation_in_disk(in_disk(4, path), point);
            let nearest = all.iter().min_by(|a, b| far(a).total_cmp(&far(b))).unwrap();
            assert_eq!(*nearest, Vec::from_iter(steps.take(3).map(|it| it.0 as u16)));
        }
    }
}
