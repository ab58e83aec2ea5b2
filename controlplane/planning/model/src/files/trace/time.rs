//! The times of a trace, in nanoseconds: numbers in some unit, or dates.

use cairn_input::{Notation, Units};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;

use super::{Options, Remarks};

const SECOND: u64 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND as i128;
/// A first time in such a range is a date in this unit: the years from 1979 to 2096 since 1970, or
/// as Windows counts them.
const EPOCHS: [(f64, f64, u64, &str); 4] = [
    (3e11, 4e12, 1_000_000, "milliseconds"),
    (3e14, 4e15, 1000, "microseconds"),
    (1.19e17, 1.57e17, 100, "Windows' ticks of 100 ns"),
    (3e17, 4e18, 1, "nanoseconds"),
];
/// Dates that can be read in one way only. Points are never written with the month first.
#[rustfmt::skip]
const DATES: [&str; 13] = [
    "%Y-%m-%d", "%d/%b/%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%Y", "%b %d %Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y",
    "%B %d %Y", "%d.%m.%Y", "%Y.%m.%d", "%Y%m%d",
];
const CLOCKS: [&str; 6] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p", "%H%M%S", "%H%M"];
const ZONES: [&str; 8] = ["", " %z", "%z", " %:z", "%:z", "Z", " UTC", " GMT"];

pub(super) struct Clock {
    /// Of a bare number, once it is known.
    unit: Option<u64>,
    notation: Notation,
    /// The forms of dates that have been met, and whether others may be tried.
    formats: Vec<String>,
    is_format_given: bool,
    /// Of dates such as 01/02/2024, if another date of the trace settles it.
    is_day_first: Option<bool>,
    /// A log has many requests in the same second.
    last: (String, i128),
    /// The midnights that times without a date have passed.
    days: i128,
}

fn digits(text: &str) -> Option<u64> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}

impl Clock {
    /// `heading` is the seconds of a unit that the heading gives, and `first` has the first times.
    pub fn new<'a>(
        options: &Options,
        heading: Option<f64>,
        delimiter: u8,
        first: impl Iterator<Item = &'a str>,
    ) -> Self {
        let (mut notation, mut orders) = (Notation::new(delimiter), [false; 2]);
        for cell in first {
            notation.learn(Units::SECONDS.split(cell).0);
            let mut parts =
                cell.splitn(3, ['/', '-']).map(|it| digits(it).filter(|_| it.len() <= 2));
            if let (Some(Some(one)), Some(Some(other))) = (parts.next(), parts.next()) {
                orders = [orders[0] || one > 12, orders[1] || other > 12];
            }
        }
        Self {
            unit: options.time_unit.or(heading.map(|it| (it * 1e9).round() as u64)),
            notation,
            formats: Vec::from_iter(options.time_format.clone()),
            is_format_given: options.time_format.is_some(),
            is_day_first: (orders[0] != orders[1]).then_some(orders[0]),
            last: Default::default(),
            days: 0,
        }
    }

    pub fn is_time_of_day(cell: &str) -> bool {
        cell.split_once(':').is_some_and(|it| it.0.len() <= 2 && digits(it.0).is_some())
    }

    #[inline]
    pub fn read(&mut self, cell: &str, remarks: &mut Remarks, line: usize) -> Result<i128, String> {
        match self.unit.zip(digits(cell)) {
            Some((unit, whole)) => Ok(i128::from(whole).saturating_mul(unit.into())),
            None if cell == self.last.0 => Ok(self.last.1),
            None => {
                let ns = self.read_anew(cell, remarks, line)?;
                cell.clone_into(&mut self.last.0);
                self.last.1 = ns;
                Ok(ns)
            }
        }
    }

    fn read_anew(
        &mut self,
        cell: &str,
        remarks: &mut Remarks,
        line: usize,
    ) -> Result<i128, String> {
        if let Some(ns) = self.formats.iter().find_map(|format| date(format, cell)) {
            return Ok(ns);
        }
        let is_compact = self.unit.is_none()
            && matches!(cell.len(), 12 | 14)
            && cell.starts_with("20")
            && digits(cell).is_some();
        if let Some(ns) = is_compact.then(|| self.find_format(cell)).flatten() {
            remarks
                .add(Some(line), "times such as this one are read as dates, with the year first");
            return Ok(ns);
        }
        let (number, unit) = Units::SECONDS.split(cell);
        let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
        // A float would lose the microseconds of a date.
        let is_clear =
            whole.len() > 3 || fraction.len() != 3 || self.notation.has_decimal_point(number);
        let exact =
            digits(whole).zip(digits(fraction)).filter(|_| is_clear && fraction.len() <= 18);
        let value = exact.map_or_else(
            || self.notation.read(number),
            |(whole, part)| Ok(whole as f64 + part as f64 / 10_f64.powi(fraction.len() as i32)),
        );
        let value = match value {
            Ok(value) if !self.is_format_given => value,
            Err(fault) if !fault.starts_with("is not") && !self.is_format_given => {
                return Err(format!("time `{cell}` {fault}"));
            }
            _ => {
                return self.of_day(cell, remarks, line).or_else(|| self.find_format(cell)).ok_or(format!(
                    "time `{cell}` cannot be read; write seconds or 2024-01-31 23:59:59.5, or set the trace's `time_format`, as in \"%d/%m/%Y %H:%M\""
                ));
            }
        };
        let unit = unit.map_or_else(
            || self.unit_of_bare(value, remarks, line),
            |it| (it * 1e9).round() as u64,
        );
        let Some((whole, part)) = exact else { return Ok((value * unit as f64).round() as i128) };
        let part = i128::from(part) * i128::from(unit) / 10_i128.pow(fraction.len() as u32);
        Ok(i128::from(whole).saturating_mul(unit.into()).saturating_add(part))
    }

    fn unit_of_bare(&mut self, value: f64, remarks: &mut Remarks, line: usize) -> u64 {
        *self.unit.get_or_insert_with(|| {
            let Some(&(.., unit, name)) = EPOCHS.iter().find(|it| (it.0..it.1).contains(&value)) else {
                if (35_000.0..55_000.0).contains(&value) && value.fract() > 0.0 {
                    remarks.add(Some(line), "times are taken for seconds; if they are a spreadsheet's dates, set the trace's `time_unit` to \"d\"");
                }
                return SECOND;
            };
            remarks.add(Some(line), format!("times are taken for {name}, by their size; if they are not, set the trace's `time_unit`"));
            unit
        })
    }

    fn of_day(&mut self, cell: &str, remarks: &mut Remarks, line: usize) -> Option<i128> {
        Self::is_time_of_day(cell).then_some(())?;
        let dated = format!("1970-01-01 {}", cell.replace(',', "."));
        let ns = CLOCKS.iter().find_map(|it| date(&format!("%F {it}"), &dated))?;
        if ns + self.days * DAY + DAY / 2 < self.last.1 {
            self.days += 1;
            if self.days == 1 {
                remarks
                    .add(Some(line), "the times have no date, so a new day is taken to begin here");
            }
        }
        Some(ns + self.days * DAY)
    }

    #[cold]
    fn find_format(&mut self, cell: &str) -> Option<i128> {
        if self.is_format_given {
            return None;
        }
        let ordered = self
            .is_day_first
            .map(|it| if it { ["%d/%m/%Y", "%d-%m-%Y"] } else { ["%m/%d/%Y", "%m-%d-%Y"] });
        let days = DATES.into_iter().chain(ordered.into_iter().flatten());
        let tails = [" ", "T", ":", ", ", "_", "-", ""].into_iter().flat_map(|gap| {
            CLOCKS
                .into_iter()
                .flat_map(move |clock| ZONES.map(|zone| format!("{gap}{clock}{zone}")))
        });
        let tails = Vec::from_iter([String::new()].into_iter().chain(tails));
        let weekday = if cell.get(3..5) == Some(", ") { "%a, " } else { "" };
        let all =
            days.flat_map(|day| tails.iter().map(move |tail| format!("{weekday}{day}{tail}")));
        let unix = ["%a %b %e %H:%M:%S %Y", "%a %b %e %H:%M:%S UTC %Y", "%a %b %e %H:%M:%S %z %Y"];
        let mut all = [String::new()].into_iter().chain(all).chain(unix.map(String::from));
        let (ns, format) =
            all.find_map(|format| Some((date(&format, cell).filter(|&ns| ns >= 0)?, format)))?;
        self.formats.push(format);
        Some(ns)
    }
}

/// An empty format stands for ISO 8601, with a zone or without. A date without one is in UTC.
fn date(format: &str, cell: &str) -> Option<i128> {
    let (civil, offset) = match format {
        "" if let Ok(time) = cell.parse::<Timestamp>() => return Some(time.as_nanosecond()),
        "" => (cell.parse::<DateTime>().ok()?, None),
        format => {
            let parts = BrokenDownTime::parse(format, cell).ok()?;
            (parts.to_datetime().ok()?, parts.offset())
        }
    };
    // A year of two digits leaves the order in doubt.
    (civil.year() >= 1970).then_some(())?;
    Some(offset.unwrap_or(Offset::UTC).to_timestamp(civil).ok()?.as_nanosecond())
}
