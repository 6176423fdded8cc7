//! A client of the store. Each of its operations is checked against the model as it ends.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;

use super::model::{Content, Model, NOISE, Upload};
use crate::catalog::{BucketId, Catalog, CatalogError, NewBucket, Settings, TenantId};
use crate::digest::Md5;
use crate::runtime::{Buffer, clock};
use crate::schema::{Attributes, BLOCK, DataId, ETag, ObjectName, Summary};
use crate::shard::StoreError;
use crate::shard::multipart::{CompletedPart, Completion};
use crate::shard::objects::{
    ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery, NewObject, Preconditions,
};
use crate::store::{BodySource, FillStatus, OpenObject, ReceivedBody, Store};

/// The buckets without versioning. The second is deleted and created again now and then.
pub const BUCKETS: [&str; 2] = ["kept", "churned"];

pub struct Client {
    pub random: Rng,
    pub model: Rc<Model>,
    pub store: Rc<Store>,
    pub catalog: Rc<Catalog>,
}

/// A request's body that arrives in pieces, stalls now and then, and may break off.
struct Body {
    rest: Range<usize>,
    declared: Option<u64>,
    breaks_off: bool,
    random: Rng,
}

impl BodySource for Body {
    type Error = StoreError;

    fn len(&self) -> Option<u64> {
        self.declared
    }

    async fn fill(
        &mut self,
        mut buffer: Buffer,
        has_deadline: bool,
    ) -> Result<(Buffer, FillStatus), StoreError> {
        clock::sleep(Duration::from_micros(self.random.u64(..100))).await;
        let fits = buffer.spare_capacity().min(self.rest.len());
        let is_stalled = has_deadline && fits > 0 && self.random.u8(..4) == 0;
        let len = if is_stalled { self.random.usize(..fits) } else { fits };
        buffer.extend_from_slice(&NOISE[self.rest.start..][..len]);
        self.rest.start += len;
        match (is_stalled, buffer.spare_capacity()) {
            (true, _) => Ok((buffer, FillStatus::Stalled)),
            (false, 0) => Ok((buffer, FillStatus::Full)),
            (false, _) if self.breaks_off => Err(StoreError::Busy),
            (false, _) => Ok((buffer, FillStatus::Ended)),
        }
    }
}

impl Client {
    pub fn random_size(&mut self) -> usize {
        match self.random.u8(..if self.model.favours_large_bodies.get() { 55 } else { 40 }) {
            40.. => self.random.usize(3 * BLOCK..13 * BLOCK),
            0..2 => 0,
            2..16 => self.random.usize(..2100),
            16..30 => self.random.usize(..12_000),
            30..33 => self.random.usize(1..5) * BLOCK + self.random.usize(..3) - 1,
            33..37 => self.random.usize(..2 * BLOCK),
            _ => self.random.usize(..7 * BLOCK),
        }
    }

    pub fn random_attributes(&mut self) -> Attributes {
        Attributes {
            key: (self.random.u8(..3) == 0)
                .then(|| self.store.new_key(crate::schema::EncryptionKind::Requested)),
            ..Attributes::default()
        }
    }

    /// Also succeeds if the bucket exists.
    pub async fn create_bucket(&self, name: &str, settings: Settings) -> Result<(), StoreError> {
        let bucket = NewBucket { name: name.into(), owner: TenantId(1), region: String::new(), settings };
        match self.catalog.create_bucket(bucket).await {
            Err(CatalogError::Fault(fault)) => Err(fault.into()),
            _ => Ok(()),
        }
    }

    pub async fn create_buckets(&mut self) {
        for (name, exists) in BUCKETS.into_iter().zip(&self.model.buckets) {
            self.model.allow_expected(
                self.model.write(exists, true, self.create_bucket(name, Settings::default())).await,
            );
        }
    }

    pub async fn delete_bucket(&mut self) {
        let Some(bucket) = self.catalog.snapshot().bucket(BUCKETS[1]) else { return };
        for name in self.model.names().into_iter().filter(|name| name.bucket == bucket.id) {
            self.delete(name).await;
        }
        self.model.allow_expected(
            self.model.write(&self.model.buckets[1], false, self.store.delete_bucket(&bucket)).await,
        );
    }

    /// Sends the store a random body of that size. Returns `None` if the body broke off or met an expected
    /// error.
    pub async fn receive(
        &mut self,
        name: &ObjectName,
        attributes: &Attributes,
        size: usize,
    ) -> Option<(ReceivedBody, Content)> {
        let start = self.random.usize(..NOISE.len() - size);
        let (declared, breaks_off) =
            ((self.random.u8(..4) > 0).then_some(size as u64), self.random.u8(..12) == 0);
        let mut body = Body { rest: start..start + size, declared, breaks_off, random: self.random.fork() };
        let received = match self.store.receive(name, attributes, None, &mut body).await {
            Err(StoreError::Busy) if breaks_off => return None,
            received => self.model.allow_expected(received)?,
        };
        let content = Content {
            etag: ETag { md5: received.md5(), parts: 0 },
            pieces: std::iter::once(start..start + size).collect(),
        };
        Some((received, content))
    }

    pub async fn receive_empty(&self, name: &ObjectName) -> ReceivedBody {
        let mut body = Body { rest: 0..0, declared: Some(0), breaks_off: false, random: Rng::with_seed(0) };
        self.store.receive(name, &Attributes::default(), None, &mut body).await.expect("the drive works")
    }

    /// Writes a random body of that size, and returns whether the write was acknowledged.
    pub async fn put(&mut self, name: ObjectName, size: usize) -> bool {
        let attributes = self.random_attributes();
        let Some((received, content)) = self.receive(&name, &attributes, size).await else { return false };
        let object = self.model.object(&name);
        let put = self.store.put(
            NewObject {
                name,
                attributes,
                checksum: None,
                preconditions: Preconditions::default(),
                reserved_version: None,
            }
            .into(),
            received,
        );
        self.model.allow_expected(self.model.write(&object, Some(content), put).await).is_some()
    }

    pub async fn delete(&mut self, name: ObjectName) {
        let deleted = self
            .model
            .write(&self.model.object(&name), None, self.store.delete(name.into(), Preconditions::default()))
            .await;
        assert_ne!(deleted, Err(crate::device::Fault::Full.into()), "a full drive must still delete");
        self.model.allow_expected(deleted);
    }

    /// Reads an object, and returns whether it exists, or `None` after an expected error. Unless `whole` is
    /// set, it may read only a range, and reads slowly so that other clients replace the object meanwhile.
    pub async fn read(&mut self, name: ObjectName, whole: bool) -> Option<bool> {
        let (register, began) = (self.model.object(&name), self.model.tick());
        let object = match self.store.open(name.clone().into()).await {
            Err(StoreError::NoSuchKey) => None,
            opened => Some(self.model.allow_expected(opened)?),
        };
        let content = self.model.check_read(
            &register,
            began,
            object.as_ref().map(|object| &object.head.summary),
            &name,
        );
        let Some((object, content)) = object.zip(content) else { return Some(false) };
        self.read_bytes(&name, object, &content, whole).await.map(|()| true)
    }

    pub async fn read_bytes(
        &mut self,
        name: &ObjectName,
        object: OpenObject,
        content: &Content,
        whole: bool,
    ) -> Option<()> {
        let expected = content.bytes();
        let mut range = 0..expected.len();
        if !whole && self.random.bool() {
            range.start = self.random.usize(..=range.end);
            range.end = self.random.usize(range.start..=range.end);
        }
        let mut reader =
            self.model.allow_expected(object.read(range.start as u64..range.end as u64, None))?;
        loop {
            if !whole {
                let max_delay = if self.random.u8(..4) == 0 { 20_000 } else { 100 };
                clock::sleep(Duration::from_micros(self.random.u64(..max_delay))).await;
            }
            let Some(piece) = self.model.allow_expected(reader.next().await)? else { break };
            assert!(
                expected[range.clone()].starts_with(&piece.buffer[piece.range.clone()]),
                "{name:?} has wrong bytes from {}",
                range.start
            );
            range.start += piece.range.len();
            if self.random.u8(..8) == 0 {
                let unsent = self.random.usize(..=piece.range.len());
                reader.release_buffers(unsent);
                range.start -= unsent;
            }
        }
        assert!(range.is_empty(), "{name:?} ends at {}", range.start);
        Some(())
    }

    pub async fn list(&mut self, bucket: BucketId) {
        let began = self.model.tick();
        let Some(listed) = self.objects_listed(bucket).await else { return };
        let unknown = listed.keys().map(|key| ObjectName { bucket, key: key.clone() });
        for name in self.model.names().into_iter().filter(|name| name.bucket == bucket).chain(unknown) {
            self.model.check_read(&self.model.object(&name), began, listed.get(&name.key), &name);
        }
    }

    pub async fn create_upload(&mut self, name: ObjectName) {
        let attributes = self.random_attributes();
        let exists = Rc::default();
        let created = self
            .model
            .write(&exists, true, self.store.create_upload(name.clone(), attributes, None, None))
            .await;
        if let Some(id) = self.model.allow_expected(created) {
            let upload = Rc::new(Upload { name, exists, parts: Default::default(), busy: Cell::new(false) });
            assert!(
                self.model.uploads.borrow_mut().insert(id, upload).is_none(),
                "an upload's id was used twice"
            );
        }
    }

    pub async fn work_on_an_upload(&mut self) {
        let idle: Vec<_> = self
            .model
            .uploads
            .borrow()
            .iter()
            .filter(|(_, upload)| !upload.busy.get())
            .map(|(id, upload)| (*id, upload.clone()))
            .collect();
        let Some((id, upload)) = self.random.choice(idle) else { return };
        upload.busy.set(true);
        if let Some((attributes, parts)) = self.check_upload(id, &upload).await {
            match self.random.u8(..10) {
                0 => drop(
                    self.model.allow_expected(
                        self.model
                            .write(&upload.exists, false, self.store.abort_upload(upload.name.clone(), id))
                            .await,
                    ),
                ),
                1..4 if !parts.is_empty() => self.complete(id, &upload, parts).await,
                _ => self.put_part(id, &upload, &attributes).await,
            }
        }
        upload.busy.set(false);
    }

    /// Checks an upload and its parts against the model, and returns them. If the upload no longer exists,
    /// the model forgets it.
    pub async fn check_upload(
        &mut self,
        id: DataId,
        upload: &Upload,
    ) -> Option<(Attributes, Vec<(u16, Content)>)> {
        let began = self.model.tick();
        let found = match self.store.list_parts(upload.name.clone(), id, 0, usize::MAX).await {
            Err(StoreError::NoSuchUpload) => None,
            found => Some(self.model.allow_expected(found)?),
        };
        // Deleting a bucket also deletes its uploads, which their registers don't know.
        if self.catalog.snapshot().has_bucket(upload.name.bucket) {
            self.model.check_exists(&upload.exists, began, found.is_some(), id);
        }
        let Some((found, parts)) = found else {
            self.model.uploads.borrow_mut().remove(&id);
            return None;
        };
        let contents = (1..).zip(&upload.parts).filter_map(|(number, register)| {
            let part = parts.iter().find(|part| part.number == number);
            Some((
                number,
                self.model.check_read(register, began, part.map(|part| &part.summary), (id, number))?,
            ))
        });
        Some((found.attributes, contents.collect()))
    }

    async fn put_part(&mut self, id: DataId, upload: &Upload, attributes: &Attributes) {
        let (position, size) = (self.random.usize(..upload.parts.len()), self.random_size());
        let Some((received, content)) = self.receive(&upload.name, attributes, size).await else { return };
        let put = self.store.put_part(upload.name.clone(), id, position as u16 + 1, received, None);
        self.model.allow_expected(self.model.write(&upload.parts[position], Some(content), put).await);
    }

    async fn complete(&mut self, id: DataId, upload: &Upload, mut parts: Vec<(u16, Content)>) {
        if parts.len() > 1 && self.random.bool() {
            parts.remove(self.random.usize(..parts.len()));
        }
        let mut md5 = Md5::default();
        parts.iter().for_each(|(_, part)| md5.update(&part.etag.md5));
        let pieces = parts.iter().flat_map(|(_, part)| part.pieces.clone()).collect();
        let content = Content { etag: ETag { md5: md5.finish(), parts: parts.len() as u16 }, pieces };
        let parts = parts
            .iter()
            .map(|(number, part)| CompletedPart { number: *number, md5: part.etag.md5, checksum: None })
            .collect();
        let complete = self.store.complete_upload(
            upload.name.clone(),
            id,
            Completion { parts, checksum: None, size: None },
            Default::default(),
        );
        let object = self.model.object(&upload.name);
        self.model.allow_expected(
            self.model.write(&object, Some(content), self.model.write(&upload.exists, false, complete)).await,
        );
    }

    /// Lists everything that matches, in pages of random lengths, and checks the order.
    pub async fn entries(
        &mut self,
        kind: ListKind,
        bucket: BucketId,
        prefix: &str,
        delimiter: &str,
    ) -> Option<Vec<ListEntry>> {
        let mut entries: Vec<ListEntry> = Vec::new();
        loop {
            let after = entries.last().map_or_else(ListMarker::default, ListEntry::marker);
            let query = ListQuery { kind, bucket, prefix: prefix.into(), delimiter: delimiter.into(), after };
            let page = self.model.allow_expected(self.store.list(query, self.random.usize(1..16)).await)?;
            entries.extend(page.entries);
            if !page.truncated {
                assert!(
                    entries.is_sorted_by(|a, b| a.marker() < b.marker()),
                    "a listing is out of order: {entries:?}"
                );
                return Some(entries);
            }
        }
    }

    pub async fn objects_listed(&mut self, bucket: BucketId) -> Option<BTreeMap<String, Summary>> {
        let summary = |entry: ListEntry| match entry.kind {
            ListEntryKind::Object(summary) => (entry.name, summary),
            other => panic!("a plain listing has {other:?}"),
        };
        Some(self.entries(ListKind::Objects, bucket, "", "").await?.into_iter().map(summary).collect())
    }
}
