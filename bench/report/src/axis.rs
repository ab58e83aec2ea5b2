//! Scales with round ticks.

/// How a value is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unit {
    Fraction,
    Plain,
    Milliseconds,
}

impl Unit {
    fn write(self, value: f64, digits: impl Fn(f64) -> usize) -> String {
        let (scale, suffix) = match self {
            Self::Fraction => (100.0, "%"),
            Self::Plain => (1.0, ""),
            Self::Milliseconds => (1.0, " ms"),
        };
        // Adding zero turns a negative zero into a plain one.
        format!("{:.*}{suffix}", digits(scale), value * scale + 0.0)
    }

    pub fn value(self, value: f64) -> String {
        self.write(value, |_| if self == Self::Plain { 2 } else { 1 })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
    pub ticks: Vec<(f64, String)>,
}

fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.map(|it| (it, it)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

impl Axis {
    /// From a round number below the values to one above.
    pub fn around(values: impl Iterator<Item = f64>, unit: Unit) -> Self {
        let (low, high) = range(values);
        let rough = (high - low).max(high.abs() * 1e-3).max(1e-3) / 5.0;
        let power = 10_f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|it| it * power)
            .into_iter()
            .find(|&it| it >= rough)
            .unwrap_or(10.0 * power);
        let first = (low / step).floor() as i64;
        let last = ((high / step).ceil() as i64).max(first + 1);
        let digits = |scale: f64| (-(step * scale).log10() - 1e-9).ceil() as usize;
        let ticks =
            (first..=last).map(|it| it as f64 * step).map(|it| (it, unit.write(it, digits)));
        Self {
            low: first as f64 * step,
            high: last as f64 * step,
            logarithmic: false,
            ticks: ticks.collect(),
        }
    }

    /// With ticks at the values themselves, which are spread by their logarithms if they are far
    /// apart.
    pub fn at(values: &[f64]) -> Self {
        let (low, high) = range(values.iter().copied());
        let ticks =
            values.iter().step_by(values.len().div_ceil(7).max(1)).map(|&it| (it, it.to_string()));
        Self { low, high, logarithmic: low > 0.0 && high >= 8.0 * low, ticks: ticks.collect() }
    }

    /// Where a value lies between the pixels `from` and `to`.
    pub fn place(&self, value: f64, [from, to]: [f64; 2]) -> f64 {
        let [value, low, high] =
            [value, self.low, self.high].map(|it| if self.logarithmic { it.ln() } else { it });
        let fraction = if high > low { (value - low) / (high - low) } else { 0.5 };
        (10.0 * (from + fraction * (to - from))).round() / 10.0
    }
}
