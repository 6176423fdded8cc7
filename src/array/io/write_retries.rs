//! Decides whether a write that has failed may be made again in other space.

use super::drives::{DriveResults, Drives};
use crate::array::address::DriveId;
use crate::device::Fault;

/// The drives on which the writes of one body have failed so far.
#[derive(Default)]
pub struct WriteRetries(Vec<DriveId>);

impl WriteRetries {
    /// Prepares the next attempt, after one that had these `results`.
    ///
    /// A drive gets a second chance after one error. It is taken out of service if it fails the same body
    /// again, has stalled or has failed a flush, so that the next allocation avoids it. If the node can't do
    /// without the drive, or a drive is full, this returns that fault and there is no further attempt.
    pub async fn prepare(&mut self, drives: &Drives, mut results: DriveResults) -> Result<(), Fault> {
        results.retain(|(_, result)| result.is_err());
        if results.iter().any(|(_, result)| *result == Err(Fault::Full)) {
            return Err(Fault::Full);
        }
        let view = drives.view();
        let (hopeless, new): (DriveResults, DriveResults) = results.into_iter().partition(|(id, _)| {
            self.0.contains(id) || view.drives.get(id).is_none_or(|drive| drive.ensure_writable().is_err())
        });
        self.0.extend(new.into_iter().map(|(id, _)| id));
        drives.fail_drives_with_errors(hopeless).await
    }
}
