//! Why a scenario is refused.

/// A problem too large to plan. Each message gives the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Too many pairs of a router and an object that it asks for.
    #[error(
        "routers ask for over {most} (router, object) pairs, which is too many for nccm; \
         use fewer objects or clients, or list only the popular pairs in a demand file"
    )]
    Requests {
        /// The limit.
        most: usize,
    },
    /// Too many objects that need routes of their own.
    #[error(
        "over {most} objects differ in their origin or in who asks for them, which is too many \
         for nccm on this map; use fewer origins or a smaller map, or leave rare objects out of \
         the demand"
    )]
    Groups {
        /// The limit on this map.
        most: usize,
    },
    /// The caches could hold more copies than a plan may list.
    #[error("the caches could hold over {most} copies; use smaller caches or fewer objects")]
    Copies {
        /// The limit.
        most: usize,
    },
    /// The plan would list too many loads.
    #[error(
        "the plan would list over {most} link loads; use fewer objects, fewer different sizes \
         or a smaller map"
    )]
    Loads {
        /// The limit.
        most: usize,
    },
}
