//! The routers among which hash routing divides names.
//!
//! One record lists them in ascending order: each a 64-bit identity, and the 32-bit face towards
//! it.

use cairn_wire::RouterId;

use crate::snapshot::SnapshotWriter;
use crate::{FaceId, NameHasher, Section, Snapshot, TableError, Tables};

const KEY: [u8; 1] = [0];
const NO_FACE: FaceId = FaceId(u32::MAX);

type Member = [u8; 12];

#[inline]
fn read(member: &Member) -> (RouterId, FaceId) {
    let (router, face) = member.split_at(8);
    (RouterId(bytemuck::pod_read_unaligned(router)), FaceId(bytemuck::pod_read_unaligned(face)))
}

/// Makes the snapshot of the members. Give each once. This router, and any that it cannot reach,
/// has no face.
pub fn members_snapshot(
    hasher: NameHasher,
    members: impl IntoIterator<Item = (RouterId, Option<FaceId>)>,
) -> Result<Snapshot, TableError> {
    let mut members: Vec<_> = members.into_iter().collect();
    members.sort_unstable();
    let mut record = Vec::with_capacity(members.len() * size_of::<Member>());
    for (router, face) in members {
        record.extend(router.0.to_le_bytes());
        record.extend(face.unwrap_or(NO_FACE).0.to_le_bytes());
    }
    let mut writer = SnapshotWriter::new(hasher);
    writer.insert(0, &KEY, &record);
    writer.finish(Section::Members)
}

impl Tables {
    #[inline]
    fn members(&self) -> &[Member] {
        self.snapshot(Section::Members).get(0, &KEY).unwrap_or_default().as_chunks().0
    }

    /// The member that caches the name with this [`common_hash`](crate::common_hash).
    #[inline]
    pub fn member_for(&self, hash: u64) -> Option<RouterId> {
        let members = self.members();
        let at = (u128::from(hash) * members.len() as u128) >> 64;
        Some(read(members.get(at as usize)?).0)
    }

    #[inline]
    pub(crate) fn face_towards_member(&self, router: RouterId) -> Option<FaceId> {
        let members = self.members();
        let at = members.binary_search_by_key(&router, |member| read(member).0).ok()?;
        Some(read(&members[at]).1).filter(|&face| face != NO_FACE)
    }
}
