//! High Local Popularity First Caching: Algorithm 2 of Pham et al., *Optimization of Content
//! Caching in Content-Centric Networks*.

use cairn_model::Scenario;

use super::roles::Roles;
use crate::placement::Placement;
use crate::routing::Holders;

pub(super) fn place(scenario: &Scenario) -> Placement<'_> {
    let Roles { boxes, mut hub } = Roles::assign(scenario);
    let mut placement = Placement::empty(scenario);
    for router in boxes {
        placement.fill_with_favourites(router);
    }
    let in_boxes = placement.by_object();
    for &object in scenario.demand().ranking() {
        if hub.is_full() {
            break;
        }
        let covered = in_boxes.get(&object).map_or(0, Holders::most_chunks);
        hub.store(&mut placement, object, scenario.catalogue().chunks(object), covered);
    }
    placement.top_up();
    placement
}
