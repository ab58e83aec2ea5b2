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
