//! The names of a trace's objects, of which there may be a hundred million.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

/// An object's NDN name. Most traces have numbers, and `/7` is kept as one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Key<'a> {
    Number(u64),
    Name(&'a str),
}

impl<'a> Key<'a> {
    /// `007` is no number, since it is another key than `7`.
    #[inline]
    pub fn number(text: &str) -> Option<u64> {
        text.parse().ok().filter(|_| text == "0" || !text.starts_with(['0', '+']))
    }

    pub fn of_name(name: &'a str) -> Self {
        name.strip_prefix('/').and_then(Self::number).map_or(Self::Name(name), Self::Number)
    }

    pub fn to_name(self) -> String {
        match self {
            Self::Number(number) => format!("/{number}"),
            Self::Name(name) => name.into(),
        }
    }
}

/// A number if `len` is 0, and otherwise a place in the text. The table has whole copies, so that a
/// number is found with one read of memory.
#[derive(Clone, Copy, Debug)]
struct Entry {
    value: u64,
    len: u32,
    index: u32,
}

impl Entry {
    #[inline]
    fn key(self, text: &str) -> Key<'_> {
        match self.len {
            0 => Key::Number(self.value),
            len => Key::Name(&text[self.value as usize..][..len as usize]),
        }
    }
}

/// Numbers names in the order in which they come.
#[derive(Debug, Default)]
pub(crate) struct Names {
    table: HashTable<Entry>,
    entries: Vec<Entry>,
    text: String,
    hasher: DefaultHashBuilder,
}

#[inline]
fn hash(hasher: &DefaultHashBuilder, key: Key<'_>) -> u64 {
    match key {
        Key::Number(number) => hasher.hash_one(number),
        Key::Name(name) => hasher.hash_one(name),
    }
}

impl Names {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, index: usize) -> Key<'_> {
        self.entries[index].key(&self.text)
    }

    #[inline(always)]
    pub fn find(&self, key: Key<'_>) -> Option<u32> {
        let hash = hash(&self.hasher, key);
        let found = match key {
            Key::Number(number) => self.table.find(hash, |it| (it.value, it.len) == (number, 0)),
            Key::Name(_) => self.table.find(hash, |it| it.key(&self.text) == key),
        };
        Some(found?.index)
    }

    /// The key is a new one.
    pub fn add(&mut self, key: Key<'_>) -> u32 {
        let Self { table, entries, text, hasher } = self;
        let (value, len) = match key {
            Key::Number(number) => (number, 0),
            Key::Name(name) => {
                text.push_str(name);
                ((text.len() - name.len()) as u64, name.len() as u32)
            }
        };
        let entry = Entry { value, len, index: entries.len() as u32 };
        table.insert_unique(hash(hasher, key), entry, |it| hash(hasher, it.key(text)));
        entries.push(entry);
        entry.index
    }
}
