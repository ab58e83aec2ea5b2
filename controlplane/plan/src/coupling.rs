//! The coupling factor of Wang, *Content, Topology and Cooperation in In-network Caching*, ch. 7.

use cairn_model::Scenario;

use crate::Plan;

/// The Pearson correlation between a router's betweenness and the mean popularity of the chunks
/// that it holds. It is positive when popular content sits in the core.
///
/// Routers that hold nothing are left out. The result is `None` if either quantity is the same at
/// all the others, or if the plan names a router or object that the scenario lacks.
pub fn coupling_factor(scenario: &Scenario, plan: &Plan) -> Option<f64> {
    let betweenness = scenario.topology().betweenness();
    let (mut centralities, mut popularities) = (Vec::new(), Vec::new());
    for name in plan.routers() {
        let router = scenario.topology().find(name).ok()?;
        let (mut popularity, mut held) = (0.0, 0.0);
        for (object, chunks) in plan.holdings(name) {
            let object = scenario.catalogue().find(object)?;
            popularity += scenario.demand().popularity(object) * f64::from(chunks);
            held += f64::from(chunks);
        }
        if held > 0.0 {
            centralities.push(betweenness[router.index()]);
            popularities.push(popularity / held);
        }
    }
    let pairs = standardised(&centralities)?.zip(standardised(&popularities)?);
    Some(pairs.map(|(one, other)| one * other).sum::<f64>().clamp(-1.0, 1.0))
}

/// The deviations from the mean, scaled to unit length, unless they are mere rounding.
fn standardised(values: &[f64]) -> Option<impl Iterator<Item = f64>> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let length = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt();
    (length > 1e-9 * mean).then(|| values.iter().map(move |value| (value - mean) / length))
}
