//! Reads a version's stored bytes from its cloud pool, and verifies each block against its CRC in the index.

use std::rc::Rc;

use bytes::Bytes;

use crate::device::Fault;
use crate::remote::{Download, Error, RemoteClient};
use crate::runtime::Permit;
use crate::schema::{BLOCK, Chunk, crc};

/// A download in progress.
struct Stream {
    download: Download,
    /// Bytes that have been received and not used yet.
    unread: Bytes,
    /// The range of the object that the stream has yet to deliver.
    remaining: std::ops::Range<u64>,
}

/// Reads one copy in a cloud pool. Consecutive blocks come from a single download.
pub struct PoolReader {
    client: Rc<RemoteClient>,
    key: String,
    stream: Option<Stream>,
    /// The last block that was read. It is kept because the reader of a client that stalls asks for it again.
    block: Vec<u8>,
    block_at: Option<u64>,
    _memory: Vec<Permit>,
}

impl PoolReader {
    pub fn new(client: Rc<RemoteClient>, key: String, memory: Vec<Permit>) -> Self {
        Self { client, key, stream: None, block: Vec::new(), block_at: None, _memory: memory }
    }

    /// Reads block `number` of a chunk that begins at byte `start` of the object. The caller intends to read
    /// on to byte `end`, which is the end of a block, so a new download asks for that much.
    pub async fn block(
        &mut self,
        chunk: &Chunk,
        start: u64,
        number: usize,
        end: u64,
    ) -> Result<&[u8], Fault> {
        let (at, len) = (start + (number * BLOCK) as u64, BLOCK.min(chunk.len() - number * BLOCK));
        if self.block_at.take() != Some(at) {
            let (client, mut mismatches) = (self.client.clone(), 0);
            let attempt = async || {
                let stream = self.fill(at..at + len as u64, end).await?;
                if chunk.crcs.get(number) != Some(&crc(&self.block)) {
                    mismatches += 1;
                    return Err(Error::NoValidResponse(format!(
                        "byte {at} of {} begins a block that fails its checksum",
                        self.key
                    )));
                }
                self.stream = Some(stream);
                Ok(())
            };
            client.with_retries(attempt).await.map_err(|error| match pool_fault(&client, error) {
                Fault::Pool(cause) if mismatches > 3 => Fault::Damaged(cause),
                other => other,
            })?;
        }
        self.block_at = Some(at);
        Ok(&self.block)
    }

    async fn fill(&mut self, bytes: std::ops::Range<u64>, end: u64) -> Result<Stream, Error> {
        let continues =
            |stream: &Stream| stream.remaining.start == bytes.start && stream.remaining.end >= bytes.end;
        let mut stream = match self.stream.take().filter(continues) {
            Some(stream) => stream,
            None => {
                let remaining = bytes.start..end.max(bytes.end);
                Stream {
                    download: self.client.get_range(&self.key, remaining.clone()).await?,
                    unread: Bytes::new(),
                    remaining,
                }
            }
        };
        self.block.clear();
        while stream.remaining.start < bytes.end {
            if stream.unread.is_empty() {
                stream.unread = self.client.next_bytes(&mut stream.download).await?;
            }
            let taken = stream
                .unread
                .split_to(stream.unread.len().min((bytes.end - stream.remaining.start) as usize));
            self.block.extend_from_slice(&taken);
            stream.remaining.start += taken.len() as u64;
        }
        Ok(stream)
    }
}

/// Turns an error from a cloud pool into the fault that a reader gets.
pub fn pool_fault(client: &RemoteClient, error: Error) -> Fault {
    match error {
        Error::Local(fault) => fault,
        _ if error.is_archived() => Fault::Archived,
        _ if error.is_not_found() => lost_object_fault(client),
        _ => unusable_pool_fault(client, &error),
    }
}

pub fn lost_object_fault(client: &RemoteClient) -> Fault {
    Fault::Damaged(format!("the cloud pool {:?} has lost the object", client.remote().name))
}

pub fn unusable_pool_fault(client: &RemoteClient, error: &Error) -> Fault {
    Fault::Pool(format!("the cloud pool {:?}: {error}", client.remote().name))
}
