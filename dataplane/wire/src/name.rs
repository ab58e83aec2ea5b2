use crate::Error;
use crate::tlv::{self, Element, Elements, Encode, Sink, types};

/// One component of a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Component<'a>(Element<'a>);

impl<'a> Component<'a> {
    /// The type number, such as [`types::GENERIC`].
    #[inline]
    pub fn kind(self) -> u32 {
        self.0.kind
    }

    /// The value alone.
    #[inline]
    pub fn value(self) -> &'a [u8] {
        self.0.value
    }

    /// Type, length and value.
    #[inline]
    pub fn wire(self) -> &'a [u8] {
        self.0.wire
    }

    /// The number in a component of type `kind`, such as a segment or a version.
    #[inline]
    pub fn number(self, kind: u32) -> Option<u64> {
        (self.kind() == kind).then(|| tlv::number(self.value()))?
    }
}

/// A borrowed name: the value of a Name element.
///
/// Comparing the bytes gives NDN's canonical order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name<'a>(&'a [u8]);

impl<'a> Name<'a> {
    /// Checks that `bytes` is a run of components, each with its shortest header.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        Self::parse_with_digests(bytes).map(|(name, _)| name)
    }

    /// The same for a short name with no digest, as nearly all are. Any other gives `None`.
    #[doc(hidden)]
    #[inline(always)]
    pub fn plain(bytes: &'a [u8]) -> Option<Self> {
        tlv::is_plain(bytes, 3).then_some(Self(bytes))
    }

    /// The bytes of such a name before its last component.
    #[doc(hidden)]
    #[inline]
    pub fn plain_stem(self) -> &'a [u8] {
        let (mut last, mut next) = (0, 0);
        while let Some(&len) = self.0.get(next + 1) {
            (last, next) = (next, next + 2 + usize::from(len));
        }
        &self.0[..last]
    }

    /// For bytes that equal those of a name that has been checked.
    #[doc(hidden)]
    #[inline(always)]
    pub fn known(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// Also tells which digests it has, which costs nothing here.
    #[inline(always)]
    pub(crate) fn parse_with_digests(bytes: &'a [u8]) -> Result<(Self, Digests), Error> {
        let digests = if tlv::is_plain(bytes, 3) { Digests::default() } else { check_any(bytes)? };
        Ok((Self(bytes), digests))
    }

    /// The name without the implicit digest that ends it, as `digests` tells.
    #[inline(always)]
    pub(crate) fn without_implicit(self, digests: Digests) -> Self {
        if digests.ends_in_implicit { Self(&self.0[..self.0.len() - DIGEST_LEN]) } else { self }
    }

    /// The encoded components, without the Name element's header.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// Whether this is `/`.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The components, first to last.
    #[inline]
    pub fn components(self) -> impl Iterator<Item = Component<'a>> + Clone {
        Elements::new(self.0).map_while(|element| element.ok().map(Component))
    }

    /// What follows `prefix`, if this name starts with it.
    #[inline]
    pub fn strip_prefix(self, prefix: Name<'_>) -> Option<Self> {
        // Both hold whole components, so the cut falls between two of them.
        self.0.strip_prefix(prefix.0).map(Self)
    }

    #[inline]
    fn without_last(self, last: Component<'_>) -> Self {
        Self(&self.0[..self.0.len() - last.wire().len()])
    }

    /// The name without its last component, and that component.
    pub fn split_last(self) -> Option<(Self, Component<'a>)> {
        self.components().last().map(|last| (self.without_last(last), last))
    }

    /// The name without its last component, if that is a version.
    pub fn without_version(self) -> Option<Self> {
        self.split_last().filter(|(_, last)| last.kind() == types::VERSION).map(|(rest, _)| rest)
    }

    /// Whether routers use this name among themselves: it is under `/cairn` or `/localhop/cairn`.
    #[inline]
    pub fn is_internal(self) -> bool {
        self.0.starts_with(b"\x08\x05cairn") || self.0.starts_with(b"\x08\x08localhop\x08\x05cairn")
    }

    /// Whether it is under `/cairn/coded`, as coded chunks are.
    #[inline]
    pub fn is_coded(self) -> bool {
        self.0.starts_with(b"\x08\x05cairn\x08\x05coded")
    }

    /// Whether it is internal, and carries no content.
    #[inline]
    pub fn is_control(self) -> bool {
        self.is_internal() && !self.is_coded()
    }

    /// The first `count` components, or all if there are fewer.
    #[inline]
    pub fn first(self, count: usize) -> Self {
        Self(&self.0[..self.components().take(count).map(|it| it.wire().len()).sum()])
    }

    /// The object and the number of a chunk, which is `<object>/seg=i` or `<object>/v=N/seg=i`.
    #[inline]
    pub fn split_chunk(self) -> Option<(Self, u64)> {
        let [before, last] = self.components().fold([None; 2], |[_, last], it| [last, Some(it)]);
        let (stem, chunk) = (self.without_last(last?), last?.number(types::SEGMENT)?);
        let version = before.filter(|it| it.number(types::VERSION).is_some());
        Some((version.map_or(stem, |version| stem.without_last(version)), chunk))
    }

    /// An owned copy.
    pub fn to_buf(self) -> NameBuf {
        NameBuf(self.0.to_vec())
    }
}

/// The bytes of a whole digest component.
const DIGEST_LEN: usize = 2 + 32;

/// The digest components of a name.
#[derive(Clone, Copy, Default)]
pub(crate) struct Digests {
    /// The last component is an ImplicitSha256DigestComponent.
    pub ends_in_implicit: bool,
    /// How many ParametersSha256DigestComponents there are, up to 255.
    pub parameters: u8,
}

/// Checks components of any form.
#[inline(never)]
fn check_any(bytes: &[u8]) -> Result<Digests, Error> {
    // Even then most components are plain, and need no more than this.
    let mut plain = 0;
    while let Some(&[3..=252, len @ 0..=252]) = bytes.get(plain..plain + 2) {
        plain += 2 + usize::from(len);
    }
    let mut digests = Digests::default();
    for element in Elements::new(bytes.get(plain..).ok_or(Error::Truncated)?) {
        let element = element?;
        // Names are compared, scoped and hashed as bytes, so each must have only one form.
        if !element.is_shortest() {
            return Err(Error::BadValue(types::NAME));
        }
        check_component(element)?;
        digests.ends_in_implicit = element.kind == types::IMPLICIT_DIGEST;
        if element.kind == types::PARAMETERS_DIGEST {
            digests.parameters = digests.parameters.saturating_add(1);
        }
    }
    Ok(digests)
}

/// Checks that an element can be a name component.
#[inline]
pub(crate) fn check_component(element: Element<'_>) -> Result<(), Error> {
    match element.kind {
        types::IMPLICIT_DIGEST | types::PARAMETERS_DIGEST => element.fixed::<32>().map(drop),
        0x1_0000.. => Err(Error::BadType),
        _ => Ok(()),
    }
}

impl Encode for Name<'_> {
    /// Writes the whole Name element.
    fn encode(&self, out: &mut impl Sink) {
        out.put_element(types::NAME, self.as_bytes());
    }
}

/// An owned name. Parse one from a URI with [`str::parse`].
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NameBuf(Vec<u8>);

impl NameBuf {
    /// Borrows the name.
    #[inline]
    pub fn as_name(&self) -> Name<'_> {
        Name(&self.0)
    }

    /// Appends a generic component.
    #[must_use]
    pub fn with_generic(mut self, value: &[u8]) -> Self {
        self.0.put_element(types::GENERIC, value);
        self
    }

    /// Appends the components of another name.
    #[must_use]
    pub fn with_name(mut self, rest: Name<'_>) -> Self {
        self.0.extend_from_slice(rest.0);
        self
    }

    /// Appends a keyword, such as `32=metadata`.
    #[must_use]
    pub fn with_keyword(mut self, value: &[u8]) -> Self {
        self.0.put_element(types::KEYWORD, value);
        self
    }

    /// Appends `seq=number`.
    #[must_use]
    pub fn with_sequence_number(mut self, number: u64) -> Self {
        self.0.put_number(types::SEQUENCE_NUMBER, number);
        self
    }

    /// Appends `seg=segment`.
    #[must_use]
    pub fn with_segment(mut self, segment: u64) -> Self {
        self.0.put_number(types::SEGMENT, segment);
        self
    }

    /// Appends `v=version`.
    #[must_use]
    pub fn with_version(mut self, version: u64) -> Self {
        self.0.put_number(types::VERSION, version);
        self
    }

    /// Appends an implicit digest.
    #[must_use]
    pub fn with_digest(mut self, digest: &[u8; 32]) -> Self {
        self.0.put_element(types::IMPLICIT_DIGEST, digest);
        self
    }

    pub(crate) fn from_bytes(bytes: Vec<u8>) -> Result<Self, Error> {
        Name::parse(&bytes)?;
        Ok(Self(bytes))
    }
}
