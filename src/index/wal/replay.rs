//! Replays the log at a start. A frame counts if any copy has it, and is then written to the copies that lack
//! it.

use super::log::{self, FRAME, FRAME_HEADER_LEN, Log};
use crate::array::{DriveId, DriveResults, Span, record_header};
use crate::device::{Fault, SECTOR};
use crate::index::mirrors::MirrorSet;

const READ_AHEAD: usize = 512 << 10;

/// How the copies of a log differ from each other.
#[derive(Default)]
pub struct LogGaps {
    /// Each frame that some copies lack: its position, its bytes, and the drives of those copies.
    frames: Vec<(u64, Vec<u8>, Vec<DriveId>)>,
    /// The drives whose copy could not be read. Such a copy may have a frame past the end that the replay
    /// found, which a later start could mistake for a commit. So these drives must be marked as failed.
    unreadable: DriveResults,
}

impl LogGaps {
    /// The drives whose copy is unreadable, or lacks a frame other than the last. A crash explains only the
    /// last.
    pub fn damaged_drives(&self, log: &Log) -> Vec<DriveId> {
        let is_last =
            |position: u64, frame: &[u8]| position + frame.len().next_multiple_of(SECTOR) as u64 == log.end();
        let earlier = self.frames.iter().filter(|(position, frame, _)| !is_last(*position, frame));
        let mut ids: Vec<_> = earlier.flat_map(|(_, _, ids)| ids.iter().copied()).collect();
        ids.extend(self.unreadable.iter().map(|(id, _)| *id));
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// Marks the drives with an unreadable copy as failed, and writes the missing frames to the others. It
    /// does not flush.
    pub async fn fill(&self, mirrors: &MirrorSet, log: &Log) -> Result<(), Fault> {
        mirrors.drives().fail_drives_with_errors(self.unreadable.clone()).await?;
        let drives = mirrors.drives();
        for (position, frame, ids) in &self.frames {
            for copy in log.spans().iter().filter(|copy| ids.contains(&copy.drive())) {
                if drives.view().membership().is_working(copy.drive()) {
                    let written = log.write_copy(drives, copy, *position, frame).await;
                    drives
                        .fail_drives_with_errors(DriveResults::from_iter([(copy.drive(), written)]))
                        .await?;
                }
            }
        }
        Ok(())
    }
}

/// Calls `apply` with the changes of each frame since the checkpoint, and moves the log's end past the last
/// frame. It fails if a good frame lies beyond that end, since acknowledged commits would then be lost.
pub async fn replay(
    log: &Log,
    mirrors: &MirrorSet,
    mut apply: impl FnMut(&[u8]) -> Result<(), Fault>,
) -> Result<LogGaps, Fault> {
    let reader = |span| CopyReader { log, mirrors, span, start: 0, window: Vec::new() };
    let mut readers: Vec<_> = log.spans().into_iter().map(reader).collect();
    let mut gaps = LogGaps::default();
    while let (Some(frame), lacking) = read_frame_from_any_copy(&mut readers, log.end(), &mut gaps).await? {
        let position = log.end();
        apply(&frame[FRAME_HEADER_LEN..])?;
        log.advance(&frame[FRAME_HEADER_LEN..]);
        if !lacking.is_empty() {
            gaps.frames.push((position, frame, lacking));
        }
    }
    for position in (log.end()..log.limit()).step_by(SECTOR) {
        if read_frame_from_any_copy(&mut readers, position, &mut gaps).await?.0.is_some() {
            let place = readers[0].span.describe((log.end() % log.size() as u64) as usize);
            return Err(Fault::Damaged(format!(
                "its log is damaged at {place}, before writes that were acknowledged"
            )));
        }
    }
    Ok(gaps)
}

/// Returns the frame at `position` if any copy has one, and the drives whose copies lack it. A reader that
/// fails is removed and recorded in `gaps`. If it is the last reader, its fault is returned instead.
async fn read_frame_from_any_copy(
    readers: &mut Vec<CopyReader<'_>>,
    position: u64,
    gaps: &mut LogGaps,
) -> Result<(Option<Vec<u8>>, Vec<DriveId>), Fault> {
    let (mut found, mut lacking, mut next) = (None, Vec::new(), 0);
    while next < readers.len() {
        let (id, is_last) = (readers[next].span.drive(), readers.len() == 1);
        match readers[next].frame_at(position).await {
            Ok(Some(frame)) if *found.get_or_insert_with(|| frame.to_vec()) == frame => {}
            Ok(_) => lacking.push(id),
            Err(fault @ (Fault::Io(_) | Fault::Damaged(_) | Fault::Stalled(_))) if !is_last => {
                gaps.unreadable.push((id, Err(fault)));
                readers.remove(next);
                continue;
            }
            Err(fault) => return Err(fault),
        }
        next += 1;
    }
    Ok((found, lacking))
}

/// Reads one copy of the log. `window` has the bytes from position `start` on that have been read ahead.
struct CopyReader<'a> {
    log: &'a Log,
    mirrors: &'a MirrorSet,
    span: Span,
    start: u64,
    window: Vec<u8>,
}

impl CopyReader<'_> {
    /// The frame at `position`, or `None` if the bytes there are not a whole, valid frame with that position.
    async fn frame_at(&mut self, position: u64) -> Result<Option<&[u8]>, Fault> {
        let max_len = (self.log.limit() - position) as usize;
        if max_len == 0 {
            return Ok(None);
        }
        let header = self.read(position, FRAME_HEADER_LEN, max_len).await?;
        let Some(len) = FRAME.declared_len(header).filter(|len| (FRAME_HEADER_LEN..=max_len).contains(len))
        else {
            return Ok(None);
        };
        if header[record_header::HEADER_LEN..] != position.to_le_bytes() {
            return Ok(None);
        }
        let salt = self.mirrors.salt();
        let frame = self.read(position, len, max_len).await?;
        match FRAME.unwrap(salt, frame) {
            Ok(_) => Ok(Some(frame)),
            Err(Fault::Damaged(_)) => Ok(None),
            Err(newer) => Err(newer),
        }
    }

    /// Returns the `len` bytes from `position`. It reads ahead, but not beyond `max_len` bytes from there.
    async fn read(&mut self, position: u64, len: usize, max_len: usize) -> Result<&[u8], Fault> {
        if position < self.start || position + len as u64 > self.start + self.window.len() as u64 {
            self.start = position;
            self.window.clear();
            for (offset, part) in log::ring_parts(self.log.size(), position, READ_AHEAD.max(len).min(max_len))
            {
                self.window.extend(self.mirrors.drives().read_span(&self.span, offset, part.len()).await?);
            }
        }
        Ok(&self.window[(position - self.start) as usize..][..len])
    }
}
