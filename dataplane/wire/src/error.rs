/// Why some bytes are not a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An element runs past the end of what holds it.
    #[error("an element is cut short")]
    Truncated,
    /// The packet has more than [`crate::MAX_PACKET`] bytes.
    #[error("the packet is too long")]
    TooLong,
    /// A critical element is unknown, repeated or out of order.
    #[error("an element of type {0} is not allowed here")]
    Unexpected(u32),
    /// A required element is absent.
    #[error("the element of type {0} is missing")]
    Missing(u32),
    /// An element's value has the wrong size or form.
    #[error("the element of type {0} has a bad value")]
    BadValue(u32),
    /// A type number is zero, or does not fit 32 bits.
    #[error("a type number is out of range")]
    BadType,
}
