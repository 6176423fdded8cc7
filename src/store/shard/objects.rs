//! Reading, writing and deleting an object's head.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::change::Change;
use super::content::Content;
use super::holds::OwnHold;
use super::{Shard, data_row};
use crate::digest::Checksum;
use crate::drive::Fault;
use crate::store::command::Task;
use crate::store::keys::{self, DataRow};
use crate::store::rows::{Inline, Layout, PartTable};
use crate::store::usage::Tally;
use crate::store::{Attributes, Head, ObjectChecksum, ObjectName, StoreError, Summary, Terms};

impl Shard {
    pub(super) async fn head(&self, name: &ObjectName) -> Result<Option<Head>, Fault> {
        self.row(&keys::head(name.bucket, &name.key)).await
    }

    /// Commits `change` with the object's new head, or its removal. The caller has begun a change of it.
    pub(super) async fn replace_head(
        &self,
        name: &ObjectName,
        head: Option<&Head>,
        terms: Terms,
        mut change: Change,
    ) -> Result<(), StoreError> {
        let key = keys::head(name.bucket, &name.key);
        let old: Option<Head> = self.row(&key).await?;
        match (head, &old) {
            (Some(_), Some(_)) if terms.must_not_overwrite => return Err(StoreError::MustNotOverwrite),
            (Some(head), _) => change.put(&key, head),
            (None, Some(_)) => change.batch.delete(&key),
            (None, None) => return Ok(()),
        }
        let size = |head: Option<&Head>| head.map_or(0, |head| head.summary.size);
        change.count(Tally::Objects, name.bucket, old.is_some().into(), head.is_some().into());
        change.count(Tally::ObjectBytes, name.bucket, size(old.as_ref()), size(head));
        if let Some(old) = old {
            change.retire(&old.segment);
        }
        Ok(self.commit(change).await?)
    }
}

#[derive(Serialize, Deserialize)]
pub struct GetHead(pub ObjectName);

impl Task for GetHead {
    type Output = Result<Head, StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.head(&self.0).await?.ok_or(StoreError::NoSuchKey)
    }
}

#[derive(Serialize, Deserialize)]
pub struct Open(pub ObjectName);

#[derive(Serialize, Deserialize)]
pub struct Opened {
    pub head: Head,
    pub inline: Option<Inline>,
    pub parts: PartTable,
    /// Whether the caller now holds the head's data.
    pub held: bool,
}

impl Task for Open {
    type Output = Result<Opened, StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let mut missed = None;
        loop {
            let head = shard.head(&self.0).await?.ok_or(StoreError::NoSuchKey)?;
            let data = head.segment.data;
            let mut opened = Opened { head, inline: None, parts: PartTable::default(), held: false };
            match opened.head.segment.layout {
                Layout::Empty => {}
                Layout::Inline if missed == Some(data) => {
                    opened.inline = Some(data_row(&shard.index, data, DataRow::Inline).await?)
                }
                Layout::Inline => {
                    opened.inline = shard.row(&DataRow::Inline.key(data)).await?;
                    // An inline row goes with its head, so the object was replaced between the two reads.
                    if opened.inline.is_none() {
                        missed = Some(data);
                        continue;
                    }
                }
                Layout::Direct(_) | Layout::Paged { .. } => opened.held = true,
                Layout::Parts => {
                    shard.hold(data);
                    let _meanwhile = OwnHold(shard, data);
                    opened.parts = data_row(&shard.index, data, DataRow::PartTable).await?;
                    shard.hold(data);
                    return Ok(Opened { held: true, ..opened });
                }
            }
            // Nothing was awaited since the head was current, so its space has not been freed.
            if opened.held {
                shard.hold(data);
            }
            return Ok(opened);
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Put {
    pub name: ObjectName,
    pub content: Content,
    pub attributes: Attributes,
    pub checksum: Option<Checksum>,
    pub terms: Terms,
}

impl Task for Put {
    type Output = Result<Summary, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let prepared = shard.prepare(self.content).await?;
        let _change = shard.begin_change(&self.name).await?;
        let head = Head {
            summary: prepared.summary(),
            attributes: self.attributes,
            checksum: self.checksum.map(|value| ObjectChecksum { value, composite: false }),
            segment: prepared.segment,
        };
        shard.replace_head(&self.name, Some(&head), self.terms, prepared.change).await?;
        Ok(head.summary)
    }
}

#[derive(Serialize, Deserialize)]
pub struct Delete(pub ObjectName);

impl Task for Delete {
    type Output = Result<(), StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let _change = shard.begin_change(&self.0).await?;
        shard.replace_head(&self.0, None, Terms::default(), Change::default()).await
    }
}
