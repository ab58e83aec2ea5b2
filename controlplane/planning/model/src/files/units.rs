//! The units that files give their numbers in.

use cairn_input::Units;

/// Without minutes and above: the `min` in a heading such as `delay (min)` is a minimum.
pub(crate) const MILLISECONDS: Units = Units(Units::MILLISECONDS.0.split_at(16).0);
pub(crate) const MBPS: Units = Units(&[
    ("bps", 1e-6),
    ("bit/s", 1e-6),
    ("k", 1e-3),
    ("kbps", 1e-3),
    ("kbit", 1e-3),
    ("kbit/s", 1e-3),
    ("kb/s", 1e-3),
    ("m", 1.0),
    ("mbps", 1.0),
    ("mbit", 1.0),
    ("mbit/s", 1.0),
    ("mb/s", 1.0),
    ("g", 1e3),
    ("gbps", 1e3),
    ("gbit", 1e3),
    ("gbit/s", 1e3),
    ("gb/s", 1e3),
]);
pub(super) const KILOMETRES: Units = Units(&[("km", 1.0), ("m", 1e-3), ("mi", 1.609_344)]);
pub(crate) const FRACTION: Units = Units(&[("%", 0.01), ("percent", 0.01)]);
