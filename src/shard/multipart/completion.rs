//! Completes a multipart upload. The upload's id becomes the object's data id, so no data is moved or
//! rewritten.
//!
//! A completed upload leaves a receipt behind, for a client that missed the answer and sends the request
//! again.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::uploads::{discard_parts, find_upload, list_parts, total_size};
use crate::device::Fault;
use crate::digest::{Checksum, Md5};
use crate::runtime::clock;
use crate::schema::keys::{self, DataRow};
use crate::schema::{
    BucketCounter, ChecksumSpec, DataId, ETag, Head, Layout, ObjectChecksum, ObjectName, Origins, Part,
    PartTable, Segment, Summary, UploadReceipt, Version,
};
use crate::shard::error::StoreError;
use crate::shard::objects::{Preconditions, VersionTransaction};
use crate::shard::shard::{Shard, ShardCommand};

/// A part as the client names it in its request to complete the upload.
#[derive(Serialize, Deserialize)]
pub struct CompletedPart {
    pub number: u16,
    pub md5: [u8; 16],
    pub checksum: Option<Checksum>,
}

/// The client's request to complete an upload.
#[derive(Serialize, Deserialize)]
pub struct Completion {
    /// At least one part, in ascending order of their numbers.
    pub parts: Vec<CompletedPart>,
    /// The checksum and the size that the client expects the whole object to have.
    pub checksum: Option<Checksum>,
    pub size: Option<u64>,
}

impl Completion {
    fn etag(&self) -> ETag {
        let mut md5 = Md5::default();
        self.parts.iter().for_each(|part| md5.update(&part.md5));
        ETag { md5: md5.finish(), parts: self.parts.len() as u16 }
    }

    /// Splits the uploaded parts into those that the client has named and the others. It fails if a named
    /// part is missing or differs, or if one but the last has fewer than `min_size` bytes.
    fn choose(&self, uploaded: Vec<Part>, min_size: u64) -> Result<(Vec<Part>, Vec<Part>), StoreError> {
        let is_chosen =
            |part: &Part| self.parts.binary_search_by_key(&part.number, |chosen| chosen.number).is_ok();
        let (parts, others): (Vec<_>, Vec<_>) = uploaded.into_iter().partition(is_chosen);
        for (position, chosen) in self.parts.iter().enumerate() {
            let matches = |part: &&Part| {
                (part.number, part.summary.etag.md5) == (chosen.number, chosen.md5)
                    && (chosen.checksum.is_none() || chosen.checksum == part.checksum)
            };
            parts.get(position).filter(matches).ok_or(StoreError::InvalidPart(chosen.number))?;
        }
        match parts.iter().rev().skip(1).rfind(|part| part.summary.size < min_size) {
            Some(part) => {
                Err(StoreError::PartTooSmall { number: part.number, size: part.summary.size, min_size })
            }
            None => Ok((parts, others)),
        }
    }

    /// Computes the object's checksum from those of its parts, and compares it with the one that the client
    /// expects.
    fn object_checksum(
        &self,
        plan: Option<ChecksumSpec>,
        parts: &[Part],
    ) -> Result<Option<ObjectChecksum>, StoreError> {
        // A client may ask for a CRC of the whole object without having said so at creation, if each part
        // came with one.
        let implied = self
            .checksum
            .as_ref()
            .map(|expected| ChecksumSpec { algorithm: expected.algorithm(), composite: false });
        let Some(ChecksumSpec { algorithm, composite }) = plan.or(implied) else { return Ok(None) };
        let of_parts: Option<Vec<_>> =
            parts.iter().map(|part| Some((part.checksum.as_ref()?, part.summary.size))).collect();
        let value = of_parts.and_then(|of_parts| match composite {
            true => Some(Checksum::composite(algorithm, of_parts.into_iter().map(|(checksum, _)| checksum))),
            false => Checksum::concatenated(algorithm, of_parts),
        });
        let value = value.ok_or(StoreError::WrongChecksumKind)?;
        match &self.checksum {
            Some(expected) if expected.algorithm() != algorithm => Err(StoreError::WrongChecksumKind),
            Some(expected) if *expected != value => Err(StoreError::WrongChecksum),
            _ => Ok(Some(ObjectChecksum { value, composite })),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct CompleteUpload {
    pub name: ObjectName,
    pub id: DataId,
    pub completion: Completion,
    pub preconditions: Preconditions,
    pub min_part_size: u64,
}

impl ShardCommand for CompleteUpload {
    type Output = Result<UploadReceipt, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let Self { name, id, completion, preconditions, min_part_size } = self;
        let mut transaction = VersionTransaction::begin(shard, &name).await?;
        // A replica may arrive in parts although its source has it as a single PUT. The source then supplies
        // the MD5 and the checksum of the whole.
        let whole = preconditions.replica.as_ref().and_then(|replica| replica.md5);
        let etag = whole.map_or_else(|| completion.etag(), |md5| ETag { md5, parts: 0 });
        let upload = match find_upload(shard, &name, id).await {
            // The upload may have been completed already, for a client that missed the answer and is trying
            // again.
            Err(StoreError::NoSuchUpload) => {
                let receipt = FindReceipt(name.clone(), id).run(shard).await?;
                return receipt
                    .filter(|receipt| receipt.summary.etag == etag)
                    .ok_or(StoreError::NoSuchUpload);
            }
            found => found?,
        };
        let (parts, others) =
            completion.choose(list_parts(shard, id, 0, usize::MAX).await?, min_part_size)?;
        let size = total_size(&parts);
        if completion.size.is_some_and(|expected| expected != size) {
            return Err(StoreError::WrongSize(size));
        }
        let head = Head {
            summary: Summary { size, modified: clock::wall(), etag, is_in_pool: false },
            version: Version::default(),
            accessed: None,
            ingested: None,
            remote_state: None,
            attributes: upload.attributes,
            checksum: match whole {
                Some(_) => completion.checksum.map(|value| ObjectChecksum { value, composite: false }),
                None => completion.object_checksum(upload.checksum, &parts)?,
            },
            segment: Segment { data: id, layout: Layout::Parts },
            origins: Origins::for_write(&preconditions.via),
        };
        let (summary, checksum, attributes) =
            (head.summary, head.checksum.clone(), head.attributes.for_receipt());
        let receipt = |version: Version| UploadReceipt {
            summary,
            version: version.id,
            checksum,
            attributes,
            key: name.key.clone(),
        };
        transaction.change.batch.delete(&keys::upload(&name, id));
        if let Some(replica) = &preconditions.replica
            && transaction.has_replica(replica, Some(&head)).await?
        {
            discard_parts(shard, name.bucket, id, &mut transaction.change).await?;
            return transaction.commit().await.map(|()| receipt(replica.version));
        }
        preconditions.check(transaction.current_object())?;

        let (change, mut table) = (&mut transaction.change, PartTable::default());
        parts.iter().for_each(|part| table.push(part.number, part.summary.size));
        change.put(&DataRow::PartTable.key(id), &table);
        change.count(BucketCounter::PartBytes, name.bucket, size + total_size(&others), 0);
        for part in others {
            change.batch.delete(&DataRow::Part(part.number).key(id));
            change.free_segment_later(&part.segment);
        }
        let receipt = receipt(match &preconditions.replica {
            Some(replica) => {
                transaction.add_replica(replica, Some(head.into())).await.map(|()| replica.version)?
            }
            None => transaction.add_object(head.into(), None).await?,
        });
        transaction.change.put(&keys::receipt(name.bucket, id), &receipt);
        transaction.commit().await.map(|()| receipt)
    }
}

/// Finds the receipt of a completed upload, by its key and id.
#[derive(Serialize, Deserialize)]
pub struct FindReceipt(pub ObjectName, pub DataId);

impl ShardCommand for FindReceipt {
    type Output = Result<Option<UploadReceipt>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let receipt = shard.get::<UploadReceipt>(&keys::receipt(self.0.bucket, self.1)).await?;
        Ok(receipt.filter(|receipt| receipt.key == self.0.key))
    }
}
