//! Memory for the strings that are made while one row is evaluated.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use bumpalo::Bump;

use super::limits::MAX_RECORD_BYTES;
use super::session::{Reservation, Session};
use super::{Code, Result};

/// The most text that may be made for one row, over all its strings.
const MAX_SCRATCH_BYTES: usize = 16 << 20;

/// Owns the strings that are made for one row, such as the result of `UPPER`, so that values can borrow them.
/// It is cleared for each row.
pub struct Scratch {
    pub session: Arc<Session>,
    strings: Bump,
    stored_bytes: Cell<usize>,
    memory: RefCell<Reservation>,
}

impl Scratch {
    pub fn new(session: &Arc<Session>) -> Result<Self> {
        let memory = RefCell::new(session.reserve(0)?);
        Ok(Self { session: session.clone(), strings: Bump::new(), stored_bytes: Cell::new(0), memory })
    }

    #[inline]
    pub fn clear(&mut self) {
        if self.stored_bytes.take() > 0 {
            self.strings.reset();
        }
    }

    #[inline]
    pub fn cleared(&mut self) -> &Self {
        self.clear();
        self
    }

    /// Copies `text` in. It fails if the text exceeds a limit, or the query can't get the memory.
    pub fn store(&self, text: &str) -> Result<&str> {
        let total = self.stored_bytes.get() + text.len();
        if text.len() > MAX_RECORD_BYTES || total > MAX_SCRATCH_BYTES {
            return Err(Code::OverMaxRecordSize
                .because("The expression makes a string above 1 MiB, or 16 MiB in all"));
        }
        self.memory.borrow_mut().grow_to(total.max(self.strings.allocated_bytes()))?;
        self.stored_bytes.set(total);
        Ok(self.strings.alloc_str(text))
    }

    /// Stores the text that `write` produces, which must be UTF-8.
    pub fn store_with(&self, write: impl FnOnce(&mut Vec<u8>)) -> Result<&str> {
        let mut bytes = Vec::new();
        write(&mut bytes);
        self.store(&String::from_utf8_lossy(&bytes))
    }
}
