//! How popular each part of an object is.

use std::path::Path;

use cairn_input::{Column, InputError, Row, Table, Units};

use crate::StudyError;
use crate::error::check;

const MAX_PIECES: usize = 50_000;
/// Of a start or a size. Whole numbers up to here add exactly.
const MAX_PLACE: f64 = 1e15;
/// How far, as a fraction of its size, a piece may end from the next start. Tables hold rounded
/// numbers.
const SLACK: f64 = 0.02;

const COLUMNS: [Column; 3] = [
    Column::number("popularity").or(POPULARITY).units(Units(&[("%", 0.01), ("percent", 0.01)])),
    Column::number("start").or(START).aside(),
    Column::number("size").or(&["length", "duration", "bytes"]).aside(),
];
const POPULARITY: &[&str] =
    &["views", "viewers", "requests", "retention", "audience_retention", "share", "probability"];
const START: &[&str] = &[
    "offset", "position", "time", "second", "seconds", "minute", "minutes", "byte", "segment",
    "piece",
];

/// An object as a row of pieces that cannot be cut, which stand for the thesis's bytes.
#[derive(Clone, Debug)]
pub struct Profile {
    /// Where each piece starts, and then where the last one ends. They rise strictly.
    pub(super) edges: Vec<f64>,
    /// π, scaled so that the highest is 1.
    pub(super) popularity: Vec<f64>,
}

impl Profile {
    /// Reads a table with a `popularity` for each piece, and perhaps its `start` and `size`.
    /// The warning says if sizes were assumed, since a misspelt heading would look the same.
    pub fn read(path: &Path) -> Result<(Self, Option<InputError>), InputError> {
        let table = Table::read(path, &COLUMNS)?;
        let message =
            "there is no column `start` or `size`, so the rows are equal pieces in their order";
        let warning = (!table.has("start") && !table.has("size")).then(|| table.error(message));
        Ok((Self::from_table(&table)?, warning))
    }

    /// Viewers who stop early: the fraction exp(−(x / `scale`)^`shape`) reaches the place x, from 0
    /// to 1, as with a scenario's `within`.
    pub fn weibull(shape: f64, scale: f64, pieces: usize) -> Result<Self, StudyError> {
        check("--weibull", shape, 0.001..=1000.0)?;
        check("--scale", scale, 1e-6..=1e6)?;
        Self::from_law(pieces, |before| (-(before / pieces as f64 / scale).powf(shape)).exp())
    }

    /// Piece r, counted from 1, is wanted in proportion to r^−`exponent`.
    pub fn zipf(exponent: f64, pieces: usize) -> Result<Self, StudyError> {
        check("--zipf", exponent, 0.0..=1000.0)?;
        Self::from_law(pieces, |before| (before + 1.0).powf(-exponent))
    }

    /// How many pieces there are, which is at least one.
    pub fn pieces(&self) -> usize {
        self.popularity.len()
    }

    fn from_law(pieces: usize, law: impl Fn(f64) -> f64) -> Result<Self, StudyError> {
        check("--pieces", pieces as f64, 1.0..=MAX_PIECES as f64)?;
        let edges: Vec<f64> = (0..=pieces).map(|edge| edge as f64).collect();
        Ok(Self { popularity: edges[..pieces].iter().copied().map(law).collect(), edges })
    }

    fn from_table(table: &Table) -> Result<Self, InputError> {
        if let Some(row) = table.rows().nth(MAX_PIECES) {
            let message = format!("there are over {MAX_PIECES} rows; merge neighbouring ones");
            return Err(row.error(message));
        }
        let mut pieces =
            table.rows().map(|row| Piece::read(table, row)).collect::<Result<Vec<_>, _>>()?;
        let Some(peak) = pieces.iter().map(|piece| piece.popularity).reduce(f64::max) else {
            return Err(table.error("there are no rows; add one for each piece of the object"));
        };
        if peak == 0.0 {
            return Err(table.error("every popularity is 0; give some piece a higher one"));
        }
        pieces.sort_by(|a, b| a.start.unwrap_or(0.0).total_cmp(&b.start.unwrap_or(0.0)));
        let popularity = pieces.iter().map(|piece| piece.popularity / peak).collect();
        Ok(Self { edges: edges(&pieces)?, popularity })
    }

    /// The fraction of the object that a piece takes.
    pub(super) fn weight(&self, piece: usize) -> f64 {
        (self.edges[piece + 1] - self.edges[piece]) / (self.edges[self.pieces()] - self.edges[0])
    }

    /// The edges, first and last included, of `chunks` chunks that are as equal as pieces allow.
    pub(super) fn equal_cuts(&self, chunks: usize) -> Vec<usize> {
        let (edges, pieces) = (&self.edges, self.pieces());
        let mut cuts = vec![0];
        for before in 1..chunks {
            let ideal = edges[0] + (edges[pieces] - edges[0]) * before as f64 / chunks as f64;
            // Each later chunk needs a piece.
            let (mut cut, last) = (cuts[before - 1] + 1, pieces - (chunks - before));
            while cut < last && edges[cut + 1] - ideal < ideal - edges[cut] {
                cut += 1;
            }
            cuts.push(cut);
        }
        cuts.push(pieces);
        cuts
    }
}

struct Piece<'a> {
    row: Row<'a>,
    popularity: f64,
    start: Option<f64>,
    size: Option<f64>,
}

impl<'a> Piece<'a> {
    fn read(table: &Table, row: Row<'a>) -> Result<Self, InputError> {
        let place = |column| match table.has(column).then(|| row.number(column)).transpose()? {
            Some(value) if value > MAX_PLACE => {
                Err(row.error(format!("{column} {value:e} is too large; use a larger unit")))
            }
            value => Ok(value),
        };
        let popularity = row.number("popularity")?;
        Ok(Self { row, popularity, start: place("start")?, size: place("size")? })
    }
}

/// Sizes count where there are any. Starts then give only the order and the first edge, and have to
/// agree with them unless they merely number the pieces.
fn edges(pieces: &[Piece<'_>]) -> Result<Vec<f64>, InputError> {
    let gap = |at: usize| Some(pieces.get(at + 1)?.start? - pieces[at].start?);
    if let Some(at) = (0..pieces.len()).find(|&at| gap(at) == Some(0.0)) {
        let message =
            format!("this piece starts where line {} does; keep one row", pieces[at].row.line());
        return Err(pieces[at + 1].row.error(message));
    }
    let numbered = pieces[0].size.is_some() && (1..pieces.len()).all(|at| gap(at - 1) == Some(1.0));
    let mut edges = vec![pieces[0].start.filter(|_| !numbered).unwrap_or(0.0)];
    for (at, piece) in pieces.iter().enumerate() {
        // Nothing says where the last piece ends, so it is as long as the one before.
        let size = piece.size.or(gap(at)).or_else(|| gap(at.checked_sub(1)?)).unwrap_or(1.0);
        if let Some(gap) = gap(at).filter(|gap| !numbered && (gap - size).abs() > SLACK * size) {
            return Err(piece.row.error(format!(
                "the size is {size}, but the next piece starts {gap} later; make them agree, or keep one of the two columns"
            )));
        }
        if edges[at] + size == edges[at] {
            let message = format!("a size of {size:?} is too small; raise it, or remove the row");
            return Err(piece.row.error(message));
        }
        edges.push(edges[at] + size);
    }
    Ok(edges)
}
