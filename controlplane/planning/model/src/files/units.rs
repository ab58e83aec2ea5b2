//! The units that files give their numbers in.

use cairn_input::Units;

pub(crate) const MILLISECONDS: Units = Units(&[
    ("ms", 1.0),
    ("msec", 1.0),
    ("milliseconds", 1.0),
    ("s", 1e3),
    ("sec", 1e3),
    ("seconds", 1e3),
    ("us", 1e-3),
    ("µs", 1e-3),
    ("μs", 1e-3),
    ("ns", 1e-6),
]);
pub(super) const SECONDS: Units = Units(&[
    ("s", 1.0),
    ("sec", 1.0),
    ("seconds", 1.0),
    ("ms", 1e-3),
    ("msec", 1e-3),
    ("milliseconds", 1e-3),
    ("us", 1e-6),
    ("µs", 1e-6),
    ("μs", 1e-6),
    ("ns", 1e-9),
    ("min", 60.0),
    ("minutes", 60.0),
    ("h", 3600.0),
    ("hours", 3600.0),
]);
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
pub(crate) const SHARE: Units = Units(&[("%", 0.01), ("percent", 0.01)]);
