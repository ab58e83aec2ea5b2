//! Coded placement and routing. The search is in [`cairn_nccm`].

use std::collections::HashMap;
use std::sync::Arc;

use cairn_model::Scenario;
use cairn_nccm::{Coded, Step};

use super::Outcome;
use crate::details::{Delivery, Load};
use crate::evaluate::Figures;
use crate::placement::Placement;
use crate::watch::{Progress, Watch};
use crate::{Details, PlanError};

pub(super) fn place<'a>(
    scenario: &'a Scenario,
    watch: &Watch<'_>,
) -> Result<Outcome<'a>, PlanError> {
    let before = std::sync::Mutex::new(None);
    let tell = |step: Step| {
        let figures = Some((step.best, step.bound));
        let is_news =
            before.lock().is_ok_and(|mut it| std::mem::replace(&mut *it, figures) != figures);
        let (found, bound) = if is_news { (step.best, Some(step.bound)) } else { (None, None) };
        watch.tell(Progress { found, bound, ..Progress::new("coding", step.done) })
    };
    let coded =
        cairn_nccm::solve(scenario, &tell).map_err(|why| PlanError::TooLarge(why.to_string()))?;
    let mut placement = Placement::empty(scenario);
    for (router, held) in scenario.topology().routers().zip(&coded.holdings) {
        for &(object, chunks) in held {
            placement.store_up_to(router, object, chunks);
        }
    }
    let Coded { objective, bound, mean_cost, byte_hit_rate, .. } = coded;
    let details = Details {
        uncoded_cost: Some(coded.uncoded_cost),
        subgradient_cost: coded.subgradient_cost,
        deliveries: Some(deliveries(scenario, &coded)),
        ..Details::default()
    };
    let figures = Some(Figures { mean_cost, byte_hit_rate, footprint_reduction: None });
    Ok(Outcome { placement, objective: Some(objective), bound, figures, details })
}

fn deliveries(scenario: &Scenario, coded: &Coded) -> Vec<Delivery> {
    let name = |router| scenario.topology().name(router).to_owned();
    let (mut deliveries, mut places) = (Vec::new(), HashMap::new());
    for (object, loads) in &coded.loads {
        let chunks = scenario.catalogue().chunks(*object);
        let requesters = Vec::from_iter(scenario.demand().requesters(*object).map(|it| it.0));
        let place = places.entry((Arc::as_ptr(loads), chunks, requesters));
        let place = *place.or_insert_with_key(|(.., requesters)| {
            let loads = loads.iter().map(|it| Load {
                from: it.from.map(name),
                to: name(it.to),
                chunks: it.chunks,
            });
            let (requesters, loads) =
                (requesters.iter().map(|&it| name(it)).collect(), loads.collect());
            deliveries.push(Delivery { objects: Vec::new(), chunks, requesters, loads });
            deliveries.len() - 1
        });
        deliveries[place].objects.push(scenario.catalogue().name(*object));
    }
    deliveries
}
