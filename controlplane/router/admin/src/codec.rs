//! The commands of NFD's management protocol, and their answers.

use cairn_tables::Shaping;
use cairn_wire::tlv::{Element, Elements, Encode, Sink, types};
use cairn_wire::{Name, NameBuf, UriError};
use serde::{Deserialize, Serialize};

const CONTROL_RESPONSE: u32 = 101;
const STATUS_CODE: u32 = 102;
const STATUS_TEXT: u32 = 103;
const CONTROL_PARAMETERS: u32 = 104;
pub const FACE_ID: u32 = 105;
pub const COST: u32 = 106;
pub const STRATEGY: u32 = 107;
pub const FLAGS: u32 = 108;
pub const EXPIRATION_PERIOD: u32 = 109;
pub const ORIGIN: u32 = 111;
pub const MASK: u32 = 112;
pub const URI: u32 = 114;
pub const LOCAL_URI: u32 = 129;
pub const CAPACITY: u32 = 131;
pub const COUNT: u32 = 132;
pub const PERSISTENCY: u32 = 133;
pub const MARKING_INTERVAL: u32 = 135;
pub const MARKING_THRESHOLD: u32 = 136;
pub const MTU: u32 = 137;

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

pub trait Field: Sized {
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
        #[expect(missing_docs, reason = "they are the specification's fields")]
        pub struct Parameters {
            $(#[serde(default, skip_serializing_if = "Option::is_none")] pub $field: Option<$type>,)*
            /// Cairn's own. It has no place on the wire, so only local commands can set it.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub shaping: Option<Shaping>,
            /// Stands for the fields to come, and unlike the attribute allows
            /// `..Default::default()`.
            #[doc(hidden)]
            #[serde(skip)]
            pub non_exhaustive: (),
        }

        impl Parameters {
            #[doc(hidden)]
pub fn decode(bytes: &[u8]) -> Option<Self> {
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
            pub(crate) fn present(&self) -> Vec<u32> {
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
    /// The whole ControlParameters element, as in a command's name.
    #[doc(hidden)]
    pub fn to_element(&self) -> Vec<u8> {
        let mut wire = Vec::new();
        wire.put_element(CONTROL_PARAMETERS, &self.encode());
        wire
    }

    /// A flag's value, if the mask says that it is given.
    #[doc(hidden)]
    pub fn flag(&self, bit: u64) -> Option<bool> {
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
    #[doc(hidden)]
    pub fn ok(body: Parameters) -> Self {
        Self { code: 200, text: "OK".into(), body: Some(body.into()) }
    }

    #[doc(hidden)]
    pub fn refusal(code: u64, text: impl ToString) -> Self {
        Self { code, text: text.to_string().chars().take(300).collect(), body: None }
    }

    /// Reads the code and the text.
    #[doc(hidden)]
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut fields = Elements::new(Element::parse_as(CONTROL_RESPONSE, bytes).ok()?.value);
        let mut next = |kind| fields.next()?.ok().filter(|it| it.kind == kind);
        let code = next(STATUS_CODE)?.number().ok()?;
        Some(Self::refusal(code, String::from_utf8_lossy(next(STATUS_TEXT)?.value)))
    }

    #[doc(hidden)]
    pub fn with_body(self, body: Option<Box<Parameters>>) -> Self {
        Self { body, ..self }
    }

    #[doc(hidden)]
    pub fn encode(&self) -> Vec<u8> {
        let (mut value, mut wire) = (Vec::new(), Vec::new());
        value.put_number(STATUS_CODE, self.code);
        value.put_element(STATUS_TEXT, self.text.as_bytes());
        // python-ndn cannot read an answer without parameters, so a refusal has empty ones.
        value.extend(self.body.as_deref().unwrap_or(&Parameters::default()).to_element());
        wire.put_element(CONTROL_RESPONSE, &value);
        wire
    }
}
