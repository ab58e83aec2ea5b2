//! What the rest of the control process, and commands, are told of the network.

use std::collections::HashSet;

use cairn_admin::{
    ControlStatus, Fault, LinkState, Network as Listed, RouterState, Severity, State,
};
use cairn_exchange::Keyring;
use cairn_tables::FaceId;
use cairn_wire::Name;

use super::Network;

impl Network {
    pub fn status(&self) -> ControlStatus {
        ControlStatus {
            routers: self.routers(),
            missing: self.absences.routers.clone(),
            controller: self.has_controller() && !self.trust.is_refused(),
            routes: self.learned.content,
            settled: self.negotiator.as_ref().map(|negotiator| negotiator.negotiation.is_settled()),
            refused: self.refused,
            non_exhaustive: (),
        }
    }

    pub(super) fn routers(&self) -> usize {
        self.map.as_ref().map_or(1, |map| map.adverts().len())
    }

    /// Whether link state comes over a face.
    pub fn hears(&self, face: FaceId) -> bool {
        self.flood.hears(face)
    }

    /// The router that each peer face last led to.
    pub fn last_names(&self) -> impl Iterator<Item = (FaceId, &str)> {
        self.flood.last_names()
    }

    /// The nearest other router at which a name leaves the network, unless that is here.
    pub fn origin_of(&self, name: Name<'_>) -> Option<&str> {
        let (prefix, routers) = self.session.as_ref()?.origins_of(name)?;
        let is_own =
            self.own.of(name).is_some_and(|own| own.0.as_bytes().len() >= prefix.as_bytes().len());
        let costs =
            routers.iter().filter_map(|(it, beyond)| Some((it, self.next_hops.cost(it)? + beyond)));
        Some(costs.filter(|_| !is_own).min_by(|a, b| a.1.total_cmp(&b.1))?.0)
    }

    pub fn faults(&self) -> Vec<Fault> {
        let (name, mut faults) = (&self.flood.own.router, Vec::new());
        if self.flood.duplicates().any(|it| it == name) {
            let cause = format!(
                "another router is called `{name}` too, as a cloned machine would be, so routes to both keep changing"
            );
            let fix = "give one of them a new `name` and a key of its own from `cairn key router`, and restart it";
            faults.push(Fault::new("duplicate_name", Severity::Error, name, [cause, fix.into()]));
        }
        if self.session.is_some() && !self.has_controller() {
            let cause =
                "no controller is within reach, so plans and routes to new prefixes do not come";
            let fix =
                "run `cairn controller` beside one of the routers that `cairn network` lists as up";
            faults.push(Fault::new(
                "no_controller",
                Severity::Warning,
                "",
                [cause, fix].map(String::from),
            ));
        }
        faults.extend(self.settings.keys.iter().filter_map(|(anchor, _)| self.trust.fault(anchor)));
        // Without a controller, it is each other that routers have to trust.
        if let (Some(keyring), Some(map), None) = (&self.keyring, &self.map, &self.session) {
            let neighbours =
                map.topology().neighbours(map.here()).map(|it| map.topology().name(it.0));
            for other in neighbours.filter(|it| !keyring.knows(it)) {
                let cause = format!(
                    "this router refuses its neighbour `{other}`, whose key its `control.anchor` has not issued"
                );
                let fix = "give all routers the same anchor, and keys from `cairn key router` beside that anchor's key";
                let mut fault =
                    Fault::new("wrong_anchor", Severity::Error, other, [cause, fix.into()]);
                fault.neighbour = Some(other.into());
                faults.push(fault);
            }
        }
        faults
    }

    /// For `cairn network`.
    pub fn list(&self) -> Listed {
        let mut listed = Listed::default();
        listed.here.clone_from(&self.flood.own.router);
        let Some(map) = &self.map else { return listed };
        let (topology, duplicates) =
            (map.topology(), HashSet::<_>::from_iter(self.flood.duplicates()));
        let mut keyring =
            self.settings.keys.as_ref().map(|(anchor, _)| Keyring::new(anchor.clone()));
        keyring.iter_mut().for_each(|keyring| keyring.follow(map));
        let router = |name: &str, state| {
            let mut it = RouterState::default();
            (it.name, it.state) = (name.into(), state);
            it
        };
        for (advert, hops) in map.adverts().iter().zip(topology.fewest_hops(map.here())) {
            // Before its first advert, a router has no certificate on its own map.
            let is_untrusted =
                hops > 0 && keyring.as_ref().is_some_and(|it| !it.knows(&advert.router));
            let mut it = router(
                &advert.router,
                match duplicates.contains(&*advert.router) {
                    true => State::Duplicate,
                    false if is_untrusted => State::Untrusted,
                    false => State::Up,
                },
            );
            (it.controller, it.hops) = (advert.has_controller, Some(hops));
            listed.routers.push(it);
        }
        listed.routers.extend(self.absences.routers.iter().map(|name| router(name, State::Lost)));
        let up = topology.links().iter().map(|link| {
            ([link.source, link.target].map(|it| topology.name(it).into()), Some(link.cost))
        });
        for (ends, cost) in up.chain(self.absences.links.iter().map(|ends| (ends.clone(), None))) {
            let mut link = LinkState::default();
            (link.ends, link.cost) = (ends, cost);
            link.ends.sort();
            link.state = if cost.is_some() { State::Up } else { State::Lost };
            listed.links.push(link);
        }
        listed.routers.sort_by(|a, b| a.name.cmp(&b.name));
        listed.links.sort_by(|a, b| a.ends.cmp(&b.ends));
        listed
    }
}
