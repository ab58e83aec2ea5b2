//! Numbers as spreadsheets in different countries write them.

/// More than the largest `f64` takes when written out.
const MAX_BYTES: usize = 1000;

/// What separates the whole part of a number from its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mark {
    Point,
    Comma,
}

/// What a cell can mean on its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reading {
    /// One value, and the mark that the cell proves its writer to use, if any.
    Certain(f64, Option<Mark>),
    /// Such as `1,234`, whose value depends on the writer's mark.
    Either {
        point: f64,
        comma: f64,
    },
    NotANumber,
}

pub(crate) fn read(cell: &str) -> Reading {
    if cell.len() > MAX_BYTES {
        return Reading::NotANumber;
    }
    // Spreadsheets put an apostrophe before a number that is kept as text.
    let cell = cell.trim_start_matches('\'');
    if let Ok(whole) = cell.parse::<u64>() {
        return Reading::Certain(whole as f64, None);
    }
    match (read_with(cell, '.', ','), read_with(cell, ',', '.')) {
        (Some(point), Some(comma)) if point == comma => Reading::Certain(point, None),
        (Some(point), Some(comma)) => Reading::Either { point, comma },
        (Some(point), None) => Reading::Certain(point, Some(Mark::Point)),
        (None, Some(comma)) => Reading::Certain(comma, Some(Mark::Comma)),
        (None, None) => Reading::NotANumber,
    }
}

/// How one table writes its numbers.
#[derive(Debug)]
pub struct Notation {
    delimiter: u8,
    /// The decimal marks that some cell proves to be in use.
    marks: Vec<Mark>,
}

impl Notation {
    /// For a table that is split at this.
    pub fn new(delimiter: u8) -> Self {
        Self { delimiter, marks: Vec::new() }
    }

    /// Takes a cell as evidence.
    pub fn learn(&mut self, cell: &str) {
        if let Reading::Certain(_, Some(mark)) = read(cell)
            && !self.marks.contains(&mark)
        {
            self.marks.push(mark);
        }
    }

    /// The mark by which to read a cell such as `1,234`, if the file settles it. Only programs split
    /// at spaces, and they write a point.
    pub(crate) fn mark_for(&self, cell: &str) -> Option<Mark> {
        match (self.marks.as_slice(), self.delimiter) {
            ([only], _) => Some(*only),
            ([], b',' | b' ') if cell.contains('.') => Some(Mark::Point),
            ([], b';') if cell.contains(',') => Some(Mark::Comma),
            _ => None,
        }
    }

    /// Whether a point in this cell starts its decimals.
    pub fn has_decimal_point(&self, cell: &str) -> bool {
        self.mark_for(cell) == Some(Mark::Point)
    }

    /// A finite number that is not negative. The error goes on from the cell.
    pub fn read(&self, cell: &str) -> Result<f64, String> {
        let value = match read(cell) {
            Reading::Certain(value, _) => value,
            Reading::Either { point, comma } => match self.mark_for(cell) {
                Some(Mark::Point) => point,
                Some(Mark::Comma) => comma,
                None => {
                    let (small, large) = (point.min(comma), point.max(comma));
                    return Err(format!("could mean {large} or {small}; write {large} or {cell}0"));
                }
            },
            Reading::NotANumber => {
                return Err("is not a finite number; write one in plain digits".into());
            }
        };
        // Negative zero would sort before zero and print with a sign.
        if value < 0.0 { Err("is negative; write 0 or more".into()) } else { Ok(value.abs()) }
    }
}

/// Reads a number that stands by itself, with a decimal point or a decimal comma. The error says
/// what is wrong with it, and the fix.
pub fn parse_number(text: &str) -> Result<f64, String> {
    match read(text) {
        Reading::Certain(value, _) => Ok(value),
        Reading::Either { point, .. } if text.contains('.') => Ok(point),
        Reading::Either { point, comma } => {
            Err(format!("`{text}` could mean {point} or {comma}; write one of these"))
        }
        Reading::NotANumber => {
            Err(format!("`{text}` is not a finite number; write one in plain digits"))
        }
    }
}

fn read_with(cell: &str, mark: char, grouping: char) -> Option<f64> {
    let (sign, digits) = match cell.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => ("-", rest),
        None => ("", cell.strip_prefix('+').unwrap_or(cell)),
    };
    let end = digits.find([mark, 'e', 'E']).unwrap_or(digits.len());
    let (whole, rest) = digits.split_at(end);
    let separators = [grouping, ' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];
    let groups: Vec<&str> = whole.split(separators).collect();
    if let [first, others @ ..] = groups.as_slice()
        && !others.is_empty()
    {
        let in_thousands = (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && others.iter().all(|group| group.len() == 3)
            && !rest.starts_with(['e', 'E']);
        if !in_thousands {
            return None;
        }
    }
    if rest.contains(grouping) {
        return None;
    }
    let plain = format!("{sign}{}{}", groups.concat(), rest.replace(mark, "."));
    plain.parse().ok().filter(|value: &f64| value.is_finite())
}
