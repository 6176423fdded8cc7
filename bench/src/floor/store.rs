//! The floor's storage: one file that only grows, with flushes shared between requests.

use std::cell::{Cell, RefCell};
use std::io;
use std::path::Path;
use std::rc::Rc;

use foldhash::HashMap;
use rustix::fs::{FallocateFlags, Mode, OFlags, fallocate, open};

use crate::runtime::{ALIGNMENT, Buffer, Direction, File, SharedBuffer, oneshot, spawn};

/// The file is extended by this much at a time. If it grew with each write, each flush would also have to
/// commit its size.
const GROWTH: u64 = 256 << 20;

#[derive(Clone, Copy)]
pub struct Extent {
    pub offset: u64,
    pub len: usize,
}

pub enum Content {
    Written(Extent),
    /// To be written in one piece with the others of its batch.
    Small(Vec<u8>),
}

struct Commit {
    path: String,
    content: Content,
    done: oneshot::Sender<()>,
}

pub struct Store {
    pub file: File,
    pub extents: RefCell<HashMap<String, Extent>>,
    used: Cell<u64>,
    allocated: Cell<u64>,
    waiting: RefCell<Vec<Commit>>,
    flushing: Cell<bool>,
}

impl Store {
    pub fn create(path: &Path) -> io::Result<Self> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::DIRECT;
        let file = File::new(open(path, flags, Mode::RUSR | Mode::WUSR)?);
        let (extents, used, allocated, waiting, flushing) = Default::default();
        Ok(Self { file, extents, used, allocated, waiting, flushing })
    }

    pub fn reserve(&self, len: usize) -> io::Result<Extent> {
        let offset = self.used.replace(self.used.get() + len.next_multiple_of(ALIGNMENT) as u64);
        while self.allocated.get() < self.used.get() {
            fallocate(&self.file, FallocateFlags::empty(), self.allocated.get(), GROWTH)?;
            self.allocated.set(self.allocated.get() + GROWTH);
        }
        Ok(Extent { offset, len })
    }

    /// Resolves once the content is durable. Commits that arrive during a flush share the next.
    pub async fn commit(self: &Rc<Self>, path: String, content: Content) {
        let (done, flushed) = oneshot::channel();
        self.waiting.borrow_mut().push(Commit { path, content, done });
        if !self.flushing.replace(true) {
            let store = self.clone();
            spawn(async move {
                while !store.waiting.borrow().is_empty() {
                    store.flush(store.waiting.take()).await.expect("the floor's drive works");
                }
                store.flushing.set(false);
            });
        }
        flushed.await;
    }

    async fn flush(&self, batch: Vec<Commit>) -> io::Result<()> {
        let small_len = |commit: &Commit| match &commit.content {
            Content::Small(bytes) => bytes.len().next_multiple_of(ALIGNMENT),
            Content::Written(_) => 0,
        };
        let region = self.reserve(batch.iter().map(small_len).sum())?;
        let mut buffer = Buffer::new(region.len);
        let place = |commit: &Commit| match &commit.content {
            Content::Written(extent) => *extent,
            Content::Small(bytes) => {
                let offset = region.offset + buffer.len() as u64;
                buffer.extend_from_slice(bytes);
                buffer.pad();
                Extent { offset, len: bytes.len() }
            }
        };
        let extents: Vec<_> = batch.iter().map(place).collect();
        let whole = 0..buffer.len();
        self.file.transfer(Direction::Write, region.offset, &SharedBuffer::new(buffer), whole).await?;
        self.file.sync_data().await?;
        for (commit, extent) in batch.into_iter().zip(extents) {
            self.extents.borrow_mut().insert(commit.path, extent);
            commit.done.send(());
        }
        Ok(())
    }
}
