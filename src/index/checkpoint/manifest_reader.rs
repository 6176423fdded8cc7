//! Reads a manifest and its pages at a start, and builds the levels from them. It also verifies pages.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::rc::{Rc, Weak};

use super::manifest::{MANIFEST, MANIFEST_PAGE, Manifest, PageEntries, SliceEntry};
use crate::array::{Extent, Span};
use crate::device::Fault;
use crate::index::mirrors::{MirrorSet, Pointer, ReadOutcome};
use crate::index::table::{Level, Page, Pages, Slice, StoredPage, Table, TableResources, paginate};
use crate::runtime::yield_now;

/// A manifest with its pages. It lists only the copies that are on a mirror.
pub struct LoadedManifest {
    pub manifest: Manifest,
    /// For each level, the contents of its pages.
    pages: Vec<Vec<ReadOutcome<PageEntries>>>,
    /// Whether a copy of the manifest or of a page could not be read.
    pub has_bad_copy: bool,
}

impl LoadedManifest {
    /// Fails if some structure has no copy on a mirror.
    pub async fn read(mirrors: &MirrorSet, pointer: &Pointer) -> Result<Self, Fault> {
        let (drives, salt) = (mirrors.drives(), mirrors.salt());
        let ReadOutcome { value: mut manifest, mut has_bad_copy } =
            pointer.read::<Manifest>(drives, salt, &MANIFEST).await?;
        let keep_trusted = |entries: &mut PageEntries| {
            entries.0.iter_mut().try_for_each(|slice| mirrors.keep_trusted(&mut slice.table.copies))
        };
        mirrors.keep_trusted(&mut manifest.log)?;
        mirrors.keep_trusted(&mut manifest.state.copies)?;
        let mut pages = Vec::new();
        for level in &mut manifest.levels {
            keep_trusted(&mut level.slices)?;
            let of_level = pages.push_mut(Vec::new());
            for pointer in &mut level.pages {
                mirrors.keep_trusted(&mut pointer.copies)?;
                let page = of_level.push_mut(pointer.read(drives, salt, &MANIFEST_PAGE).await?);
                has_bad_copy |= page.has_bad_copy;
                keep_trusted(&mut page.value)?;
            }
        }
        Ok(Self { manifest, pages, has_bad_copy })
    }

    /// The space of every copy of every structure that the manifest lists.
    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        let Manifest { log, state, levels, .. } = &self.manifest;
        let entries = levels
            .iter()
            .map(|level| &level.slices)
            .chain(self.pages.iter().flatten().map(|page| &page.value));
        let tables = BTreeMap::from_iter(
            entries.flat_map(|entries| &entries.0).map(|slice| (table_key(slice), &slice.table)),
        );
        let pointers =
            tables.into_values().chain(levels.iter().flat_map(|level| &level.pages)).chain([state]);
        log.iter().chain(pointers.flat_map(|pointer| &pointer.copies)).flat_map(Span::extents)
    }

    /// Builds the levels in memory, without reading any table. Also returns the pages that the manifest has
    /// on the drives. The allocator must then adopt [`Self::extents`].
    pub async fn open_levels(
        &self,
        mirrors: &MirrorSet,
        resources: &Rc<TableResources>,
    ) -> Result<(Rc<[Level]>, Vec<Rc<StoredPage>>), Fault> {
        let (mut tables, mut levels, mut stored_pages) = (BTreeMap::new(), Vec::new(), Vec::new());
        let mut open_slice = |entry: &SliceEntry| {
            let table = match tables.entry(table_key(entry)) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let allocations = entry.table.take_ownership(mirrors)?;
                    new.insert(Table::new(resources, mirrors.salt(), entry.table.clone(), allocations))
                }
            };
            Ok(Slice {
                table: table.clone(),
                first: entry.first[..].into(),
                end: entry.end[..].into(),
                movable: None,
            })
        };
        let mut open =
            |entries: &PageEntries| entries.0.iter().map(&mut open_slice).collect::<Result<Vec<_>, Fault>>();
        let numbers = (0..self.pages.len() as u64).rev();
        for (number, (level, contents)) in numbers.zip(self.manifest.levels.iter().zip(&self.pages)) {
            let mut pages = Vec::from_iter(paginate(&open(&level.slices)?));
            for (pointer, content) in level.pages.iter().zip(contents) {
                let slices = Some(open(&content.value)?).filter(|slices| !slices.is_empty());
                let page =
                    pages.push_mut(Page::new(&slices.ok_or_else(|| MANIFEST_PAGE.malformed("it is empty"))?));
                let stored = Rc::new(StoredPage {
                    pointer: pointer.clone(),
                    _allocations: pointer.take_ownership(mirrors)?,
                });
                page.stored.replace(Some(stored.clone()).filter(|_| !content.has_bad_copy));
                stored_pages.push(stored);
                yield_now().await;
            }
            levels.push(Level { number, counts: level.counts, slices: Pages(pages.into()) });
        }
        Ok((levels.into(), stored_pages))
    }
}

/// Reads every copy of the levels' pages that is on a working drive, and returns a fault for each bad one.
/// The next manifest writes those pages anew.
pub async fn verify_pages(mirrors: &MirrorSet, levels: Rc<[Level]>) -> Vec<Fault> {
    // Weak references, so that this doesn't keep the space of tables that compaction has replaced.
    let pages = Vec::from_iter(levels.iter().flat_map(|level| level.slices.0.iter()).map(Rc::downgrade));
    drop(levels);
    let mut faults = Vec::new();
    for page in pages.iter().filter_map(Weak::upgrade) {
        let Some(stored) = page.stored.borrow().clone() else { continue };
        let view = mirrors.drives().view();
        for copy in stored.pointer.copies.iter().filter(|copy| view.membership().is_working(copy.drive())) {
            let one_copy = Pointer { copies: vec![copy.clone()], ..stored.pointer.clone() };
            if let Err(fault) =
                one_copy.read::<PageEntries>(mirrors.drives(), mirrors.salt(), &MANIFEST_PAGE).await
            {
                page.stored.take();
                faults.push(fault);
            }
        }
    }
    faults
}

/// Identifies a slice's table, since no two tables share any space.
fn table_key(slice: &SliceEntry) -> Extent {
    slice.table.copies[0].0[0]
}
