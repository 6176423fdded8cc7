//! Memory for the strings that are made while one row is evaluated.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use bumpalo::Bump;

use super::limits::LONGEST_RECORD;
use super::session::{Claim, Session};
use super::{Code, Result};

/// Of the text that the functions make for one row.
const MOST_SCRATCH: usize = 16 << 20;

/// Holds the text that is made for one row.
pub struct Scratch {
    pub session: Arc<Session>,
    texts: Bump,
    kept: Cell<usize>,
    memory: RefCell<Claim>,
}

impl Scratch {
    pub fn new(session: &Arc<Session>) -> Result<Self> {
        let memory = RefCell::new(session.claim(0)?);
        Ok(Self { session: session.clone(), texts: Bump::new(), kept: Cell::new(0), memory })
    }

    #[inline]
    pub fn clear(&mut self) {
        if self.kept.take() > 0 {
            self.texts.reset();
        }
    }

    #[inline]
    pub fn cleared(&mut self) -> &Self {
        self.clear();
        self
    }

    pub fn keep(&self, text: &str) -> Result<&str> {
        let total = self.kept.get() + text.len();
        if text.len() > LONGEST_RECORD || total > MOST_SCRATCH {
            return Err(Code::OverMaxRecordSize
                .because("The expression makes a string above 1 MiB, or 16 MiB in all"));
        }
        self.memory.borrow_mut().grow_to(total.max(self.texts.allocated_bytes()))?;
        self.kept.set(total);
        Ok(self.texts.alloc_str(text))
    }

    /// `write` gives UTF-8.
    pub fn print(&self, write: impl FnOnce(&mut Vec<u8>)) -> Result<&str> {
        let mut bytes = Vec::new();
        write(&mut bytes);
        self.keep(&String::from_utf8_lossy(&bytes))
    }
}
