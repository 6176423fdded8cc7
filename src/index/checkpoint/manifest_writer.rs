//! Writes a manifest, with those of its pages that are not on the mirrors yet.

use std::rc::Rc;

use super::manifest::{LevelEntry, MANIFEST, MANIFEST_PAGE, Manifest, PageEntries};
use super::root::{ROOT, Root};
use super::saved_manifest::Reachable;
use super::state::Checkpoint;
use crate::array::{DriveId, Span};
use crate::device::{Fault, SECTOR};
use crate::index::mirrors::{MirrorSet, Pointer};
use crate::index::table::{Level, Page, StoredPage};
use crate::space::{Allocation, AllocationPurpose};

/// Writes a manifest and flushes the mirrors, which also makes the tables written before it durable. Returns
/// an encoded root that points at the manifest, for the caller to write, and all that the root leads to.
pub async fn write_manifest(
    mirrors: &MirrorSet,
    generation: u64,
    log: Vec<Rc<Allocation>>,
    checkpoint: Checkpoint,
    levels: Rc<[Level]>,
) -> Result<(Vec<u8>, Reachable), Fault> {
    let (mut entries, mut pages, needed) = (Vec::new(), Vec::new(), mirrors.required_drives());
    for level in levels.iter() {
        let mut entry =
            LevelEntry { counts: level.counts, slices: PageEntries::default(), pages: Vec::new() };
        match &level.slices.0[..] {
            [only] => entry.slices = PageEntries::new(&only.slices),
            several => {
                for page in several {
                    entry
                        .pages
                        .push(pages.push_mut(store_page(mirrors, page, &needed).await?).pointer.clone());
                }
            }
        }
        entries.push(entry);
    }
    let manifest = Manifest {
        log: log.iter().map(|copy| Span::clone(copy)).collect(),
        position: checkpoint.position,
        state: checkpoint.state.clone(),
        levels: entries,
    };
    let (pointer, manifest) = Pointer::write(
        mirrors,
        &MANIFEST.encode(mirrors.salt(), &manifest),
        0,
        AllocationPurpose::Reclaiming,
    )
    .await?;
    let root = ROOT.encode(mirrors.salt(), &Root { generation, manifest: pointer });
    if root.len() > SECTOR {
        // The free space is so fragmented that the list of the manifest's extents doesn't fit in the root's
        // sector.
        return Err(Fault::Full);
    }
    mirrors.flush().await?;
    Ok((
        root,
        Reachable { _manifest: manifest, _pages: pages, _log: log, _checkpoint: checkpoint, _levels: levels },
    ))
}

/// Writes the page, unless it has all the copies that it needs. One that lacks a copy on a joining drive is
/// left alone, since it is replaced anyway when its tables are copied there.
async fn store_page(mirrors: &MirrorSet, page: &Page, needed: &[DriveId]) -> Result<Rc<StoredPage>, Fault> {
    let is_complete = |stored: &Rc<StoredPage>| {
        needed.iter().all(|&id| stored.pointer.copies.iter().any(|copy| copy.drive() == id))
    };
    if let Some(stored) = page.stored.borrow().clone().filter(is_complete) {
        return Ok(stored);
    }
    let bytes = MANIFEST_PAGE.encode(mirrors.salt(), &PageEntries::new(&page.slices));
    let (pointer, _allocations) = Pointer::write(mirrors, &bytes, 0, AllocationPurpose::Reclaiming).await?;
    Ok(page.stored.borrow_mut().insert(Rc::new(StoredPage { pointer, _allocations })).clone())
}

/// About the most space that the next manifest takes on each mirror, even after one more step of compaction.
pub fn bytes_to_save(levels: &[Level]) -> usize {
    /// A step replaces the pages at both ends of its range, and what it adds may make one more.
    const PAGES_PER_STEP: usize = 3;
    const POINTER_BYTES: usize = 64;
    let of_level = |level: &Level| {
        let sectors = |page: &Rc<Page>| (page.stored_bytes + POINTER_BYTES).next_multiple_of(SECTOR);
        match &level.slices.0[..] {
            [only] => only.stored_bytes,
            pages => {
                let (saved, unsaved): (Vec<_>, Vec<_>) =
                    pages.iter().partition(|page| page.stored.borrow().is_some());
                let replaced =
                    saved.len().min(PAGES_PER_STEP) * saved.into_iter().map(sectors).max().unwrap_or(0);
                pages.len() * POINTER_BYTES + replaced + unsaved.into_iter().map(sectors).sum::<usize>()
            }
        }
    };
    SECTOR + levels.iter().map(of_level).sum::<usize>()
}
