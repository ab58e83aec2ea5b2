//! Durations and sizes in flags. They are written as in a config, such as `500ms` or `4KiB`.

use std::ops::RangeInclusive;
use std::time::Duration;

use cairn_input::Units;

/// What most flags allow.
pub const ANY_DURATION: RangeInclusive<f64> = 0.001..=1e9;

fn within(
    text: &str,
    units: Units,
    range: &RangeInclusive<f64>,
    unit: &str,
) -> Result<f64, String> {
    let value = Some(units.parse(text)?).filter(|value| range.contains(value));
    value.ok_or_else(|| format!("write {} to {} {unit}", range.start(), range.end()))
}

/// A parser of durations into seconds, which is also the unit of a bare number.
pub fn seconds(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| within(text, Units::SECONDS, &range, "seconds")
}

pub fn duration(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<Duration, String> + Clone {
    let seconds = seconds(range);
    move |text| seconds(text).map(Duration::from_secs_f64)
}

pub fn bytes(range: RangeInclusive<usize>) -> impl Fn(&str) -> Result<usize, String> + Clone {
    let range = *range.start() as f64..=*range.end() as f64;
    move |text| match within(text, Units::BYTES, &range, "bytes")? {
        whole if whole.fract() == 0.0 => Ok(whole as usize),
        _ => Err("write a whole number of bytes".into()),
    }
}
