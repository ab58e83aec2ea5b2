//! Loops that the compiler turns into vector instructions, chosen at run time.
//!
//! Every sum has a fixed order, so that all processors give the same plan.

/// The objects that are worked on side by side.
pub(crate) const LANES: usize = 32;

pub(crate) type Lanes = [f32; LANES];

/// Runs `work` with the widest vectors there are. Only what is inlined into it gains.
#[inline(always)]
pub(crate) fn widest<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// One instruction, which `f32::max` is not, since it looks for NaN.
#[inline(always)]
pub(crate) fn max(one: f32, other: f32) -> f32 {
    if one > other { one } else { other }
}

#[inline(always)]
pub(crate) fn min(one: f32, other: f32) -> f32 {
    if one < other { one } else { other }
}

#[inline(always)]
pub(crate) fn sum(lanes: &Lanes) -> f64 {
    lanes.iter().map(|&lane| f64::from(lane)).sum()
}

/// Moves `mean` by the fraction `weight` of the way to `latest`.
#[inline(always)]
pub(crate) fn blend(mean: &mut Lanes, latest: &Lanes, weight: f32) {
    for (mean, latest) in mean.iter_mut().zip(latest) {
        let blended = *mean + weight * (latest - *mean);
        // Subnormal numbers are a hundred times slower.
        *mean = if blended > 1e-30 { blended } else { 0.0 };
    }
}
