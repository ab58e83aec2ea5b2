//! The coupling factor of Wang, *Content, Topology and Cooperation in In-network Caching*, ch. 7.

use crate::{RouterId, Topology};

impl Topology {
    /// The Pearson correlation between routers' betweenness and the mean popularity of the chunks
    /// that they hold. It is positive when popular content sits in the core, and `None` if either
    /// quantity is the same at all of them.
    pub fn coupling_factor(
        &self,
        popularity: impl IntoIterator<Item = (RouterId, f64)>,
    ) -> Option<f64> {
        let pairs = popularity.into_iter().map(|(it, mean)| (self.betweenness()[it.index()], mean));
        let (centralities, popularities): (Vec<_>, Vec<_>) = pairs.unzip();
        let pairs = standardised(&centralities)?.zip(standardised(&popularities)?);
        Some(pairs.map(|(one, other)| one * other).sum::<f64>().clamp(-1.0, 1.0))
    }
}

/// The deviations from the mean, scaled to unit length, unless they are mere rounding.
fn standardised(values: &[f64]) -> Option<impl Iterator<Item = f64>> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let length = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt();
    (length > 1e-9 * mean).then(|| values.iter().map(move |value| (value - mean) / length))
}
