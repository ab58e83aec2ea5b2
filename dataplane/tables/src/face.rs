/// A face: a slot, and how often that slot has been reused. A table or a pending entry that
/// outlives its face therefore never reaches the slot's next occupant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FaceId(pub u32);

impl FaceId {
    /// The face of the control process.
    pub const CONTROL: Self = Self(0);

    /// How many faces can exist at once.
    pub const SLOTS: usize = 1 << 16;

    /// The face at `index` in the router's config.
    pub fn configured(index: usize) -> Self {
        Self(index as u32 + 1)
    }

    /// Where the face is in arrays of faces.
    #[inline]
    pub fn slot(self) -> usize {
        self.0 as usize % Self::SLOTS
    }

    /// The identifier for the next face in the same slot.
    #[must_use]
    pub fn successor(self) -> Self {
        Self(self.0.wrapping_add(Self::SLOTS as u32))
    }
}
