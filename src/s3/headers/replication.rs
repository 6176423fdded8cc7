//! The headers of replication: those with which another Penstock sends a replica or a change to this node,
//! and those that show a version's replication status.

use crate::catalog::Bucket;
use crate::http::{Request, Response, parse_decimal};
pub use crate::remote::REPLICA_HEADER as HEADER;
use crate::remote::VIA_HEADER;
use crate::runtime::clock::{self, UnixMillis};
use crate::s3::error::{Code, S3Error, invalid_argument, not_implemented};
use crate::s3::route::Operation::{self, *};
use crate::schema::{RemoteState, Replica, ReplicationStatus, Via};
use crate::store::Store;

/// How far ahead of this node's clock a replica's time may be. A version or change with a future time would
/// win over every real change until that time.
const MAX_AHEAD_MILLIS: u64 = UnixMillis::DAY;

pub fn has_replica_header(request: &Request) -> bool {
    request.header(HEADER).is_some()
}

/// Checks a request that has the replica header: the caller's key must be allowed to write replicas, and the
/// value must fit the operation. The functions below rely on this check, and don't look at the caller.
pub fn check_header(operation: Operation, request: &Request, writes_replicas: bool) -> Result<(), S3Error> {
    if !writes_replicas {
        return Err(Code::AccessDenied.because(
            "The key may not write replicas. The node's operator can run `penstock key allow-replica`.",
        ));
    }
    match operation {
        PutObject | CreateMultipartUpload | CompleteMultipartUpload | DeleteObject => {
            parse_replica(request).map(drop)
        }
        PutObjectTagging | DeleteObjectTagging | PutObjectRetention | PutObjectLegalHold => {
            change_time(request).map(drop)
        }
        GetBucketVersioning => Ok(()),
        _ => Err(not_implemented(format_args!("the header {HEADER} on {operation:?}"))),
    }
}

fn is_plausible(millis: u64) -> bool {
    millis <= clock::wall().0 + MAX_AHEAD_MILLIS
}

/// Parses the replica header of a write or a delete: the id, sequence number and time of the version to
/// create.
pub fn parse_replica(request: &Request) -> Result<Option<Box<Replica>>, S3Error> {
    let Some(text) = request.header(HEADER) else { return Ok(None) };
    let replica = str::from_utf8(text).ok().and_then(Replica::parse);
    let replica = replica.filter(|replica| {
        is_plausible(replica.modified.0) && is_plausible(replica.version.sequence.0 / 1000)
    });
    let refusal = || {
        invalid_argument(
            HEADER,
            text,
            "must be a version's id, sequence number and time, none of them far ahead",
        )
    };
    replica.map(|replica| Some(Box::new(replica))).ok_or_else(refusal)
}

/// Parses the replica header of a change of tags or of a lock: the time when the change was made at its
/// source.
pub fn change_time(request: &Request) -> Result<Option<UnixMillis>, S3Error> {
    let Some(text) = request.header(HEADER) else { return Ok(None) };
    let time = parse_decimal(text).filter(|&millis| is_plausible(millis)).map(UnixMillis);
    time.map(Some)
        .ok_or_else(|| invalid_argument(HEADER, text, "must be a time in milliseconds, and not far ahead"))
}

/// Returns the buckets through which this change has been replicated or tiered so far. Fails if `bucket` is
/// among them, because the change has then gone round a loop.
pub fn via(request: &Request, store: &Store, bucket: &Bucket) -> Result<Via, S3Error> {
    let Some(text) = request.header(VIA_HEADER) else { return Ok(Via::default()) };
    let via = str::from_utf8(text).ok().and_then(Via::parse).ok_or_else(|| {
        invalid_argument(VIA_HEADER, text, &format!("must list the ids of at most {} buckets", Via::MAX_HOPS))
    })?;
    let this_bucket = store.hop(bucket.id);
    if via.0.last() == Some(&this_bucket) {
        Err(Code::InvalidRequest.because("A bucket can't be its own replication target or cloud pool."))
    } else if via.0.contains(&this_bucket) {
        Err(Code::MirrorLoop.because(
            "The change has come from this bucket, round a loop of replication targets or cloud pools.",
        ))
    } else {
        Ok(via)
    }
}

/// Adds the version's replication status. Cross-grid replication has StorageGRID's own header.
pub fn add_status(response: Response, remote_state: &RemoteState) -> Response {
    let Some((status, is_grid)) = remote_state.replication_status() else { return response };
    let name = if is_grid { "x-ntap-sg-cgr-replication-status" } else { "x-amz-replication-status" };
    let text = match status {
        ReplicationStatus::Replica => "REPLICA",
        ReplicationStatus::Completed => "COMPLETED",
        ReplicationStatus::Pending => "PENDING",
        ReplicationStatus::Failed if is_grid => "FAILURE",
        ReplicationStatus::Failed => "FAILED",
    };
    response.header(name, text)
}
