//! The commands of NFD's management protocol, and their answers.

use cairn_tables::Shaping;
use cairn_wire::tlv::{Element, Elements, Encode, Sink, types};
use cairn_wire::{Name, NameBuf, UriError};
use serde::{Deserialize, Serialize};

const CONTROL_RESPONSE: u32 = 101;
const STATUS_CODE: u32 = 102;
const STATUS_TEXT: u32 = 103;
const CONTROL_PARAMETERS: u32 = 104;
pub(super) const FACE_ID: u32 = 105;
pub(super) const COST: u32 = 106;
pub(super) const STRATEGY: u32 = 107;
pub(super) const FLAGS: u32 = 108;
pub(super) const EXPIRATION_PERIOD: u32 = 109;
pub(super) const ORIGIN: u32 = 111;
pub(super) const MASK: u32 = 112;
pub(super) const URI: u32 = 114;
pub(super) const LOCAL_URI: u32 = 129;
pub(super) const CAPACITY: u32 = 131;
pub(super) const COUNT: u32 = 132;
pub(super) const PERSISTENCY: u32 = 133;
pub(super) const MARKING_INTERVAL: u32 = 135;
pub(super) const MARKING_THRESHOLD: u32 = 136;
pub(super) const MTU: u32 = 137;

/// A name that is a URI in JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Uri(pub NameBuf);

impl TryFrom<String> for Uri {
    type Error = UriError;

    fn try_from(text: String) -> Result<Self, UriError> {
        text.parse().map(Self)
    }
}

impl From<Uri> for String {
    fn from(Uri(name): Uri) -> Self {
        name.to_string()
    }
}

pub(super) trait Field: Sized {
    fn read(element: Element<'_>) -> Option<Self>;
    fn write(&self, kind: u32, out: &mut Vec<u8>);
}

impl Field for u64 {
    fn read(element: Element<'_>) -> Option<Self> {
        element.number().ok()
    }

    fn write(&self, kind: u32, out: &mut Vec<u8>) {
        out.put_number(kind, *self);
    }
}

impl Field for String {
    fn read(element: Element<'_>) -> Option<Self> {
        Self::from_utf8(element.value.into()).ok()
    }

    fn write(&self, kind: u32, out: &mut Vec<u8>) {
        out.put_element(kind, self.as_bytes());
    }
}

/// A name stands alone, or inside an element of another type.
impl Field for Uri {
    fn read(element: Element<'_>) -> Option<Self> {
        let name = Element::parse_as(
            types::NAME,
            if element.kind == types::NAME { element.wire } else { element.value },
        );
        Some(Self(Name::parse(name.ok()?.value).ok()?.to_buf()))
    }

    fn write(&self, kind: u32, out: &mut Vec<u8>) {
        if kind == types::NAME {
            self.0.as_name().encode(out)
        } else {
            out.put_nested(kind, &self.0.as_name())
        }
    }
}

macro_rules! parameters {
    ($($field:ident: $type:ty = $kind:expr,)*) => {
        /// NFD's ControlParameters.
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[non_exhaustive]
        #[expect(missing_docs, reason = "they are the specification's fields")]
        pub struct Parameters {
            $(#[serde(default, skip_serializing_if = "Option::is_none")] pub $field: Option<$type>,)*
            /// Cairn's own. It has no place on the wire, so only local commands can set it.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub shaping: Option<Shaping>,
        }

        impl Parameters {
            pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
                let mut this = Self::default();
                for element in Elements::new(Element::parse_as(CONTROL_PARAMETERS, bytes).ok()?.value) {
                    let element = element.ok()?;
                    $(if element.kind == $kind && this.$field.is_none() {
                        this.$field = Some(Field::read(element)?);
                    })*
                }
                Some(this)
            }

            fn encode(&self) -> Vec<u8> {
                let mut value = Vec::new();
                $(self.$field.iter().for_each(|field| field.write($kind, &mut value));)*
                value
            }

            /// The type numbers of the fields that are set.
            pub(super) fn present(&self) -> Vec<u32> {
                [$(self.$field.as_ref().map(|_| $kind),)*].into_iter().flatten().collect()
            }
        }
    };
}

parameters! {
    name: Uri = types::NAME,
    face_id: u64 = FACE_ID,
    uri: String = URI,
    local_uri: String = LOCAL_URI,
    origin: u64 = ORIGIN,
    cost: u64 = COST,
    capacity: u64 = CAPACITY,
    count: u64 = COUNT,
    flags: u64 = FLAGS,
    mask: u64 = MASK,
    strategy: Uri = STRATEGY,
    expiration_period: u64 = EXPIRATION_PERIOD,
    persistency: u64 = PERSISTENCY,
    marking_interval: u64 = MARKING_INTERVAL,
    marking_threshold: u64 = MARKING_THRESHOLD,
    mtu: u64 = MTU,
}

impl Parameters {
    /// A flag's value, if the mask says that it is given.
    pub(super) fn flag(&self, bit: u64) -> Option<bool> {
        (self.mask? & bit != 0).then_some(self.flags? & bit != 0)
    }
}

/// NFD's ControlResponse.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Response {
    /// As in HTTP: 200 for success.
    pub code: u64,
    /// For people.
    pub text: String,
    /// What is now in force.
    pub body: Option<Box<Parameters>>,
}

impl Response {
    pub(crate) fn ok(body: Parameters) -> Self {
        Self { code: 200, text: "OK".into(), body: Some(body.into()) }
    }

    pub(crate) fn refusal(code: u64, text: impl ToString) -> Self {
        Self { code, text: text.to_string().chars().take(300).collect(), body: None }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let (mut value, mut wire) = (Vec::new(), Vec::new());
        value.put_number(STATUS_CODE, self.code);
        value.put_element(STATUS_TEXT, self.text.as_bytes());
        // python-ndn cannot read an answer without parameters, so a refusal has empty ones.
        value.put_element(
            CONTROL_PARAMETERS,
            &self.body.as_ref().map(|body| body.encode()).unwrap_or_default(),
        );
        wire.put_element(CONTROL_RESPONSE, &value);
        wire
    }
}
