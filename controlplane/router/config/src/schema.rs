//! Reading a trust schema in the format of ndn-cxx's validator.

use std::path::Path;

use cairn_input::InputError;
use cairn_trust::Certificate;
use cairn_trust::schema::{Checker, KeyTest, NameTest, Relation, Rule, Schema};
use cairn_trust::{Extraction, NamePattern};
use toml::Spanned;

use crate::info::{self, Entry};
use crate::reader::{Reader, Result, read_certificate};

/// A trust schema, with the text that it was read from.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct TrustSchema {
    pub text: String,
    pub schema: Schema,
}

/// A key, with all that is inside it.
#[derive(Clone, Copy)]
struct Section<'a> {
    path: &'a Path,
    own: &'a Entry,
    inside: &'a [Entry],
}

fn sections<'a>(path: &'a Path, mut entries: &'a [Entry]) -> impl Iterator<Item = Section<'a>> {
    std::iter::from_fn(move || {
        let ((own, rest), inside) = (entries.split_first()?, entries[0].inside.unwrap_or(0));
        entries = &rest[inside..];
        Some(Section { path, own, inside: &rest[..inside] })
    })
}

impl<'a> Section<'a> {
    fn fault(self, why: impl ToString) -> InputError {
        InputError::new(self.path, Some(self.own.line), why.to_string())
    }

    fn is(self, key: &str) -> bool {
        self.own.key.eq_ignore_ascii_case(key)
    }

    fn all(self, key: &str) -> impl Iterator<Item = Self> {
        sections(self.path, self.inside).filter(move |it| it.is(key))
    }

    fn find(self, key: &str) -> Result<Option<Self>> {
        let twice = self.all(key).nth(1);
        twice.map_or(Ok(self.all(key).next()), |it| {
            Err(it.fault(format!("`{key}` is given twice; keep one")))
        })
    }

    fn get(self, key: &str) -> Result<Self> {
        self.find(key)?
            .ok_or_else(|| self.fault(format!("this `{}` needs a `{key}`", self.own.key)))
    }

    /// A key that went unread could leave a rule wider than it was meant.
    fn only(self, keys: &[&str]) -> Result<Self> {
        let stranger =
            sections(self.path, self.inside).find(|it| !keys.iter().any(|key| it.is(key)));
        stranger.map_or(Ok(self), |it| {
            Err(it.fault(format!(
                "`{}` has no place in this `{}`, which takes {}",
                it.own.key,
                self.own.key,
                keys.join(", ")
            )))
        })
    }

    fn one_of<T: Copy>(self, choices: &[(&str, T)]) -> Result<T> {
        let chosen = choices.iter().find(|it| it.0.eq_ignore_ascii_case(&self.own.value));
        chosen.map(|it| it.1).ok_or_else(|| {
            let words = Vec::from_iter(choices.iter().map(|it| it.0)).join(" or ");
            self.fault(format!("`{}` must be {words}, not `{}`", self.own.key, self.own.value))
        })
    }

    fn parse<T: std::str::FromStr<Err: ToString>>(self) -> Result<T> {
        self.own.value.parse().map_err(|why: T::Err| self.fault(why))
    }

    fn relation(self) -> Result<Relation> {
        self.one_of(&[
            ("equal", Relation::Equal),
            ("is-prefix-of", Relation::IsPrefixOf),
            ("is-strict-prefix-of", Relation::IsStrictPrefixOf),
        ])
    }

    fn name_test(self) -> Result<NameTest> {
        self.get("type")?.one_of(&[("name", ())])?;
        if let Some(regex) = self.find("regex")? {
            return self.only(&["type", "regex"]).and(regex.parse().map(NameTest::Regex));
        }
        self.only(&["type", "name", "relation"])?;
        Ok(NameTest::Related(self.get("name")?.parse()?, self.get("relation")?.relation()?))
    }

    fn extraction(self, [regex, template]: [&str; 2]) -> Result<Extraction> {
        let (pattern, template) = (self.get(regex)?.parse::<NamePattern>()?, self.get(template)?);
        pattern.with_template(&template.own.value).map_err(|why| template.fault(why))
    }

    fn key_test(self) -> Result<KeyTest> {
        let Some(it) = self.find("hyper-relation")? else {
            return self.name_test().map(KeyTest::Name);
        };
        self.only(&["type", "hyper-relation"])?.get("type")?.one_of(&[("name", ())])?;
        it.only(&["k-regex", "k-expand", "h-relation", "p-regex", "p-expand"])?;
        Ok(KeyTest::HyperRelation {
            key: it.extraction(["k-regex", "k-expand"])?,
            relation: it.get("h-relation")?.relation()?,
            packet: it.extraction(["p-regex", "p-expand"])?,
        })
    }

    fn checker(self) -> Result<Checker> {
        let [digest, rsa, ecdsa, ed25519] = [0, 1, 3, 5];
        let types = [
            ("sha256", digest),
            ("rsa-sha256", rsa),
            ("ecdsa-sha256", ecdsa),
            ("ed25519", ed25519),
        ];
        let signature_type = self.find("sig-type")?.map_or(Ok(ecdsa), |it| it.one_of(&types))?;
        let key = if self.get("type")?.one_of(&[("customized", false), ("hierarchical", true)])? {
            self.only(&["type", "sig-type"])?;
            let first_group = |regex: &str| regex.parse::<NamePattern>()?.with_template("\\1");
            let [key, packet] = ["^(<>*)<KEY><>{1,3}$", "^(<>*)$"]
                .map(|it| first_group(it).map_err(|why| self.fault(why)));
            KeyTest::HyperRelation { key: key?, relation: Relation::IsPrefixOf, packet: packet? }
        } else {
            match self.only(&["type", "sig-type", "key-locator"])?.find("key-locator")? {
                None if signature_type == digest => KeyTest::Any,
                _ => self.get("key-locator")?.key_test()?,
            }
        };
        Ok(Checker { signature_type, key })
    }

    fn rule(self) -> Result<Rule> {
        self.only(&["id", "for", "filter", "checker"])?;
        self.all("checker").next().map_or_else(|| self.get("checker"), Ok)?;
        Ok(Rule {
            is_for_data: self.get("for")?.one_of(&[("data", true), ("interest", false)])?,
            filters: self.all("filter").map(Self::name_test).collect::<Result<_>>()?,
            checkers: self.all("checker").map(Self::checker).collect::<Result<_>>()?,
        })
    }

    /// The key that says where a trust anchor's certificates are. `None` for the type `any`.
    fn source(self) -> Result<Option<Self>> {
        let types = [
            ("any", None),
            ("file", Some("file-name")),
            ("base64", Some("base64-string")),
            ("dir", Some("dir")),
        ];
        let key = self.get("type")?.one_of(&types)?;
        key.map(|key| self.only(&["type", key, "refresh"])?.get(key)).transpose()
    }

    fn certificates(self) -> Result<Vec<Certificate>> {
        if self.is("base64-string") {
            return Ok(vec![
                Certificate::from_file(self.own.value.as_bytes()).map_err(|why| self.fault(why))?,
            ]);
        }
        // A pipe would hold up the supervisor in a reload.
        let place = self.path.with_file_name("").join(&self.own.value);
        let fault =
            |why: &dyn ToString| self.fault(format!("{}: {}", place.display(), why.to_string()));
        if self.is("file-name") {
            place.is_file().then_some(()).ok_or_else(|| fault(&"there is no such file"))?;
            return Ok(vec![read_certificate(&place).map_err(|why| self.fault(why))?]);
        }
        let files =
            std::fs::read_dir(&place).map_err(|why| fault(&why))?.flatten().map(|it| it.path());
        Ok(files.filter(|it| it.is_file()).flat_map(|it| read_certificate(&it)).collect())
    }
}

impl TrustSchema {
    /// Files are found from the folder of `path`. With `anchors`, none is read.
    pub fn parse(path: &Path, text: String, anchors: Option<Vec<Certificate>>) -> Result<Self> {
        let (entries, mut schema, mut has_anchor) =
            (info::read(path, &text)?, Schema::default(), false);
        for section in sections(path, &entries) {
            if section.is("rule") {
                schema.rules.push(section.rule()?);
                continue;
            }
            if !section.is("trust-anchor") {
                return Err(
                    section.fault("a trust schema has only the sections `rule` and `trust-anchor`")
                );
            }
            has_anchor = true;
            match section.source()? {
                None => schema.takes_all = true,
                Some(source) if anchors.is_none() => schema.anchors.extend(source.certificates()?),
                Some(_) => {}
            }
        }
        if !has_anchor && schema.rules.is_empty() {
            return Err(InputError::new(
                path,
                None,
                "this trust schema is empty; add a `trust-anchor`",
            ));
        }
        schema.anchors.extend(anchors.into_iter().flatten());
        Ok(Self { text, schema })
    }
}

/// The value is the schema itself if it has a brace, and otherwise its file.
pub(crate) fn trust_schema(read: &Reader<'_>, key: &Spanned<String>) -> Result<TrustSchema> {
    if key.get_ref().contains('{') {
        return TrustSchema::parse(read.0.path(), key.get_ref().clone(), None).map_err(|error| {
            let place = error
                .line()
                .map_or(String::new(), |line| format!("in line {line} of this schema, "));
            read.error(key, format!("{place}{}", error.message()))
        });
    }
    let path = read.file(&Spanned::new(key.span(), key.get_ref().into()))?;
    let schema =
        cairn_input::read_text(&path).and_then(|text| TrustSchema::parse(&path, text, None));
    schema.map_err(|error| read.error(key, error.to_string()))
}
