//! Random operations on the store, each checked against the model as it ends.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;

use super::model::{Content, Model, NOISE, Upload};
use crate::catalog::{BucketId, Catalog, CatalogError, NewBucket, Settings, TenantId};
use crate::digest::Md5;
use crate::runtime::{Buffer, clock};
use crate::store::{
    Attributes, BLOCK, BodySource, CompletedPart, Completion, DataId, ETag, FillStatus, NewObject,
    ObjectName, OpenObject, Preconditions, ReceivedBody, Store, StoreError,
};

/// The second is deleted and made again now and then.
pub const BUCKETS: [&str; 2] = ["kept", "churned"];

pub struct Client {
    pub random: Rng,
    pub model: Rc<Model>,
    pub store: Rc<Store>,
    pub catalog: Rc<Catalog>,
}

/// A body that comes in fits and starts, and may break off.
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
        impatient: bool,
    ) -> Result<(Buffer, FillStatus), StoreError> {
        clock::sleep(Duration::from_micros(self.random.u64(..100))).await;
        let fits = buffer.spare_capacity().min(self.rest.len());
        let stalls = impatient && fits > 0 && self.random.u8(..4) == 0;
        let len = if stalls { self.random.usize(..fits) } else { fits };
        buffer.extend_from_slice(&NOISE[self.rest.start..][..len]);
        self.rest.start += len;
        match (stalls, buffer.spare_capacity()) {
            (true, _) => Ok((buffer, FillStatus::Stalled)),
            (false, 0) => Ok((buffer, FillStatus::Full)),
            (false, _) if self.breaks_off => Err(StoreError::Busy),
            (false, _) => Ok((buffer, FillStatus::Ended)),
        }
    }
}

impl Client {
    pub async fn act(&mut self) {
        let Some(name) = self.any_name() else { return self.create_buckets().await };
        match self.random.u8(..150) {
            100.. => self.act_on_versions().await,
            0..33 => {
                let size = self.any_size();
                self.put(name, size).await;
            }
            33..48 => self.delete(name).await,
            48..66 => drop(self.read(name, false).await),
            66..70 => self.list(name.bucket).await,
            70..74 => self.create_upload(name).await,
            74..96 => self.work_on_an_upload().await,
            96..98 => self.delete_bucket().await,
            // Long enough for logs to be sealed and for space to be trimmed.
            _ => clock::sleep(Duration::from_millis(self.random.u64(..1600))).await,
        }
    }

    fn any_name(&mut self) -> Option<ObjectName> {
        let (bucket, keys) = if self.random.u8(..6) == 0 { (BUCKETS[1], 3) } else { (BUCKETS[0], 20) };
        let number = self.random.u8(..keys);
        let key = format!("{}{number}", ["", "a/", "a/b/", "é\0"][usize::from(number % 4)]);
        Some(ObjectName { bucket: self.catalog.snapshot().bucket(bucket)?.id, key })
    }

    pub fn any_size(&mut self) -> usize {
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

    pub fn any_attributes(&mut self) -> Attributes {
        Attributes {
            key: (self.random.u8(..3) == 0)
                .then(|| self.store.new_key(crate::store::EncryptionKind::Requested)),
            ..Attributes::default()
        }
    }

    /// Succeeds also if it exists.
    pub async fn create_bucket(&self, name: &str, settings: Settings) -> Result<(), StoreError> {
        let bucket = NewBucket { name: name.into(), owner: TenantId(1), region: String::new(), settings };
        match self.catalog.create_bucket(bucket).await {
            Err(CatalogError::Fault(fault)) => Err(fault.into()),
            _ => Ok(()),
        }
    }

    pub async fn create_buckets(&mut self) {
        for (name, exists) in BUCKETS.into_iter().zip(&self.model.buckets) {
            self.model
                .excuse(self.model.write(exists, true, self.create_bucket(name, Settings::default())).await);
        }
    }

    async fn delete_bucket(&mut self) {
        let Some(bucket) = self.catalog.snapshot().bucket(BUCKETS[1]) else { return };
        for name in self.model.names().into_iter().filter(|name| name.bucket == bucket.id) {
            self.delete(name).await;
        }
        self.model
            .excuse(self.model.write(&self.model.buckets[1], false, self.store.delete_bucket(&bucket)).await);
    }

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
            received => self.model.excuse(received)?,
        };
        let content = Content {
            etag: ETag { md5: received.md5(), parts: 0 },
            pieces: std::iter::once(start..start + size).collect(),
        };
        Some((received, content))
    }

    pub async fn receive_nothing(&self, name: &ObjectName) -> ReceivedBody {
        let mut body = Body { rest: 0..0, declared: Some(0), breaks_off: false, random: Rng::with_seed(0) };
        self.store.receive(name, &Attributes::default(), None, &mut body).await.expect("the drive works")
    }

    /// Returns whether it was acknowledged.
    pub async fn put(&mut self, name: ObjectName, size: usize) -> bool {
        let attributes = self.any_attributes();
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
        self.model.excuse(self.model.write(&object, Some(content), put).await).is_some()
    }

    pub async fn delete(&mut self, name: ObjectName) {
        let deleted = self
            .model
            .write(&self.model.object(&name), None, self.store.delete(name.into(), Preconditions::default()))
            .await;
        assert_ne!(deleted, Err(crate::drive::Fault::Full.into()), "a full drive must still delete");
        self.model.excuse(deleted);
    }

    /// Reads slowly, so that others replace the object meanwhile. It returns whether the object exists.
    pub async fn read(&mut self, name: ObjectName, whole: bool) -> Option<bool> {
        let (register, began) = (self.model.object(&name), self.model.tick());
        let object = match self.store.open(name.clone().into()).await {
            Err(StoreError::NoSuchKey) => None,
            opened => Some(self.model.excuse(opened)?),
        };
        let content =
            self.model.saw(&register, began, object.as_ref().map(|object| &object.head.summary), &name);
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
        let mut reader = self.model.excuse(object.read(range.start as u64..range.end as u64, None))?;
        loop {
            if !whole {
                let longest = if self.random.u8(..4) == 0 { 20_000 } else { 100 };
                clock::sleep(Duration::from_micros(self.random.u64(..longest))).await;
            }
            let Some(piece) = self.model.excuse(reader.next().await)? else { break };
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

    async fn list(&mut self, bucket: BucketId) {
        let began = self.model.tick();
        let Some(listed) = self.objects_listed(bucket).await else { return };
        let unknown = listed.keys().map(|key| ObjectName { bucket, key: key.clone() });
        for name in self.model.names().into_iter().filter(|name| name.bucket == bucket).chain(unknown) {
            self.model.saw(&self.model.object(&name), began, listed.get(&name.key), &name);
        }
    }

    async fn create_upload(&mut self, name: ObjectName) {
        let attributes = self.any_attributes();
        let exists = Rc::default();
        let created = self
            .model
            .write(&exists, true, self.store.create_upload(name.clone(), attributes, None, None))
            .await;
        if let Some(id) = self.model.excuse(created) {
            let upload = Rc::new(Upload { name, exists, parts: Default::default(), busy: Cell::new(false) });
            assert!(
                self.model.uploads.borrow_mut().insert(id, upload).is_none(),
                "an upload's id was used twice"
            );
        }
    }

    async fn work_on_an_upload(&mut self) {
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
        if let Some((attributes, parts)) = self.parts(id, &upload).await {
            match self.random.u8(..10) {
                0 => drop(
                    self.model.excuse(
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

    /// Checks the upload, and forgets it if it has ended.
    pub async fn parts(&mut self, id: DataId, upload: &Upload) -> Option<(Attributes, Vec<(u16, Content)>)> {
        let began = self.model.tick();
        let found = match self.store.list_parts(upload.name.clone(), id, 0, usize::MAX).await {
            Err(StoreError::NoSuchUpload) => None,
            found => Some(self.model.excuse(found)?),
        };
        // A bucket takes its uploads with it.
        if self.catalog.snapshot().has_bucket(upload.name.bucket) {
            self.model.saw_exist(&upload.exists, began, found.is_some(), id);
        }
        let Some((found, parts)) = found else {
            self.model.uploads.borrow_mut().remove(&id);
            return None;
        };
        let contents = (1..).zip(&upload.parts).filter_map(|(number, register)| {
            let part = parts.iter().find(|part| part.number == number);
            Some((number, self.model.saw(register, began, part.map(|part| &part.summary), (id, number))?))
        });
        Some((found.attributes, contents.collect()))
    }

    async fn put_part(&mut self, id: DataId, upload: &Upload, attributes: &Attributes) {
        let (position, size) = (self.random.usize(..upload.parts.len()), self.any_size());
        let Some((received, content)) = self.receive(&upload.name, attributes, size).await else { return };
        let put = self.store.put_part(upload.name.clone(), id, position as u16 + 1, received, None);
        self.model.excuse(self.model.write(&upload.parts[position], Some(content), put).await);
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
        self.model.excuse(
            self.model.write(&object, Some(content), self.model.write(&upload.exists, false, complete)).await,
        );
    }
}
