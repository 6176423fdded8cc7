//! Reads a version's stored bytes from its cloud pool, block by block, against the checksums in the index.

use std::rc::Rc;

use bytes::Bytes;

use crate::drive::Fault;
use crate::remote::{Download, Error, RemoteClient};
use crate::runtime::Permit;
use crate::schema::{BLOCK, Chunk, crc};

struct Stream {
    download: Download,
    spare: Bytes,
    /// The bytes of the object that it has yet to give.
    ahead: std::ops::Range<u64>,
}

pub struct PoolReader {
    link: Rc<RemoteClient>,
    key: String,
    stream: Option<Stream>,
    /// The last one, which a client that stalls asks for again.
    block: Vec<u8>,
    block_at: Option<u64>,
    _memory: Vec<Permit>,
}

impl PoolReader {
    pub fn new(link: Rc<RemoteClient>, key: String, memory: Vec<Permit>) -> Self {
        Self { link, key, stream: None, block: Vec::new(), block_at: None, _memory: memory }
    }

    /// The chunk begins at byte `start` of the object. The caller means to go on to `end`, where a block ends.
    pub async fn block(
        &mut self,
        chunk: &Chunk,
        start: u64,
        number: usize,
        end: u64,
    ) -> Result<&[u8], Fault> {
        let (at, len) = (start + (number * BLOCK) as u64, BLOCK.min(chunk.len() - number * BLOCK));
        if self.block_at.take() != Some(at) {
            let (link, mut mismatches) = (self.link.clone(), 0);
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
            link.with_retries(attempt).await.map_err(|error| match pool_fault(&link, error) {
                Fault::Pool(cause) if mismatches > 3 => Fault::Damaged(cause),
                other => other,
            })?;
        }
        self.block_at = Some(at);
        Ok(&self.block)
    }

    async fn fill(&mut self, bytes: std::ops::Range<u64>, end: u64) -> Result<Stream, Error> {
        let goes_on = |stream: &Stream| stream.ahead.start == bytes.start && stream.ahead.end >= bytes.end;
        let mut stream = match self.stream.take().filter(goes_on) {
            Some(stream) => stream,
            None => {
                let ahead = bytes.start..end.max(bytes.end);
                Stream {
                    download: self.link.get_range(&self.key, ahead.clone()).await?,
                    spare: Bytes::new(),
                    ahead,
                }
            }
        };
        self.block.clear();
        while stream.ahead.start < bytes.end {
            if stream.spare.is_empty() {
                stream.spare = self.link.next_bytes(&mut stream.download).await?;
            }
            let taken =
                stream.spare.split_to(stream.spare.len().min((bytes.end - stream.ahead.start) as usize));
            self.block.extend_from_slice(&taken);
            stream.ahead.start += taken.len() as u64;
        }
        Ok(stream)
    }
}

pub fn pool_fault(link: &RemoteClient, error: Error) -> Fault {
    match error {
        Error::Local(fault) => fault,
        _ if error.is_archived() => Fault::Archived,
        _ if error.is_not_found() => lost_by(link),
        _ => unusable(link, &error),
    }
}

pub fn lost_by(link: &RemoteClient) -> Fault {
    Fault::Damaged(format!("the cloud pool {:?} has lost the object", link.remote().name))
}

pub fn unusable(link: &RemoteClient, error: &Error) -> Fault {
    Fault::Pool(format!("the cloud pool {:?}: {error}", link.remote().name))
}
