//! Sends one version's bytes to a remote: whole, or in parts that a later attempt needn't send again.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::{Attempt, Depot, headers, local, parts};
use crate::catalog::RemoteKind;
use crate::digest::Md5;
use crate::drive::Fault;
use crate::remote::{
    ArchiveState, BodySource, Error, ErrorKind, Headers, MAX_BUFFERED_BODY, PartMd5s, RemoteClient, Response,
};
use crate::runtime::{Permit, clock};
use crate::store::{OpenObject, ReadBuffer, ReadPurpose, Reader, RemoteUpload};

const PARTS_AT_ONCE: usize = 4;
/// The pieces of a stream that are on their way to the socket.
const STREAM_MEMORY: usize = 1 << 20;
/// In eighths of the memory for transfers: what chores must leave to clients.
const LEFT_TO_CLIENTS: usize = 5;
const MEMORY_POLL: Duration = Duration::from_millis(20);

impl BodySource for Reader {
    async fn next(&mut self) -> Result<Option<Bytes>, Fault> {
        Ok(Reader::next(self)
            .await?
            .map(|ReadBuffer { buffer, range }| Bytes::copy_from_slice(&buffer[range])))
    }

    fn release_buffers(&mut self) {
        self.release_buffers(0);
    }
}

impl Depot {
    /// Waits for the right to move a body of that length, which lasts as long as the result.
    pub(super) async fn make_room(&self, len: u64) -> Vec<Permit> {
        let is_streamed = len > MAX_BUFFERED_BODY;
        let stream = if is_streamed { Some(self.slots.streams.acquire().await) } else { None };
        loop {
            match self.store.borrow_transfer_memory(
                if is_streamed { STREAM_MEMORY } else { len as usize },
                LEFT_TO_CLIENTS,
            ) {
                Some(memory) => return memory.into_iter().chain(stream).collect(),
                None => clock::sleep(MEMORY_POLL).await,
            }
        }
    }
}

/// What one request carries.
struct Leg {
    number: u16,
    bytes: Range<u64>,
    md5: Cell<Option<[u8; 16]>>,
    headers: Headers,
}

impl Leg {
    fn len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }
}

pub struct Transfer<'a> {
    depot: &'a Depot,
    link: &'a RemoteClient,
    key: &'a str,
    object: &'a OpenObject,
    purpose: ReadPurpose,
    is_replica: bool,
    legs: Vec<Leg>,
    pub is_in_parts: bool,
    /// Whether the remote has named each part that was sent by its MD5.
    are_parts_confirmed: Cell<bool>,
}

impl<'a> Transfer<'a> {
    /// A grid gets a multipart object's own parts. So does any other remote if every service would take
    /// them, since their MD5s are known and the ETag stays.
    pub async fn plan(
        depot: &'a Depot,
        link: &'a RemoteClient,
        key: &'a str,
        object: &'a OpenObject,
        purpose: ReadPurpose,
    ) -> Result<Self, Fault> {
        let (summary, is_grid) =
            (object.head.summary, link.remote().kind == RemoteKind::Grid && purpose != ReadPurpose::Tiering);
        let known = |md5| {
            Cell::new(
                (purpose != ReadPurpose::Tiering || object.head.attributes.key.is_none()).then_some(md5),
            )
        };
        let (mut legs, mut end) = (Vec::<Leg>::new(), 0);
        while legs.len() < summary.etag.parts.into() {
            let parts = object.parts_after(legs.last().map_or(0, |leg| leg.number.into()), 256).await?;
            if parts.is_empty() {
                return Err(Fault::Damaged("the object has fewer parts than its ETag says".into()));
            }
            for part in parts {
                let headers =
                    if is_grid { headers::of_checksum(part.checksum.as_ref()) } else { Headers::default() };
                let bytes = end..end + part.summary.size;
                end = bytes.end;
                legs.push(Leg { number: part.number, bytes, md5: known(part.summary.etag.md5), headers });
            }
        }
        if !is_grid && !parts::are_portable(&Vec::from_iter(legs.iter().map(Leg::len))) {
            legs.clear();
        }
        let is_in_parts = !legs.is_empty() || summary.size > link.remote().part_size;
        if legs.is_empty() {
            for (number, bytes) in (1..).zip(parts::cut_evenly(summary.size, link.remote())) {
                let md5 = if is_in_parts || summary.etag.parts > 0 {
                    Cell::new(None)
                } else {
                    known(summary.etag.md5)
                };
                legs.push(Leg { number, bytes, md5, headers: Headers::default() });
            }
        }
        // Some services take only consecutive numbers.
        (1..).zip(legs.iter_mut().filter(|_| !is_grid)).for_each(|(number, leg)| leg.number = number);
        Ok(Self {
            depot,
            link,
            key,
            object,
            purpose,
            is_replica: is_grid,
            legs,
            is_in_parts,
            are_parts_confirmed: Cell::new(false),
        })
    }

    fn read(&self, leg: &Leg) -> Result<Reader, Error> {
        self.object.read_for(self.purpose, leg.bytes.clone()).map_err(local)
    }

    /// A remote must be told it before the body, so one that isn't known costs a read of its own.
    async fn md5(&self, leg: &Leg) -> Result<[u8; 16], Error> {
        if let Some(md5) = leg.md5.get() {
            return Ok(md5);
        }
        let (mut reader, mut md5) = (self.read(leg)?, Md5::default());
        while let Some(ReadBuffer { buffer, range }) = reader.next().await? {
            md5.update(&buffer[range]);
        }
        let md5 = md5.finish();
        leg.md5.set(Some(md5));
        Ok(md5)
    }

    /// Whether the answer to a HEAD is about these bytes, as far as its size and ETag can tell.
    pub async fn is_described_by(&self, seen: &Response) -> Result<bool, Error> {
        let has_the_size = seen.size() == Some(self.object.head.summary.size);
        let Some(etag) = seen.md5_etag().filter(|_| has_the_size) else { return Ok(has_the_size) };
        let mut md5s = PartMd5s(Vec::new());
        for leg in &self.legs {
            md5s.0.push((leg.number, self.md5(leg).await?));
        }
        Ok(etag == if self.is_in_parts { md5s.etag() } else { hex::encode(md5s.0[0].1) })
    }

    /// Fails unless the object that the HEAD was about has these bytes.
    ///
    /// Some services make the ETag of an object in parts in a way of their own, so there the object is read back.
    /// An archived one can't be. It passes if the remote has just confirmed each part's MD5, since AWS's
    /// formula is made of nothing else either.
    pub async fn verify(&self, seen: &Response) -> Result<(), Error> {
        let doubt = |cause: &str| Err(Error::Inconsistent(cause.into()));
        if self.is_described_by(seen).await? {
            return Ok(());
        } else if seen.size() != Some(self.object.head.summary.size) || !self.is_in_parts {
            return doubt("its copy has another size or ETag than what was sent");
        } else if matches!(seen.archive_state(), ArchiveState::Archived | ArchiveState::Restoring) {
            return match self.are_parts_confirmed.get() {
                true => Ok(()),
                false => doubt("its ETags don't verify its copy, which is archived and can't be read back"),
            };
        }
        self.read_back().await
    }

    /// Whether the object that the HEAD was about has these bytes, in whatever parts it was written.
    pub async fn has_bytes_of(&self, seen: &Response) -> Result<bool, Error> {
        let is_whole_there = seen.md5_etag().is_some_and(|etag| !etag.contains('-'));
        if self.is_described_by(seen).await? {
            return Ok(true);
        } else if seen.size() != Some(self.object.head.summary.size) || (is_whole_there && !self.is_in_parts)
        {
            return Ok(false);
        }
        match self.read_back().await {
            Err(Error::Inconsistent(_)) => Ok(false),
            read => read.map(|()| true),
        }
    }

    async fn read_back(&self) -> Result<(), Error> {
        for leg in self.legs.iter().filter(|leg| leg.len() > 0) {
            let _room = self.depot.make_room(leg.len()).await;
            self.link.verify_range(self.key, leg.bytes.clone(), self.md5(leg).await?).await?;
        }
        Ok(())
    }

    /// `headers` describe the object, and `closing` go with the request that makes it, which is tried once.
    pub(super) async fn send(
        &self,
        attempt: &mut Attempt<'_>,
        edition: u32,
        mut headers: Headers,
        mut closing: Headers,
    ) -> Result<Response, Error> {
        if !self.is_replica {
            let via = attempt.via_header(&self.object.head.origins().body);
            // A loop then ends before any part is sent.
            if self.is_in_parts {
                headers.extend(via.clone());
            }
            closing.extend(via);
        }
        if !self.is_in_parts {
            attempt.abandon_upload(self.link, self.key).await?;
            let (leg, len) = (&self.legs[0], self.object.head.summary.size);
            let _room = self.depot.make_room(len).await;
            headers.extend(closing);
            return self
                .link
                .put(self.key, &headers, (len, self.md5(leg).await?), &mut self.read(leg)?)
                .await;
        }
        let (upload, there) = self.open_upload(attempt, edition, &headers).await?;
        // Each must be awaited to its end, so after a failure the others only end early.
        let has_failed = Cell::new(false);
        let send = async |leg: &Leg| match has_failed.get() {
            true => None,
            false => Some(
                self.send_part(leg, &upload, there.get(&leg.number))
                    .await
                    .inspect_err(|_| has_failed.set(true)),
            ),
        };
        let sent: Vec<_> = stream::iter(&self.legs).map(&send).buffered(PARTS_AT_ONCE).collect().await;
        let is_confirmed = |leg: &Leg, name: &String| {
            leg.md5.get().is_some_and(|md5| self.link.part_has_md5(name, leg.number, md5))
        };
        // A part that the remote doesn't name by its MD5 is sent again by the next attempt, and so is no progress.
        attempt.has_progressed |= self.legs.iter().zip(&sent).any(|(leg, sent)| {
            matches!(sent, Some(Ok((number, name))) if there.get(number) != Some(name) && is_confirmed(leg, name))
        });
        let completed = match sent.into_iter().flatten().collect::<Result<Vec<_>, _>>() {
            Ok(parts) => {
                let mut named = self.legs.iter().zip(&parts);
                self.are_parts_confirmed.set(named.all(|(leg, (_, name))| is_confirmed(leg, name)));
                self.link.complete_upload((self.key, &upload), &parts, &headers, &closing).await
            }
            Err(error) => Err(error),
        };
        match completed {
            Ok(_) => attempt.queued.entry.upload = None,
            Err(error) if error.has_code("NoSuchUpload") => {
                return Err(Error::Inconsistent(error.to_string()));
            }
            Err(_) => {}
        }
        completed
    }

    async fn send_part(
        &self,
        leg: &Leg,
        upload: &str,
        there: Option<&String>,
    ) -> Result<(u16, String), Error> {
        let len = leg.len();
        let _room = self.depot.make_room(len).await;
        let md5 = self.md5(leg).await?;
        if let Some(name) = there.filter(|name| self.link.part_has_md5(name, leg.number, md5)) {
            return Ok((leg.number, name.clone()));
        }
        let place = (self.key, upload, leg.number);
        let attempt =
            async || self.link.put_part(place, &leg.headers, (len, md5), &mut self.read(leg)?).await;
        Ok((leg.number, self.link.with_retries(attempt).await?))
    }

    /// Gives the upload's id, and the parts that it has.
    async fn open_upload(
        &self,
        attempt: &mut Attempt<'_>,
        edition: u32,
        headers: &Headers,
    ) -> Result<(String, BTreeMap<u16, String>), Error> {
        let of = (self.object.head.data(), edition);
        if let Some(RemoteUpload { id: Some(id), .. }) =
            attempt.queued.entry.upload.clone().filter(|begun| begun.source == of)
        {
            match self.link.list_parts(self.key, &id).await? {
                Some(parts) => return Ok((id, parts)),
                // It has ended, or its id was altered on the way here.
                None => attempt.queued.entry.upload = Some(RemoteUpload { source: of, id: None }),
            }
        }
        attempt.abandon_upload(self.link, self.key).await?;
        attempt.queued.entry.upload = Some(RemoteUpload { source: of, id: None });
        self.depot.courier.save(&attempt.queued).await?;
        let created = self.link.create_upload(self.key, headers).await;
        // These have begun no upload. A search for one would abort those that clients have begun there.
        if created
            .as_ref()
            .is_err_and(|error| matches!(error.kind(), ErrorKind::Permanent | ErrorKind::Unreachable))
        {
            attempt.queued.entry.upload = None;
        }
        let id = created?;
        attempt.queued.entry.upload = Some(RemoteUpload { source: of, id: Some(id.clone()) });
        self.depot.courier.save(&attempt.queued).await?;
        Ok((id, BTreeMap::new()))
    }
}

impl Attempt<'_> {
    /// Removes what an upload that won't be completed has left. A remote that refuses that keeps it.
    pub(super) async fn abandon_upload(&mut self, link: &RemoteClient, key: &str) -> Result<(), Error> {
        let aborted = match &self.queued.entry.upload {
            None => return Ok(()),
            Some(RemoteUpload { id: Some(id), .. }) => link.abort_upload(key, id).await,
            Some(RemoteUpload { id: None, .. }) => link.abort_empty_uploads(key).await,
        };
        match aborted {
            Err(error) if error.is_retryable() => Err(error),
            _ => {
                self.queued.entry.upload = None;
                Ok(())
            }
        }
    }
}
