//! Betweenness centrality, by Brandes's accumulation over least-cost paths.

use crate::RouterId;
use crate::paths::Graph;

pub(crate) fn of(graph: &Graph) -> Vec<f64> {
    let routers = graph.neighbours.len();
    let mut betweenness = vec![0.0; routers];
    for source in 0..routers {
        let labels = &graph.search(RouterId(source as u32), |_| true);
        let predecessors = |router: usize| {
            let here = labels[router];
            let arcs = graph.neighbours[router].iter();
            arcs.filter(move |arc| here.extends(labels[arc.to.index()], arc))
                .map(|arc| arc.to.index())
        };
        let mut outward: Vec<usize> = (0..routers).filter(|&router| router != source).collect();
        outward.sort_by_key(|&router| labels[router].hops);

        // Counts of equal paths grow exponentially with depth, so their logarithms are kept.
        let mut log_paths = vec![0.0; routers];
        for &router in &outward {
            let counts = || predecessors(router).map(|before| log_paths[before]);
            let most = counts().fold(0.0, f64::max);
            log_paths[router] = most + counts().map(|count| (count - most).exp()).sum::<f64>().ln();
        }
        let mut dependency = vec![0.0; routers];
        for &router in outward.iter().rev() {
            for before in predecessors(router) {
                let fraction = (log_paths[before] - log_paths[router]).exp();
                dependency[before] += fraction * (1.0 + dependency[router]);
            }
            // Each pair is met once from either end.
            betweenness[router] += dependency[router] / 2.0;
        }
    }
    betweenness
}
