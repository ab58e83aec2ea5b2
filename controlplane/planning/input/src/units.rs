//! Units written after a number or in a heading. Flags, configs and scenarios all read durations
//! and sizes here.

use crate::parse_number;

/// The units of time, each with its size in a unit of so many nanoseconds.
const fn times(unit_ns: f64) -> [(&'static str, f64); 25] {
    let mut all = [
        ("ns", 1.0),
        ("us", 1e3),
        ("µs", 1e3),
        ("μs", 1e3),
        ("ms", 1e6),
        ("msec", 1e6),
        ("milliseconds", 1e6),
        ("s", 1e9),
        ("sec", 1e9),
        ("seconds", 1e9),
        ("nanoseconds", 1.0),
        ("nsec", 1.0),
        ("microseconds", 1e3),
        ("micros", 1e3),
        ("usec", 1e3),
        ("millis", 1e6),
        ("min", 60e9),
        ("minute", 60e9),
        ("minutes", 60e9),
        ("h", 3600e9),
        ("hour", 3600e9),
        ("hours", 3600e9),
        ("d", 86_400e9),
        ("day", 86_400e9),
        ("days", 86_400e9),
    ];
    let mut at = 0;
    while at < all.len() {
        all[at].1 /= unit_ns;
        at += 1;
    }
    all
}

/// The spellings of a quantity's units, in lower case, each with its size in the usual unit.
#[derive(Clone, Copy, Debug)]
pub struct Units(pub &'static [(&'static str, f64)]);

impl Units {
    /// For a plain number.
    pub const NONE: Self = Self(&[]);
    /// For a duration whose bare number is in seconds.
    pub const SECONDS: Self = Self(&times(1e9));
    /// For one whose bare number is in milliseconds.
    pub const MILLISECONDS: Self = Self(&times(1e6));
    /// For a size.
    pub const BYTES: Self = Self(&[
        ("b", 1.0),
        ("bytes", 1.0),
        ("kb", 1e3),
        ("mb", 1e6),
        ("gb", 1e9),
        ("tb", 1e12),
        ("kib", 1024.0),
        ("mib", 1_048_576.0),
        ("gib", 1_073_741_824.0),
        ("tib", 1_099_511_627_776.0),
    ]);

    /// Reads `1.5`, `500ms` or `4 GiB` into the usual unit. The error says how to write it.
    pub fn parse(self, text: &str) -> Result<f64, String> {
        let (number, size) = self.split(text.trim());
        let Some(size) = size else {
            return parse_number(number).map_err(|why| match self.examples() {
                Some(units)
                    if number.starts_with(char::is_numeric)
                        && number.ends_with(char::is_alphabetic) =>
                {
                    format!("`{text}` has no known unit; write a number, alone or with {units}")
                }
                _ => why,
            });
        };
        // 0.07 s is 70 ms, and not 70.00000000000001.
        let value = parse_number(number)? * size;
        Ok(if (value - value.round()).abs() <= value.abs() * 1e-15 { value.round() } else { value })
    }

    fn examples(self) -> Option<&'static str> {
        let time = self.size("ms").map(|_| "ns, us, ms, s, min, h or d");
        time.or(self.size("kib").map(|_| "kB, MB, GB, TB, KiB, MiB, GiB or TiB"))
    }

    fn size(self, unit: &str) -> Option<f64> {
        // Case counts only here: MB/s and MBps are bytes.
        let bits = if unit.ends_with("B/s") || unit.ends_with("Bps") { 8.0 } else { 1.0 };
        self.0.iter().find(|known| known.0.eq_ignore_ascii_case(unit)).map(|known| known.1 * bits)
    }

    /// Parts `10 ms` into `10` and the size of the unit. Other text stays whole.
    pub fn split(self, text: &str) -> (&str, Option<f64>) {
        let digits = text.trim_end_matches(|it: char| !it.is_ascii_digit() && it != '.');
        match self.size(text[digits.len()..].trim()) {
            Some(size) => (digits, Some(size)),
            None => (text, None),
        }
    }

    /// Parts `delay_ms` into `delay` and the size of the unit. Other text stays whole.
    pub fn split_name(self, name: &str) -> (&str, Option<f64>) {
        let parts = name.rsplit_once('_').and_then(|(name, unit)| Some((name, self.size(unit)?)));
        parts.map_or((name, None), |(name, size)| (name, Some(size)))
    }

    /// The size of the unit in a heading such as `Delay (one way, ms)` or `loss %`.
    #[doc(hidden)]
    pub fn in_heading(self, heading: &str) -> Option<f64> {
        let words = heading.split(|it: char| it.is_whitespace() || "()[],_-\"".contains(it));
        words
            .rev()
            .find_map(|word| self.size(word))
            .or_else(|| self.size("%").filter(|_| heading.contains('%')))
    }
}
