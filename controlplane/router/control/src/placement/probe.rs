use cairn_coding::CodedAssignment;
use cairn_config::Config;
use cairn_tables::{Fill, NameHasher};

use super::{Neighbours, Placement, SavedAssignment};

/// Puts an assignment into force, from the state folder's form or the controller's. Returns its
/// coded part and the controller's form, unless it is refused.
///
/// # Panics
/// If the assignment changes on its way through either form.
pub fn share(config: &Config, bytes: &[u8]) -> Option<(CodedAssignment, Vec<u8>)> {
    let assignment = serde_json::from_slice(bytes)
        .or_else(|_| SavedAssignment::from_controller(bytes, 1))
        .ok()?;
    let placement = Placement::new(&assignment, config, config.store_capacity).ok()?;
    placement.snapshot(NameHasher::new(1), &Neighbours::new(config), Fill::default()).unwrap();
    let own = placement.own().flat_map(|(_, runs)| runs).map(|run| run.len() as u64);
    assert_eq!(own.sum::<u64>(), placement.here);
    placement.held().for_each(drop);
    let (saved, sent) =
        (serde_json::to_vec(&assignment).unwrap(), cairn_exchange::encode(&assignment));
    assert_eq!(serde_json::from_slice(&saved).ok().as_ref(), Some(&assignment));
    assert_eq!(cairn_exchange::decode(&sent).as_ref(), Some(&assignment));
    Some((assignment.coded, sent))
}
