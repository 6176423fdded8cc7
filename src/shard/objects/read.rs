//! The commands of a GET or a HEAD: find a version, pin its data, and fetch the rows that say where its bytes
//! are.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::lookup::{VersionRef, find_head};
use crate::device::Fault;
use crate::schema::keys::DataRow;
use crate::schema::{DataId, Head, Layout, Page, Part, PartTable, SmallBody};
use crate::shard::error::StoreError;
use crate::shard::shard::{Shard, ShardCommand, data_row};

/// Finds a version's head, without pinning its data.
#[derive(Serialize, Deserialize)]
pub struct GetHead(pub VersionRef);

impl ShardCommand for GetHead {
    type Output = Result<Box<Head>, StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        find_head(shard, &self.0).await
    }
}

/// Finds a version and pins its data in one step, so that the data can be read even if the version is then
/// deleted.
#[derive(Serialize, Deserialize)]
pub struct Open(pub VersionRef);

#[derive(Serialize, Deserialize)]
pub struct Opened {
    pub head: Box<Head>,
    /// The body, if it is kept in the index. It then needs no pin.
    pub inline: Option<SmallBody>,
    pub parts: PartTable,
    /// Whether the head's data is now pinned for the caller, who must send an [`Unpin`].
    pub is_pinned: bool,
}

impl ShardCommand for Open {
    type Output = Result<Opened, StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let mut missed = None;
        loop {
            let head = find_head(shard, &self.0).await?;
            let data = head.segment.data;
            let mut opened = Opened { head, inline: None, parts: PartTable::default(), is_pinned: false };
            match opened.head.segment.layout {
                Layout::Empty => {}
                Layout::Inline if missed == Some(data) => {
                    opened.inline = Some(data_row(&shard.index, data, DataRow::Inline).await?)
                }
                Layout::Inline => {
                    opened.inline = shard.get(&DataRow::Inline.key(data)).await?;
                    // An inline row is deleted together with its head, so the object was replaced between the
                    // two reads. Try again.
                    if opened.inline.is_none() {
                        missed = Some(data);
                        continue;
                    }
                }
                Layout::Direct(_) | Layout::Paged { .. } => opened.is_pinned = true,
                Layout::Parts => {
                    // A pin of its own, which also ends if the read fails.
                    let _pin = shard.pin_guard(data);
                    opened.parts = data_row(&shard.index, data, DataRow::PartTable).await?;
                    shard.pin(data);
                    return Ok(Opened { is_pinned: true, ..opened });
                }
            }
            // Nothing has been awaited since the head was read, so its space has not been freed.
            if opened.is_pinned {
                shard.pin(data);
            }
            return Ok(opened);
        }
    }
}

/// Reads one page of the chunks of a body that the caller has pinned.
#[derive(Serialize, Deserialize)]
pub struct GetPage {
    pub data: DataId,
    pub number: u32,
}

impl ShardCommand for GetPage {
    type Output = Result<Page, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        data_row(&shard.index, self.data, DataRow::Page(self.number)).await
    }
}

/// Reads the inline body of a part of an object that the caller has pinned.
#[derive(Serialize, Deserialize)]
pub struct GetInline(pub DataId);

impl ShardCommand for GetInline {
    type Output = Result<SmallBody, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        data_row(&shard.index, self.0, DataRow::Inline).await
    }
}

/// Reads some parts of a multipart object that the caller has pinned.
#[derive(Serialize, Deserialize)]
pub struct GetParts {
    pub data: DataId,
    pub numbers: Vec<u16>,
}

impl ShardCommand for GetParts {
    type Output = Result<Vec<Part>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let mut parts = Vec::new();
        for number in self.numbers {
            parts.push(data_row(&shard.index, self.data, DataRow::Part(number)).await?);
        }
        Ok(parts)
    }
}

/// Ends one pin on each of the data ids.
#[derive(Serialize, Deserialize)]
pub struct Unpin(pub Vec<DataId>);

impl ShardCommand for Unpin {
    type Output = ();

    async fn run(self, shard: &Rc<Shard>) {
        self.0.into_iter().for_each(|data| shard.unpin(data));
    }
}
