use sha2::{Digest, Sha256};

use crate::fields::Fields;
use crate::tlv::{Element, Elements, Encode, Sink, find, first_of_all, types};
use crate::{Error, MAX_PACKET, Name};

/// In the older form of a ForwardingHint, it wraps a Preference and a Name.
const DELEGATION: u32 = 31;

/// The random number by which a looping Interest is recognised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Nonce(pub u32);

/// A view of an Interest.
#[derive(Clone, Copy, Debug)]
pub struct Interest<'a> {
    wire: &'a [u8],
    name: Name<'a>,
    data_name: Name<'a>,
    hint: &'a [u8],
    lifetime_ms: u64,
    nonce: Option<Nonce>,
    /// Offsets into `wire`: the start of the value, where the Nonce element is or would go, and
    /// the HopLimit's one byte.
    value_at: u16,
    nonce_at: [u16; 2],
    hop_limit_at: Option<u16>,
    parameters: Option<&'a [u8]>,
    can_be_prefix: bool,
    must_be_fresh: bool,
}

/// The Name element in an element of a ForwardingHint.
fn name_in_hint(element: Element<'_>) -> Option<Element<'_>> {
    match element.kind {
        types::NAME => Some(element),
        DELEGATION => find(element.value, types::NAME),
        _ => None,
    }
}

#[inline(never)]
fn check_hint(hint: &[u8]) -> Result<(), Error> {
    for element in Elements::new(hint) {
        let element = element?;
        if element.kind == DELEGATION {
            first_of_all(element.value)?;
        }
        match name_in_hint(element) {
            Some(name) => drop(Name::parse(name.value)?),
            None if element.kind == DELEGATION => return Err(Error::Missing(types::NAME)),
            None => element.skip()?,
        }
    }
    Ok(())
}

/// The digest covers the ApplicationParameters element and the elements `after` it.
#[cold]
#[inline(never)]
fn check_parameters_digest(name: Name<'_>, parameters: &[u8], after: &[u8]) -> Result<(), Error> {
    let mut hasher = Sha256::new_with_prefix(parameters);
    for element in Elements::new(after).flatten() {
        // ndn-cxx drops these two when they are out of place, before it computes the digest.
        if !matches!(element.kind, types::HOP_LIMIT | types::APPLICATION_PARAMETERS) {
            hasher.update(element.wire);
        }
    }
    let stated = name.components().find(|it| it.kind() == types::PARAMETERS_DIGEST);
    let is_right = stated.is_some_and(|stated| stated.value() == &hasher.finalize()[..]);
    if is_right { Ok(()) } else { Err(Error::BadValue(types::PARAMETERS_DIGEST)) }
}

impl<'a> Interest<'a> {
    /// The lifetime of an Interest that states none.
    pub const DEFAULT_LIFETIME_MS: u64 = 4000;

    /// Checks the Interest at the start of `bytes`, in all but the value of its parameters' digest.
    ///
    /// A pending Interest is parsed many times, so that one hash is left to
    /// [`crate::Packet::parse`], which is for packets that have just arrived.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        Self::decode(bytes, false)
    }

    #[inline(always)]
    pub(crate) fn decode(bytes: &'a [u8], checks_digest: bool) -> Result<Self, Error> {
        const LATER: &[u32] = &[types::HOP_LIMIT, types::APPLICATION_PARAMETERS];
        let outer = Element::parse_as(types::INTEREST, bytes)?;
        if outer.wire.len() > MAX_PACKET {
            return Err(Error::TooLong);
        }
        let (first, rest) = Element::split_as(types::NAME, outer.value)?;
        let (name, digests) = Name::parse_with_digests(first.value)?;
        if name.is_empty() {
            return Err(Error::BadValue(types::NAME));
        }
        let mut fields = Fields::new(rest);
        let offset = |fields: Fields<'_>| (outer.wire.len() - fields.rest().len()) as u16;
        let mut interest = Self {
            wire: outer.wire,
            name,
            data_name: name.without_implicit(digests),
            hint: &[],
            lifetime_ms: Self::DEFAULT_LIFETIME_MS,
            nonce: None,
            value_at: offset(Fields::new(outer.value)),
            nonce_at: [0; 2],
            hop_limit_at: None,
            parameters: None,
            can_be_prefix: false,
            must_be_fresh: false,
        };
        if let Some(flag) = fields.take(types::CAN_BE_PREFIX, LATER)? {
            interest.can_be_prefix = flag.fixed::<0>().map(|_| true)?;
        }
        if let Some(flag) = fields.take(types::MUST_BE_FRESH, LATER)? {
            interest.must_be_fresh = flag.fixed::<0>().map(|_| true)?;
        }
        if let Some(hint) = fields.take(types::FORWARDING_HINT, LATER)? {
            check_hint(hint.value)?;
            interest.hint = hint.value;
        }
        interest.nonce_at = [offset(fields); 2];
        if let Some(nonce) = fields.take(types::NONCE, LATER)? {
            interest.nonce = Some(Nonce(u32::from_be_bytes(nonce.fixed()?)));
            interest.nonce_at = [offset(fields) - nonce.wire.len() as u16, offset(fields)];
        }
        if let Some(lifetime) = fields.take(types::INTEREST_LIFETIME, LATER)? {
            interest.lifetime_ms = lifetime.number()?;
        }
        if let Some(limit) = fields.take(types::HOP_LIMIT, &LATER[1..])? {
            interest.hop_limit_at = limit.fixed::<1>().map(|_| Some(offset(fields) - 1))?;
        }
        // The elements of a signature are non-critical, and are left to whoever checks it.
        let parameters = fields.take(types::APPLICATION_PARAMETERS, &[])?;
        fields.finish()?;
        match (parameters, digests.parameters) {
            (None, 0) => {}
            (Some(parameters), 1) => {
                if checks_digest {
                    check_parameters_digest(name, parameters.wire, fields.rest())?;
                }
                interest.parameters = Some(parameters.value);
            }
            (Some(_), 0) => return Err(Error::Missing(types::PARAMETERS_DIGEST)),
            _ => return Err(Error::Unexpected(types::PARAMETERS_DIGEST)),
        }
        Ok(interest)
    }

    /// The whole packet.
    #[inline]
    pub fn wire(&self) -> &'a [u8] {
        self.wire
    }

    /// The name, with its implicit digest if it has one.
    #[inline]
    pub fn name(&self) -> Name<'a> {
        self.name
    }

    /// The name without an implicit digest: what matching Data is called, or starts with.
    #[inline]
    pub fn data_name(&self) -> Name<'a> {
        self.data_name
    }

    /// The implicit digest that ends the name.
    #[inline]
    pub fn digest(&self) -> Option<&'a [u8; 32]> {
        self.name.as_bytes()[self.data_name.as_bytes().len()..].last_chunk()
    }

    /// Whether Data with a longer name will do.
    #[inline]
    pub fn can_be_prefix(&self) -> bool {
        self.can_be_prefix
    }

    /// Whether a store may answer only with Data that is still fresh.
    #[inline]
    pub fn must_be_fresh(&self) -> bool {
        self.must_be_fresh
    }

    /// The names of the ForwardingHint, best first. As in ndn-cxx, Delegations count in the order
    /// in which they are written, whatever their Preference.
    #[inline]
    pub fn hints(&self) -> impl Iterator<Item = Name<'a>> + Clone + use<'a> {
        let names = Elements::new(self.hint).flatten().filter_map(name_in_hint);
        names.filter_map(|element| Name::parse(element.value).ok())
    }

    /// The nonce, which a consumer may leave to its forwarder.
    #[inline]
    pub fn nonce(&self) -> Option<Nonce> {
        self.nonce
    }

    /// The InterestLifetime, or the default one.
    #[inline]
    pub fn lifetime_ms(&self) -> u64 {
        self.lifetime_ms
    }

    /// How many more forwarders may handle this Interest.
    #[inline]
    pub fn hop_limit(&self) -> Option<u8> {
        self.hop_limit_at.map(|at| self.wire[usize::from(at)])
    }

    /// The value of the ApplicationParameters.
    #[inline]
    pub fn parameters(&self) -> Option<&'a [u8]> {
        self.parameters
    }

    /// Appends this Interest with another ForwardingHint, which no signature covers, or without
    /// one. It appends nothing if that would be longer than a packet.
    #[inline]
    pub fn write_with_hints<'h>(
        &self,
        hints: impl Iterator<Item = Name<'h>> + Clone,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let (before, after) = self.wire.split_at(self.nonce_at[0].into());
        let before = Elements::new(&before[self.value_at.into()..]).map_while(Result::ok);
        let before = before.filter(|element| element.kind != types::FORWARDING_HINT);
        let with_header = |len: usize| len + if len <= 252 { 2 } else { 4 };
        let hint_len: usize = hints.clone().map(|hint| with_header(hint.as_bytes().len())).sum();
        let kept = before.clone().map(|element| element.wire.len()).sum::<usize>() + after.len();
        let len = kept + if hint_len > 0 { with_header(hint_len) } else { 0 };
        if with_header(len) > MAX_PACKET {
            return Err(Error::TooLong);
        }
        out.put_header(types::INTEREST, len);
        before.for_each(|element| out.put(element.wire));
        if hint_len > 0 {
            out.put_header(types::FORWARDING_HINT, hint_len);
            hints.for_each(|hint| hint.encode(out));
        }
        out.put(after);
        Ok(())
    }

    /// Appends this Interest with another nonce, and another HopLimit if it has one. These are the
    /// two fields that no signature covers. Every other byte of the value stays.
    #[inline]
    pub fn rewrite(&self, nonce: Nonce, hop_limit: Option<u8>, out: &mut Vec<u8>) {
        let [start, end] = self.nonce_at.map(usize::from);
        let (before, after) = (&self.wire[self.value_at.into()..start], &self.wire[end..]);
        out.put_header(types::INTEREST, before.len() + 6 + after.len());
        out.put(before);
        out.put_element(types::NONCE, &nonce.0.to_be_bytes());
        out.put(after);
        if let (Some(at), Some(hop_limit)) = (self.hop_limit_at, hop_limit) {
            let at = out.len() - (self.wire.len() - usize::from(at));
            out[at] = hop_limit;
        }
    }
}

/// Writes an Interest.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct InterestBuilder<'a> {
    name: Name<'a>,
    can_be_prefix: bool,
    must_be_fresh: bool,
    hint: Option<Name<'a>>,
    nonce: Option<Nonce>,
    lifetime_ms: Option<u64>,
    hop_limit: Option<u8>,
}

impl<'a> InterestBuilder<'a> {
    /// An Interest for exactly `name`, with no other field.
    pub fn new(name: Name<'a>) -> Self {
        Self { name, ..Self::default() }
    }

    /// Sets CanBePrefix.
    pub fn can_be_prefix(self, can_be_prefix: bool) -> Self {
        Self { can_be_prefix, ..self }
    }

    /// Sets MustBeFresh.
    pub fn must_be_fresh(self, must_be_fresh: bool) -> Self {
        Self { must_be_fresh, ..self }
    }

    /// Sets a ForwardingHint of one name.
    pub fn hint(self, hint: Name<'a>) -> Self {
        Self { hint: Some(hint), ..self }
    }

    /// Sets the Nonce.
    pub fn nonce(self, nonce: Nonce) -> Self {
        Self { nonce: Some(nonce), ..self }
    }

    /// Sets the InterestLifetime.
    pub fn lifetime_ms(self, lifetime_ms: u64) -> Self {
        Self { lifetime_ms: Some(lifetime_ms), ..self }
    }

    /// Sets the HopLimit.
    pub fn hop_limit(self, hop_limit: u8) -> Self {
        Self { hop_limit: Some(hop_limit), ..self }
    }

    /// The packet.
    pub fn build(&self) -> Vec<u8> {
        let mut wire = Vec::new();
        wire.put_nested(types::INTEREST, self);
        wire
    }

    /// The packet with ApplicationParameters, this value for its InterestSignatureInfo, and the
    /// signature that `sign` makes. Its name ends in the digest of those three, which takes the
    /// place of any that it had.
    pub fn build_signed(
        &self,
        parameters: &[u8],
        info: &[u8],
        sign: impl FnOnce(&[u8]) -> Vec<u8>,
    ) -> Vec<u8> {
        let [mut tail, mut name, mut body, mut wire] = [const { Vec::new() }; 4];
        tail.put_element(types::APPLICATION_PARAMETERS, parameters);
        tail.put_element(types::INTEREST_SIGNATURE_INFO, info);
        let kept = self.name.components().filter(|it| it.kind() != types::PARAMETERS_DIGEST);
        kept.for_each(|component| name.put(component.wire()));
        let signature = sign(&[&name[..], &tail].concat());
        tail.put_element(types::INTEREST_SIGNATURE_VALUE, &signature);
        name.put_element(types::PARAMETERS_DIGEST, &Sha256::digest(&tail));
        InterestBuilder { name: Name::parse(&name).unwrap_or(self.name), ..*self }
            .encode(&mut body);
        body.put(&tail);
        wire.put_element(types::INTEREST, &body);
        wire
    }
}

impl Encode for InterestBuilder<'_> {
    fn encode(&self, out: &mut impl Sink) {
        self.name.encode(out);
        if self.can_be_prefix {
            out.put_header(types::CAN_BE_PREFIX, 0);
        }
        if self.must_be_fresh {
            out.put_header(types::MUST_BE_FRESH, 0);
        }
        if let Some(hint) = &self.hint {
            out.put_nested(types::FORWARDING_HINT, hint);
        }
        if let Some(nonce) = self.nonce {
            out.put_element(types::NONCE, &nonce.0.to_be_bytes());
        }
        if let Some(lifetime_ms) = self.lifetime_ms {
            out.put_number(types::INTEREST_LIFETIME, lifetime_ms);
        }
        if let Some(hop_limit) = self.hop_limit {
            out.put_element(types::HOP_LIMIT, &[hop_limit]);
        }
    }
}
