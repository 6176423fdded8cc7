//! Decides which versions of one key have expired under a bucket's lifecycle rules. It does no I/O.

use crate::catalog::lifecycle::{Candidate, Lifecycle};
use crate::runtime::clock::UnixMillis;
use crate::shard::maintenance::ExpiryKind;
use crate::shard::objects::ListedVersion;

/// A version or delete marker that a rule says to delete.
pub struct Expired {
    pub key: String,
    pub version: ListedVersion,
    pub kind: ExpiryKind,
}

/// What has been seen so far of one key's versions, which a listing yields newest first.
#[derive(Default)]
pub struct KeyHistory {
    pub key: String,
    /// When the version last seen was written, which is when the next one in the listing became noncurrent.
    successor_time: Option<UnixMillis>,
    noncurrent_count: u64,
    /// The current version, if it is a delete marker and every older version seen so far has expired.
    lone_marker: Option<ListedVersion>,
}

impl KeyHistory {
    pub fn new(key: String) -> Self {
        Self { key, ..Self::default() }
    }

    /// Takes the key's next older version, and returns it if it has expired. A current delete marker is kept
    /// for [`Self::finish`].
    pub fn evaluate(
        &mut self,
        version: ListedVersion,
        rules: &Lifecycle,
        now: UnixMillis,
    ) -> Option<Expired> {
        let candidate =
            Candidate { key: &self.key, size: version.object.map(|object| object.size), tags: &version.tags };
        let (kind, expiry) = match self.successor_time.replace(version.modified) {
            None if version.object.is_none() => {
                self.lone_marker = Some(version);
                return None;
            }
            None => {
                (ExpiryKind::Current, rules.current_expiry(candidate, version.modified).map(|(time, _)| time))
            }
            Some(superseded) => {
                self.noncurrent_count += 1;
                (
                    ExpiryKind::Noncurrent,
                    rules.noncurrent_expiry(candidate, superseded, self.noncurrent_count - 1),
                )
            }
        };
        let has_expired = expiry.is_some_and(|expiry| expiry <= now);
        self.lone_marker.take_if(|_| !has_expired);
        has_expired.then(|| Expired { key: self.key.clone(), version, kind })
    }

    /// Called after the key's oldest version. Returns its current delete marker, if no version will be left
    /// behind the marker and a rule removes it.
    pub fn finish(self, rules: &Lifecycle, now: UnixMillis) -> Option<Expired> {
        let version = self.lone_marker?;
        let expiry = rules.delete_marker_expiry(&self.key, version.modified)?;
        (expiry <= now).then_some(Expired { key: self.key, version, kind: ExpiryKind::LoneMarker })
    }
}
