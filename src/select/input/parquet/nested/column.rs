//! Reads a column inside a list or a map, which can have any number of entries for each row.
//!
//! The crate is told that the column is flat, and the repetition levels are decoded separately. A batch then
//! has a fixed number of entries, and takes the same memory however long the lists are.

use std::sync::{Arc, mpsc};

use parquet::file::metadata::ColumnChunkMetaData;

use crate::select::Result;
use crate::select::input::parquet::column::ColumnBatch;
use crate::select::input::parquet::encoding::levels::RepetitionLevels;
use crate::select::input::parquet::error::malformed;
use crate::select::input::parquet::logical_type::LogicalType;
use crate::select::input::parquet::pages::{ChunkPages, ROWS_PER_BATCH};
use crate::select::scratch::Scratch;
use crate::select::session::Session;
use crate::select::value::Value;

/// A cursor over a column's entries. An entry is a value, a null, or an empty list.
pub struct RepeatedColumn {
    column: ColumnBatch,
    /// The repetition levels of the pages after `page` that `column` has already read.
    pages: mpsc::Receiver<RepetitionLevels>,
    page: RepetitionLevels,
    /// The repetition level of each entry of the batch.
    repetitions: Vec<u8>,
    position: usize,
    /// How many entries follow the batch.
    unread: u64,
}

impl RepeatedColumn {
    pub fn open(
        session: &Arc<Session>,
        chunk: &ColumnChunkMetaData,
        logical_type: LogicalType,
        read_ahead: usize,
    ) -> Result<Self> {
        let (sender, pages) = mpsc::channel();
        let reader = ChunkPages::new(session, chunk, read_ahead)?.sending_repetitions_to(sender);
        let mut column = Self {
            column: ColumnBatch::open(session, chunk, logical_type, reader)?,
            pages,
            page: RepetitionLevels::default(),
            repetitions: Vec::new(),
            position: 0,
            unread: chunk.num_values().try_into().unwrap_or(0),
        };
        column.load().map(|()| column)
    }

    fn load(&mut self) -> Result<()> {
        let count = self.unread.min(ROWS_PER_BATCH as u64) as usize;
        self.column.load(count)?;
        self.repetitions.clear();
        while self.repetitions.len() < count {
            if self.page.is_empty() {
                self.page = self.pages.try_recv().expect("each page that the column has read was sent");
            }
            let read = self.page.read(&mut self.repetitions, count);
            read.ok_or_else(|| malformed("a page has too few repetition levels"))?;
        }
        (self.position, self.unread) = (0, self.unread - count as u64);
        Ok(())
    }

    /// The current entry's repetition level, or `None` after the last entry.
    pub fn repetition_level(&self) -> Option<u8> {
        self.repetitions.get(self.position).copied()
    }

    /// The current entry's definition level.
    pub fn definition_level(&self) -> i16 {
        self.column.definition_level(self.position)
    }

    /// The current entry's value. There must be a current entry.
    pub fn value<'a>(&'a self, scratch: &'a Scratch) -> Result<Value<'a>> {
        self.column.value(self.position, scratch)
    }

    /// Moves to the next entry. There must be a current entry.
    pub fn advance(&mut self, session: &Session) -> Result<()> {
        self.position += 1;
        if self.position < self.repetitions.len() {
            Ok(())
        } else {
            session.check_cancelled().and_then(|()| self.load())
        }
    }

    /// Fails unless there is an entry, and it has this repetition level.
    pub fn expect_repetition(&self, repetition: u8) -> Result<()> {
        match self.repetition_level() == Some(repetition) {
            true => Ok(()),
            false => Err(malformed("a list's columns disagree with each other or with the number of rows")),
        }
    }

    pub fn skip_row(&mut self, session: &Session) -> Result<()> {
        self.expect_repetition(0)?;
        self.advance(session)?;
        while self.repetition_level().is_some_and(|repetition| repetition > 0) {
            self.advance(session)?;
        }
        Ok(())
    }
}
