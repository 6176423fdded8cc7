//! Verifies one shard of a stopped node, without changing it. It checks every row and every block, that the
//! counters are right, and that each sector that is marked as used belongs to exactly one object.

use serde::de::DeserializeOwned;

use super::shard::data_row;
use crate::array::Drives;
use crate::catalog::{BucketId, Catalog};
use crate::chunk::ColumnReader;
use crate::device::Fault;
use crate::index::{Counters, Index, after_prefix, row};
use crate::runtime::join_all;
use crate::schema::keys::{self, DataRow};
use crate::schema::{
    BLOCK, BucketCounter, Chunk, DataId, Head, Layout, ObjectName, Page, Part, PartTable, QueueEntry,
    RemoteCounter, RemoteFailure, RetryState, Segment, SequenceNumber, SmallBody, StoredVersion,
    TieringStage, Upload, Version,
};
use crate::space::SpaceMap;

/// What a check reports as it goes.
pub enum Event {
    /// This many more bytes of objects have been read.
    Verified(u64),
    /// One more object has been looked at.
    Object,
    Damage {
        what: String,
        fault: Fault,
    },
}

struct Checker<'a, Report> {
    index: &'a Index,
    drives: &'a Drives,
    report: Report,
    /// The space of all chunks seen so far. This and the counts below are compared with the index's own at
    /// the end.
    owned: SpaceMap,
    data_rows: u64,
    aliases: u64,
    tiered_chunks: u64,
    /// The object to which the last history row belonged.
    last_key: Option<ObjectName>,
    counters: Counters,
    /// Whether every row could be read. If not, the totals are incomplete and can't be compared.
    complete: bool,
}

/// Checks the shard whose index is given, and calls `report` with progress and with any damage. `name` is how
/// the reports refer to the shard itself.
pub async fn check_shard(
    name: &str,
    index: &Index,
    drives: &Drives,
    catalog: &Catalog,
    report: impl FnMut(Event),
) {
    let mut checker = Checker {
        index,
        drives,
        report,
        owned: SpaceMap::default(),
        data_rows: 0,
        aliases: 0,
        tiered_chunks: 0,
        last_key: None,
        counters: Counters::default(),
        complete: true,
    };
    for kind in [keys::HEADS, keys::MARKERS, keys::HISTORY, keys::UPLOADS, keys::GARBAGE] {
        if let Err(fault) = checker.check_owners(kind, catalog).await {
            checker.complete = false;
            checker.damage(name, fault);
        }
    }
    if let Err(fault) = checker.count_outbox_rows().await {
        checker.complete = false;
        checker.damage(name, fault);
    }
    if let Err(fault) = checker.check_totals().await.and(index.verify().await) {
        checker.damage(name, fault);
    } else if let Some(fault) = index.verify_copies(async || {}).await.pop() {
        checker.damage(name, fault);
    }
}

fn describe(catalog: &Catalog, ObjectName { bucket, key }: ObjectName) -> String {
    match catalog.snapshot().buckets().find(|known| known.id == bucket) {
        Some(bucket) => format!("{:?}", format!("{}/{key}", bucket.name)),
        None => format!("{key:?} of deleted bucket {}", bucket.0),
    }
}

/// Describes, for the operator, the version, upload or garbage that a row stands for.
fn describe_owner(catalog: &Catalog, kind: &[u8], key: &[u8], value: &[u8]) -> Result<String, Fault> {
    let object = || keys::object_of(key).map(|name| describe(catalog, name));
    Ok(match kind {
        keys::HEADS | keys::MARKERS => format!("object {}", object()?),
        keys::HISTORY => {
            let id = row::decode::<StoredVersion>(value).map(|stored| stored.version().id.to_string());
            format!("object {}, version {}", object()?, id.as_deref().unwrap_or("unknown"))
        }
        keys::UPLOADS => format!("an upload of {}", object()?),
        _ => "data that is waiting to be freed".into(),
    })
}

impl<Report: FnMut(Event)> Checker<'_, Report> {
    fn damage(&mut self, what: &str, fault: Fault) {
        (self.report)(Event::Damage { what: what.into(), fault });
    }

    async fn count_outbox_rows(&mut self) -> Result<(), Fault> {
        for kind in [keys::OUTBOX, keys::FAILURES, keys::RETRY_STATES] {
            let mut rows = self.index.scan(kind, &after_prefix(kind)).await?;
            while let Some((key, value)) = rows.next().await? {
                let counts = match kind {
                    keys::OUTBOX => row::decode::<QueueEntry>(value)?.counters().to_vec(),
                    keys::RETRY_STATES => {
                        row::decode::<RetryState>(value).map(|_| vec![(RemoteCounter::Retries, 1)])?
                    }
                    _ => row::decode::<RemoteFailure>(value).map(|_| vec![(RemoteCounter::Failures, 1)])?,
                };
                for (counter, amount) in counts {
                    self.counters.add(counter.id(keys::remote_of(key)?), amount as i64);
                }
            }
        }
        Ok(())
    }

    /// Checks each row of one kind, and the data that it owns.
    async fn check_owners(&mut self, kind: &[u8], catalog: &Catalog) -> Result<(), Fault> {
        let mut rows = self.index.scan(kind, &after_prefix(kind)).await?;
        while let Some((key, value)) = rows.next().await? {
            let mut bad_block = None;
            let checked = match kind {
                keys::HEADS | keys::MARKERS | keys::HISTORY => {
                    if !catalog.snapshot().has_bucket(keys::bucket_of(key)?) {
                        bad_block = Some(Fault::Damaged("its bucket does not exist".into()));
                    }
                    self.check_version(kind, key, value, &mut bad_block).await
                }
                keys::UPLOADS => match row::decode::<Upload>(value) {
                    Ok(_) => {
                        let counter = BucketCounter::PartBytes.id(keys::bucket_of(key)?);
                        let bytes = self.check_data_rows(keys::trailing_id(key)?, &mut bad_block).await;
                        bytes.map(|bytes| self.counters.add(counter, bytes as i64))
                    }
                    Err(fault) => Err(fault),
                },
                _ => self.check_data_rows(keys::trailing_id(key)?, &mut bad_block).await.map(drop),
            };
            self.complete &= checked.is_ok();
            if let Some(fault) = checked.err().or(bad_block) {
                self.damage(&describe_owner(catalog, kind, key, value)?, fault);
            }
        }
        Ok(())
    }

    /// Checks a head, marker or history row. The data of a version that has a history row is checked with
    /// that row, and its head or marker row only has to agree with it.
    async fn check_version(
        &mut self,
        kind: &[u8],
        key: &[u8],
        value: &[u8],
        bad_block: &mut Option<Fault>,
    ) -> Result<(), Fault> {
        let stored = match kind {
            keys::HEADS => StoredVersion::Object(row::decode(value)?),
            keys::MARKERS => StoredVersion::Marker(row::decode(value)?),
            _ => row::decode(value)?,
        };
        let name = keys::object_of(key)?;
        if kind == keys::HISTORY {
            self.check_references(&name, &stored).await?;
        } else {
            match self.index.get(&keys::version(&name, stored.version().sequence)).await? {
                Some(recorded) if row::equals(&recorded, &stored)? => return Ok(()),
                None if stored.version() == Version::default() => {}
                _ => return Err(Fault::Damaged("its history lacks its current version".into())),
            }
        }
        let StoredVersion::Object(head) = stored else { return Ok(()) };
        (self.report)(Event::Object);
        let (stage, tiered_before) = (head.pool_copy().map(|copy| copy.stage), self.tiered_chunks);
        self.check_head(name.bucket, *head, bad_block).await?;
        if self.tiered_chunks > tiered_before
            && !matches!(stage, Some(TieringStage::Moving | TieringStage::PoolOnly))
        {
            return Err(Fault::Damaged("some of it is neither on the drives nor in a cloud pool".into()));
        }
        Ok(())
    }

    /// Checks that a history row has its alias, if it needs one, and that a key's newest version is its
    /// current one.
    async fn check_references(&mut self, name: &ObjectName, stored: &StoredVersion) -> Result<(), Fault> {
        let version = stored.version();
        if version.needs_alias() {
            self.aliases += 1;
            let alias = self.index.get(&keys::alias(name, version.id)).await?;
            if alias.map(|alias| row::decode::<SequenceNumber>(&alias)).transpose()? != Some(version.sequence)
            {
                return Err(Fault::Damaged("it can't be found by its id".into()));
            }
        }
        if self.last_key.replace(name.clone()).as_ref() == Some(name) {
            return Ok(());
        }
        let (head, marker) = (keys::head(name.bucket, &name.key), keys::marker(name));
        let is_current = match (stored, self.index.get(&head).await?, self.index.get(&marker).await?) {
            (StoredVersion::Object(object), Some(current), None) => row::equals(&current, object)?,
            (StoredVersion::Marker(deleted), None, Some(current)) => row::equals(&current, deleted)?,
            _ => false,
        };
        if !is_current {
            return Err(Fault::Damaged("it is the newest version, but not the current one".into()));
        }
        Ok(())
    }

    async fn check_head(
        &mut self,
        bucket: BucketId,
        head: Head,
        bad_block: &mut Option<Fault>,
    ) -> Result<(), Fault> {
        self.counters.add(BucketCounter::Objects.id(bucket), 1);
        self.counters.add(BucketCounter::ObjectBytes.id(bucket), head.summary.size as i64);
        if let Some(copy) = head.pool_copy() {
            self.counters.add(RemoteCounter::PoolCopies.id(copy.remote), 1);
            self.counters.add(RemoteCounter::PoolBytes.id(copy.remote), head.summary.size as i64);
        }
        if !matches!(head.segment.layout, Layout::Parts) {
            return self.check_segment(&head.segment, head.summary.size, bad_block).await;
        }
        let table: PartTable = self.data_row(head.segment.data, DataRow::PartTable).await?;
        let mut size = 0;
        for (number, bytes) in table.iter() {
            let part: Part = self.data_row(head.segment.data, DataRow::Part(number)).await?;
            self.check_segment(&part.segment, bytes.end - bytes.start, bad_block).await?;
            size = bytes.end;
        }
        expect_size(size, head.summary.size)
    }

    /// Checks the rows of an unfinished upload or of garbage, which may have any parts or pages. Returns the
    /// size of the parts.
    async fn check_data_rows(&mut self, data: DataId, bad_block: &mut Option<Fault>) -> Result<u64, Fault> {
        let (prefix, mut bytes) = (keys::data_prefix(data), 0);
        let mut rows = self.index.scan(&prefix, &after_prefix(&prefix)).await?;
        while let Some((key, value)) = rows.next().await? {
            self.data_rows += 1;
            match DataRow::from_key(key)? {
                DataRow::Page(_) => drop(self.check_chunks(&row::decode::<Page>(value)?.0, bad_block).await?),
                DataRow::Part(_) => {
                    let part: Part = row::decode(value)?;
                    self.check_segment(&part.segment, part.summary.size, bad_block).await?;
                    bytes += part.summary.size;
                }
                DataRow::Inline | DataRow::PartTable => {}
            }
        }
        Ok(bytes)
    }

    async fn check_segment(
        &mut self,
        segment: &Segment,
        size: u64,
        bad_block: &mut Option<Fault>,
    ) -> Result<(), Fault> {
        let mut found = 0;
        match &segment.layout {
            Layout::Empty | Layout::Parts => {}
            Layout::Inline => {
                found = self.data_row::<SmallBody>(segment.data, DataRow::Inline).await?.bytes.len() as u64
            }
            Layout::Direct(chunk) => {
                found = self.check_chunks(std::slice::from_ref(chunk), bad_block).await?
            }
            Layout::Paged { page_blocks } => {
                for number in 0..size.div_ceil(u64::from(*page_blocks).max(1) * BLOCK as u64) {
                    let page: Page = self.data_row(segment.data, DataRow::Page(number as u32)).await?;
                    found += self.check_chunks(&page.0, bad_block).await?;
                }
            }
        }
        expect_size(found, size)
    }

    /// Reads every block, and returns the chunks' total length. A bad block is put into `bad_block` and does
    /// not end the check, since the chunk's space must still be counted.
    async fn check_chunks(&mut self, chunks: &[Chunk], bad_block: &mut Option<Fault>) -> Result<u64, Fault> {
        self.tiered_chunks += chunks.iter().filter(|chunk| chunk.is_tiered()).count() as u64;
        for chunk in chunks.iter().filter(|chunk| !chunk.is_tiered()) {
            chunk.extents().try_for_each(|extent| self.owned.mark(extent, true))?;
            let columns = ColumnReader::new(self.drives, chunk);
            let check_batch = async |stripes: std::ops::Range<usize>| {
                let all = (0..chunk.columns.len()).filter(|&column| columns.is_on_working_drive(column));
                let reads =
                    join_all(all.map(async |column| columns.read(column, stripes.clone()).await.map(drop)))
                        .await;
                let read: Result<(), _> = reads.into_iter().collect();
                if read.is_ok() && chunk.margin(|id| self.drives.view().membership().is_working(id)) >= 0 {
                    return Ok(());
                }
                let data: Vec<_> = (0..chunk.width())
                    .filter(|&column| chunk.column_len(column, stripes.clone()) > 0)
                    .collect();
                columns.read_or_reconstruct(&data, stripes).await?;
                read.map_err(|fault| {
                    Fault::Damaged(format!("{fault}; the other drives have enough to repair it"))
                })
            };
            let fault =
                join_all(chunk.stripe_batches().map(&check_batch)).await.into_iter().find_map(Result::err);
            *bad_block = bad_block.take().or(fault);
            (self.report)(Event::Verified(chunk.len.into()));
        }
        Ok(chunks.iter().map(|chunk| u64::from(chunk.len)).sum())
    }

    async fn data_row<T: DeserializeOwned>(&mut self, data: DataId, kind: DataRow) -> Result<T, Fault> {
        self.data_rows += 1;
        data_row(self.index, data, kind).await
    }

    /// Compares what the objects own with the rows, counters and space that the index has.
    async fn check_totals(&self) -> Result<(), Fault> {
        if !self.complete {
            return Ok(());
        }
        for (kind, what, owned) in
            [(keys::DATA, "data", self.data_rows), (keys::ALIASES, "aliases", self.aliases)]
        {
            let (mut rows, mut present) = (self.index.scan(kind, &after_prefix(kind)).await?, 0);
            while rows.next().await?.is_some() {
                present += 1;
            }
            if present != owned {
                return Err(Fault::Damaged(format!(
                    "it has {present} rows of {what}, but its objects own {owned}"
                )));
            }
        }
        if self.counters != *self.index.counters() {
            return Err(Fault::Damaged("its counts of objects and bytes differ from what it holds".into()));
        }
        let mut unowned = self.index.read_space_map().await?;
        self.owned.extents().try_for_each(|extent| unowned.mark(extent, false))?;
        match unowned.extents().next() {
            Some(extent) => {
                Err(Fault::Damaged(format!("{extent} are recorded as in use, but no object owns them")))
            }
            None => Ok(()),
        }
    }
}

fn expect_size(found: u64, size: u64) -> Result<(), Fault> {
    if found != size {
        return Err(Fault::Damaged(format!("its map has {found} bytes instead of {size}")));
    }
    Ok(())
}
