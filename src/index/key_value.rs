//! The index's keys, which are byte strings in lexicographic order, and the values that a lookup returns.

use std::ops::{Deref, Range};
use std::rc::Rc;

/// A bound that sorts after every key. No key may begin with this byte.
pub const END: &[u8] = &[0xff];

/// No key of a user of the index sorts before this. The keys that do are those of the space map.
pub const FIRST_USER_KEY: &[u8] = &[1];

/// The smallest key that sorts after all keys that begin with `prefix`, or [`END`] if there is none.
pub fn after_prefix(prefix: &[u8]) -> Vec<u8> {
    match prefix.iter().rposition(|&byte| byte != 0xff) {
        Some(last) => [&prefix[..last], &[prefix[last] + 1]].concat(),
        None => END.to_vec(),
    }
}

/// The smallest key that sorts after `key`.
pub fn after_key(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

/// A row's value. It shares the bytes of the memtable entry or table block that has it, to save a copy.
#[derive(Clone)]
pub struct Value {
    pub(super) bytes: Rc<[u8]>,
    pub(super) range: Range<usize>,
}

impl Deref for Value {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.range.clone()]
    }
}

/// What a memtable or a table holds for a key. `None` is a tombstone, which hides the key's older values.
pub type ValueOrTombstone = Option<Value>;
