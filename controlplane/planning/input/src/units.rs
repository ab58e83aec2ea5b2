//! Units written after a number or in a heading.

/// The spellings of a quantity's units, in lower case, each with its size in the usual unit.
#[derive(Clone, Copy, Debug)]
pub struct Units(pub &'static [(&'static str, f64)]);

impl Units {
    /// For a plain number.
    pub const NONE: Self = Self(&[]);

    fn size(self, unit: &str) -> Option<f64> {
        self.0.iter().find(|known| known.0.eq_ignore_ascii_case(unit)).map(|known| known.1)
    }

    /// Parts `10 ms` into `10` and the size of the unit. Other text stays whole.
    pub fn split(self, text: &str) -> (&str, Option<f64>) {
        let digits = text.trim_end_matches(|it: char| !it.is_ascii_digit());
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
    pub(crate) fn in_heading(self, heading: &str) -> Option<f64> {
        let words = heading.split(|it: char| it.is_whitespace() || "()[],_-\"".contains(it));
        words
            .rev()
            .find_map(|word| self.size(word))
            .or_else(|| self.size("%").filter(|_| heading.contains('%')))
    }
}
