//! Records how the latest uploads and downloads ended, which the page can't always see for itself.
//!
//! A browser tells the page nothing about a download. And when the browser aborts an upload, or the
//! connection breaks, the node may already have the whole body, and then stores it.

use std::cell::RefCell;
use std::collections::{HashSet, VecDeque};
use std::fmt;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::cipher;

/// How many results are kept. The page asks for a result within a second or two, so this is ample.
const MAX_ENDED: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct TransferId([u8; 16]);

impl TransferId {
    pub fn random() -> Self {
        Self(cipher::random())
    }
}

impl TryFrom<String> for TransferId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        hex::decode_to_array(text).map(Self).map_err(|_| "A transfer's id has 32 hexadecimal digits.".into())
    }
}

impl fmt::Display for TransferId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&hex::encode(self.0))
    }
}

#[derive(Default)]
pub struct Transfers {
    /// Needs no limit of its own, since each running transfer has a connection and those are limited.
    running: RefCell<HashSet<TransferId>>,
    ended: RefCell<VecDeque<(TransferId, Result<(), String>)>>,
}

impl Transfers {
    fn result(&self, id: &TransferId) -> Option<Result<(), String>> {
        self.ended.borrow().iter().find(|(known, _)| known == id).map(|(_, result)| result.clone())
    }

    /// Marks a transfer as running. Returns false if its id has already been used.
    pub fn begin(&self, id: TransferId) -> bool {
        self.result(&id).is_none() && self.running.borrow_mut().insert(id)
    }

    pub fn end(&self, id: TransferId, result: Result<(), String>) {
        self.running.borrow_mut().remove(&id);
        let mut ended = self.ended.borrow_mut();
        if ended.len() == MAX_ENDED {
            ended.pop_front();
        }
        ended.push_back((id, result));
    }

    /// Makes sure that a transfer that hasn't begun never does, since its request may still be on its way. A
    /// running transfer is left to end with its connection. Returns the transfer's state.
    pub fn cancel(&self, id: TransferId) -> Value {
        if self.begin(id) {
            self.end(id, Err("It did not reach the node.".into()));
        }
        self.state_json(&id)
    }

    pub fn state_json(&self, id: &TransferId) -> Value {
        match self.result(id) {
            Some(Ok(())) => json!({"state": "done"}),
            Some(Err(cause)) => json!({"state": "failed", "cause": cause}),
            None if self.running.borrow().contains(id) => json!({"state": "running"}),
            None => json!({"state": "unknown"}),
        }
    }
}
