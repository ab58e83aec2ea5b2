//! A plan in words, for tables, pages and warnings.

use cairn_model::Scenario;

use crate::{Details, Plan};

impl Plan {
    /// A cost or a gain with three decimals, or in another form if those would show too little.
    pub fn figure(value: f64) -> String {
        match value.abs() {
            1e-12..1e-2 => format!("{value:.2e}"),
            _ => format!("{value:.3}"),
        }
    }

    /// Whether the placement counts coded chunks.
    pub fn is_coded(&self) -> bool {
        self.details().deliveries.is_some()
    }

    /// The plan's figures, each with its label.
    pub fn summary(&self) -> Vec<(&'static str, String)> {
        let details = self.details();
        let figure = |value: Option<f64>| value.map(Self::figure);
        let fraction = |value: Option<f64>| value.map(|value| format!("{value:.3}"));
        let count = |value: Option<u64>| value.map(|value| value.to_string());
        let (objective, bound) = match details.gains {
            Some(_) => ("sum of log gains", "upper bound"),
            None => ("cost on links", "lower bound"),
        };
        let gap = match details.optimal {
            Some(true) => Some("none: the plan is optimal".into()),
            _ => self.gap().map(|gap| format!("{:.2}%", 100.0 * gap)),
        };
        let growth = details.growth.map(|it| {
            format!("{:.2} counted, {:.2} by the degree formula", it.counted, it.from_degrees)
        });
        let counted = details.counted_requests.map(|requests| {
            format!("counted from {requests} requests; the figures are for those, and new ones may do worse")
        });
        let lines = [
            ("algorithm", self.algorithm().map(str::to_owned)),
            ("demand", counted.or(details.demand.clone())),
            ("most copies", count(details.copies.map(u64::from))),
            ("radius", count(details.radius.map(u64::from))),
            ("byte hit rate", fraction(self.byte_hit_rate())),
            ("footprint reduction", fraction(details.footprint_reduction)),
            ("mean cost", figure(self.mean_cost())),
            ("geometric mean gain", figure(details.mean_gain)),
            (objective, figure(self.objective().filter(|_| !self.minimises_mean_cost()))),
            ("without coding", figure(details.uncoded_cost)),
            (bound, figure(self.bound())),
            ("proven gap", gap),
            ("chunks to move", count(details.moves.map(|moves| moves.chunks))),
            ("cost of moving", figure(details.moves.map(|moves| moves.cost))),
            ("rounds", count(details.rounds)),
            ("messages", count(details.messages)),
            ("growth per hop", growth),
        ];
        lines.into_iter().filter_map(|(label, value)| Some((label, value?))).collect()
    }

    /// Whether [`Self::objective`] and [`Self::bound`] speak of the mean cost.
    pub fn minimises_mean_cost(&self) -> bool {
        !matches!(self.algorithm(), Some("fin" | "nccm"))
    }

    /// Why the plan may be less than what was asked for.
    pub fn caveat(&self) -> Option<&'static str> {
        match (self.details().optimal, self.details().stopped) {
            (Some(true), _) => None,
            (_, Some(true)) => Some("the run was cut short, and this is its best plan so far"),
            (Some(false), _) => Some(
                "the integer program is beyond the solver, so the plan is only proven to be within its gap",
            ),
            _ => None,
        }
    }

    /// What `router` holds of the scenario's objects, the most popular first.
    pub fn most_popular(&self, router: &str, scenario: &Scenario) -> Vec<(&str, u32)> {
        let ranked = self.holdings(router).filter_map(|held| {
            let object = scenario.catalogue().find(held.0)?;
            Some((scenario.demand().popularity(object), object, held))
        });
        let mut ranked = Vec::from_iter(ranked);
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        ranked.into_iter().map(|(_, _, held)| held).collect()
    }

    /// Whether it was made from requests that a run of `scenario` measures.
    pub fn has_foreseen(&self, scenario: &Scenario) -> bool {
        let Details { trace_digest, counted_requests, .. } = self.details();
        trace_digest.is_some()
            && *counted_requests > Some(scenario.warmup())
            && *trace_digest == scenario.trace_digest()
    }

    /// Says how many of the plan's copies are of routers or objects that the scenario lacks.
    pub fn strangers(&self, scenario: &Scenario) -> Option<String> {
        let copies = self.routers().flat_map(|at| self.holdings(at).map(move |held| (at, held.0)));
        let mut strangers = copies.filter(|&(router, object)| {
            scenario.topology().find(router).is_err() || scenario.catalogue().find(object).is_none()
        });
        let (router, object) = strangers.next()?;
        Some(format!(
            "the scenario lacks the router or the object of {} copies, such as `{object}` at `{router}`; they count as gone",
            1 + strangers.count()
        ))
    }
}
