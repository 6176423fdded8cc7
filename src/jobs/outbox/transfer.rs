//! Sends one version's bytes to a remote, and verifies the remote's copy. A large version goes as a multipart
//! upload, which a later attempt can resume.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::attempt::{Attempt, local_error};
use super::context::QueueContext;
use super::{headers, part_sizes};
use crate::catalog::RemoteKind;
use crate::device::Fault;
use crate::digest::Md5;
use crate::remote::{ArchiveState, BodySource, Error, ErrorKind, Headers, PartMd5s, RemoteClient, Response};
use crate::schema::RemoteUpload;
use crate::store::{OpenObject, ReadBuffer, ReadPurpose, Reader};

const PARALLEL_PARTS: usize = 4;

impl BodySource for Reader {
    async fn next(&mut self) -> Result<Option<Bytes>, Fault> {
        Ok(Reader::next(self)
            .await?
            .map(|ReadBuffer { buffer, range }| Bytes::copy_from_slice(&buffer[range])))
    }

    fn release_buffers(&mut self) {
        Reader::release_buffers(self, 0);
    }
}

/// The bytes that one request carries: a part of a multipart upload, or the whole object.
struct Part {
    number: u16,
    bytes: Range<u64>,
    /// `None` until it is computed, unless the index has it.
    md5: Cell<Option<[u8; 16]>>,
    headers: Headers,
}

impl Part {
    fn len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }
}

/// The plan for sending one version to `key` on a remote.
pub struct Transfer<'a> {
    context: &'a QueueContext,
    client: &'a RemoteClient,
    key: &'a str,
    object: &'a OpenObject,
    purpose: ReadPurpose,
    /// Whether this is cross-grid replication.
    is_replica: bool,
    parts: Vec<Part>,
    pub is_multipart: bool,
    /// Whether the remote has confirmed the MD5 of every part that was sent, in the part's ETag or Azure
    /// block id.
    are_parts_confirmed: Cell<bool>,
}

impl<'a> Transfer<'a> {
    /// Decides how the object is cut into parts.
    ///
    /// Cross-grid replication keeps a multipart object's own parts. So does any other transfer if every
    /// service would accept those parts, since their MD5s are known and the ETag stays the same.
    pub async fn plan(
        context: &'a QueueContext,
        client: &'a RemoteClient,
        key: &'a str,
        object: &'a OpenObject,
        purpose: ReadPurpose,
    ) -> Result<Self, Fault> {
        let (summary, is_grid) = (
            object.head.summary,
            client.remote().kind == RemoteKind::Grid && purpose != ReadPurpose::Tiering,
        );
        // A pool gets an encrypted object's ciphertext, which the stored MD5s don't describe.
        let known_md5 = |md5| {
            Cell::new(
                (purpose != ReadPurpose::Tiering || object.head.attributes.key.is_none()).then_some(md5),
            )
        };
        let (mut parts, mut end) = (Vec::<Part>::new(), 0);
        while parts.len() < summary.etag.parts.into() {
            let stored = object.parts_after(parts.last().map_or(0, |part| part.number.into()), 256).await?;
            if stored.is_empty() {
                return Err(Fault::Damaged("the object has fewer parts than its ETag says".into()));
            }
            for part in stored {
                let headers =
                    if is_grid { headers::of_checksum(part.checksum.as_ref()) } else { Headers::default() };
                let bytes = end..end + part.summary.size;
                end = bytes.end;
                parts.push(Part {
                    number: part.number,
                    bytes,
                    md5: known_md5(part.summary.etag.md5),
                    headers,
                });
            }
        }
        if !is_grid && !part_sizes::are_portable(&Vec::from_iter(parts.iter().map(Part::len))) {
            parts.clear();
        }
        let is_multipart = !parts.is_empty() || summary.size > client.remote().part_size;
        if parts.is_empty() {
            for (number, bytes) in (1..).zip(part_sizes::cut_evenly(summary.size, client.remote())) {
                let md5 = if is_multipart || summary.etag.parts > 0 {
                    Cell::new(None)
                } else {
                    known_md5(summary.etag.md5)
                };
                parts.push(Part { number, bytes, md5, headers: Headers::default() });
            }
        }
        // Some services accept only consecutive part numbers.
        (1..).zip(parts.iter_mut().filter(|_| !is_grid)).for_each(|(number, part)| part.number = number);
        Ok(Self {
            context,
            client,
            key,
            object,
            purpose,
            is_replica: is_grid,
            parts,
            is_multipart,
            are_parts_confirmed: Cell::new(false),
        })
    }

    fn read(&self, part: &Part) -> Result<Reader, Error> {
        self.object.read_for(self.purpose, part.bytes.clone()).map_err(local_error)
    }

    /// The part's MD5. It goes in a header, before the body, so one that isn't known costs an extra read of
    /// the part.
    async fn md5(&self, part: &Part) -> Result<[u8; 16], Error> {
        if let Some(md5) = part.md5.get() {
            return Ok(md5);
        }
        let (mut reader, mut md5) = (self.read(part)?, Md5::default());
        while let Some(ReadBuffer { buffer, range }) = reader.next().await? {
            md5.update(&buffer[range]);
        }
        let md5 = md5.finish();
        part.md5.set(Some(md5));
        Ok(md5)
    }

    /// Whether `response`, to a HEAD, describes these bytes. If its ETag is no MD5, only the size is
    /// compared.
    pub async fn matches_size_and_etag(&self, response: &Response) -> Result<bool, Error> {
        let has_the_size = response.size() == Some(self.object.head.summary.size);
        let Some(etag) = response.md5_etag().filter(|_| has_the_size) else { return Ok(has_the_size) };
        let mut md5s = PartMd5s(Vec::new());
        for part in &self.parts {
            md5s.0.push((part.number, self.md5(part).await?));
        }
        Ok(etag == if self.is_multipart { md5s.etag() } else { hex::encode(md5s.0[0].1) })
    }

    /// Fails unless the remote's object, for which a HEAD gave `response`, has these bytes.
    ///
    /// Some services compute a multipart ETag in their own way, so if that ETag differs, the object is read
    /// back. An archived object can't be read. It passes if the remote has just confirmed each part's MD5,
    /// which proves as much as AWS's multipart ETag, since that is computed from those MD5s alone.
    pub async fn verify(&self, response: &Response) -> Result<(), Error> {
        let inconsistent = |cause: &str| Err(Error::Inconsistent(cause.into()));
        if self.matches_size_and_etag(response).await? {
            return Ok(());
        } else if response.size() != Some(self.object.head.summary.size) || !self.is_multipart {
            return inconsistent("its copy has another size or ETag than what was sent");
        } else if matches!(response.archive_state(), ArchiveState::Archived | ArchiveState::Restoring) {
            return match self.are_parts_confirmed.get() {
                true => Ok(()),
                false => {
                    inconsistent("its ETags don't verify its copy, which is archived and can't be read back")
                }
            };
        }
        self.read_back().await
    }

    /// Whether the remote's object, for which a HEAD gave `response`, has these bytes, however it was cut
    /// into parts.
    pub async fn has_same_bytes(&self, response: &Response) -> Result<bool, Error> {
        let is_single_put = response.md5_etag().is_some_and(|etag| !etag.contains('-'));
        if self.matches_size_and_etag(response).await? {
            return Ok(true);
        } else if response.size() != Some(self.object.head.summary.size)
            || (is_single_put && !self.is_multipart)
        {
            return Ok(false);
        }
        match self.read_back().await {
            Err(Error::Inconsistent(_)) => Ok(false),
            read => read.map(|()| true),
        }
    }

    async fn read_back(&self) -> Result<(), Error> {
        for part in self.parts.iter().filter(|part| part.len() > 0) {
            let _memory = self.context.reserve_memory(part.len()).await;
            self.client.verify_range(self.key, part.bytes.clone(), self.md5(part).await?).await?;
        }
        Ok(())
    }

    /// Uploads the object, and returns the response to the PUT or to the completion of the multipart upload.
    ///
    /// `headers` describe the object. `final_headers` go only with the PUT or the completion, which is not
    /// retried here. An earlier attempt's upload is resumed only if it was begun for the same data and the
    /// same `revision` of the version.
    pub async fn send(
        &self,
        attempt: &mut Attempt<'_>,
        revision: u32,
        mut headers: Headers,
        mut final_headers: Headers,
    ) -> Result<Response, Error> {
        if !self.is_replica {
            let via = attempt.via_header(&self.object.head.origins().body);
            // With the header on CreateMultipartUpload too, a loop is detected before any part is sent.
            if self.is_multipart {
                headers.extend(via.clone());
            }
            final_headers.extend(via);
        }
        if !self.is_multipart {
            attempt.abort_upload(self.client, self.key).await?;
            let (part, len) = (&self.parts[0], self.object.head.summary.size);
            let _memory = self.context.reserve_memory(len).await;
            headers.extend(final_headers);
            return self
                .client
                .put(self.key, &headers, (len, self.md5(part).await?), &mut self.read(part)?)
                .await;
        }
        let (upload, existing) = self.resume_or_create_upload(attempt, revision, &headers).await?;
        // A part in flight must be awaited to its end. So after a failure the stream isn't dropped, and the
        // parts that haven't begun are skipped.
        let has_failed = Cell::new(false);
        let send = async |part: &Part| match has_failed.get() {
            true => None,
            false => Some(
                self.send_part(part, &upload, existing.get(&part.number))
                    .await
                    .inspect_err(|_| has_failed.set(true)),
            ),
        };
        let sent: Vec<_> = stream::iter(&self.parts).map(&send).buffered(PARALLEL_PARTS).collect().await;
        let is_confirmed = |part: &Part, name: &String| {
            part.md5.get().is_some_and(|md5| self.client.part_has_md5(name, part.number, md5))
        };
        // A part counts as progress only if the remote has confirmed its MD5. The next attempt sends any
        // other again.
        attempt.has_progressed |= self.parts.iter().zip(&sent).any(|(part, sent)| {
            matches!(sent, Some(Ok((number, name))) if existing.get(number) != Some(name) && is_confirmed(part, name))
        });
        let completed = match sent.into_iter().flatten().collect::<Result<Vec<_>, _>>() {
            Ok(uploaded) => {
                let mut named = self.parts.iter().zip(&uploaded);
                self.are_parts_confirmed.set(named.all(|(part, (_, name))| is_confirmed(part, name)));
                self.client.complete_upload((self.key, &upload), &uploaded, &headers, &final_headers).await
            }
            Err(error) => Err(error),
        };
        match completed {
            Ok(_) => attempt.loaded.entry.upload = None,
            Err(error) if error.has_code("NoSuchUpload") => {
                return Err(Error::Inconsistent(error.to_string()));
            }
            Err(_) => {}
        }
        completed
    }

    /// Uploads one part, unless `existing`, the name under which the remote already lists it, shows the right
    /// MD5. Returns its number and its name, which is its ETag or Azure block id.
    async fn send_part(
        &self,
        part: &Part,
        upload: &str,
        existing: Option<&String>,
    ) -> Result<(u16, String), Error> {
        let len = part.len();
        let _memory = self.context.reserve_memory(len).await;
        let md5 = self.md5(part).await?;
        if let Some(name) = existing.filter(|name| self.client.part_has_md5(name, part.number, md5)) {
            return Ok((part.number, name.clone()));
        }
        let address = (self.key, upload, part.number);
        let attempt =
            async || self.client.put_part(address, &part.headers, (len, md5), &mut self.read(part)?).await;
        Ok((part.number, self.client.with_retries(attempt).await?))
    }

    /// Returns the id of the multipart upload, and the names of the parts that it already has.
    ///
    /// The entry is saved before an upload is created and again with its id, so that a crash can't leak an
    /// upload.
    async fn resume_or_create_upload(
        &self,
        attempt: &mut Attempt<'_>,
        revision: u32,
        headers: &Headers,
    ) -> Result<(String, BTreeMap<u16, String>), Error> {
        let source = (self.object.head.data(), revision);
        if let Some(RemoteUpload { id: Some(id), .. }) =
            attempt.loaded.entry.upload.clone().filter(|upload| upload.source == source)
        {
            match self.client.list_parts(self.key, &id).await? {
                Some(parts) => return Ok((id, parts)),
                // The upload has ended, or its id was corrupted on the way here.
                None => attempt.loaded.entry.upload = Some(RemoteUpload { source, id: None }),
            }
        }
        attempt.abort_upload(self.client, self.key).await?;
        attempt.loaded.entry.upload = Some(RemoteUpload { source, id: None });
        self.context.queue.save(&attempt.loaded).await?;
        let created = self.client.create_upload(self.key, headers).await;
        // After these errors no upload exists. Searching for one to abort could hit those that the remote's
        // own clients have begun.
        if created
            .as_ref()
            .is_err_and(|error| matches!(error.kind(), ErrorKind::Permanent | ErrorKind::Unreachable))
        {
            attempt.loaded.entry.upload = None;
        }
        let id = created?;
        attempt.loaded.entry.upload = Some(RemoteUpload { source, id: Some(id.clone()) });
        self.context.queue.save(&attempt.loaded).await?;
        Ok((id, BTreeMap::new()))
    }
}
