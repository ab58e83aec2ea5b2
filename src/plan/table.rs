//! A plan as text.

use std::fmt;

use cairn_model::Scenario;
use cairn_plan::Plan;

use crate::output;

pub struct Table<'a> {
    pub scenario: &'a Scenario,
    pub plan: &'a Plan,
}

impl fmt::Display for Table<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scenario, plan } = self;
        let (topology, details) = (scenario.topology(), plan.details());
        let rows = topology.routers().map(|router| {
            let name = topology.name(router);
            let chunks: u32 = plan.holdings(name).map(|(_, chunks)| chunks).sum();
            let gain = details.gains.as_ref().and_then(|gains| gains.get(name));
            [
                name.to_owned(),
                scenario.cache(router).to_string(),
                chunks.to_string(),
                plan.holdings(name).count().to_string(),
                gain.map_or("-".into(), |&gain| Plan::figure(gain)),
                self.most_popular(name),
            ]
        });
        let table = if details.gains.is_some() {
            output::table(
                ["router", ">cache", ">chunks", ">objects", ">gain", "most popular"],
                rows,
            )
        } else {
            let rows = rows.map(|[a, b, c, d, _, e]| [a, b, c, d, e]);
            output::table(["router", ">cache", ">chunks", ">objects", "most popular"], rows)
        };
        writeln!(out, "{table}")?;
        if let Some(neighbourhoods) = &details.neighbourhoods {
            let rows = neighbourhoods.iter().map(|it| {
                let (neighbours, gain) =
                    (format!("{:.1}", it.neighbours), Plan::figure(it.mean_gain));
                [it.radius.to_string(), neighbours, it.messages.to_string(), gain]
            });
            let titles = [">radius", ">neighbours", ">messages", ">fractional mean gain"];
            writeln!(out, "\n{}", output::table(titles, rows))?;
        }
        plan.summary().iter().try_for_each(|(label, value)| write!(out, "\n{label:19}  {value}"))
    }
}

impl Table<'_> {
    fn most_popular(&self, router: &str) -> String {
        const SHOWN: usize = 3;
        let held = self.plan.most_popular(router, self.scenario);
        let names: Vec<_> = held.iter().take(SHOWN).map(|&(name, _)| name).collect();
        match held.len() {
            0 => "-".into(),
            1..=SHOWN => names.join(" "),
            _ => names.join(" ") + " ...",
        }
    }
}
