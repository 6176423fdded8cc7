//! The tags of an object, of a bucket, or in the filter of a lifecycle, replication or placement rule.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

const MAX_KEY_CHARS: usize = 128;
const MAX_VALUE_CHARS: usize = 256;

/// A set of tags that is valid by S3's rules, in order of key.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tags(BTreeMap<String, String>);

impl Tags {
    pub const MAX_PER_OBJECT: usize = 10;
    pub const MAX_PER_BUCKET: usize = 50;

    /// Validates `pairs`, of which there may be at most `max_tags`. The error says which rule they break.
    pub fn new(pairs: impl IntoIterator<Item = (String, String)>, max_tags: usize) -> Result<Self, String> {
        // XML can't represent these characters, so such a tag could never be read back.
        let is_unprintable = |character| matches!(character, '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}');
        let mut tags = BTreeMap::new();
        for (key, value) in pairs {
            if tags.len() == max_tags {
                return Err(format!("there can be at most {max_tags} tags"));
            } else if !(1..=MAX_KEY_CHARS).contains(&key.chars().count()) {
                return Err(format!("a tag's key must have from 1 to {MAX_KEY_CHARS} characters"));
            } else if value.chars().count() > MAX_VALUE_CHARS {
                return Err(format!("the value of {key:?} has more than {MAX_VALUE_CHARS} characters"));
            } else if key.contains(is_unprintable) || value.contains(is_unprintable) {
                return Err(format!("the tag {key:?} holds a control character"));
            } else if tags.contains_key(&key) {
                return Err(format!("the key {key:?} is given twice"));
            }
            tags.insert(key, value);
        }
        Ok(Self(tags))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (&key[..], &value[..]))
    }

    pub fn contains_all(&self, wanted: &Self) -> bool {
        wanted.iter().all(|(key, value)| self.get(key) == Some(value))
    }
}
