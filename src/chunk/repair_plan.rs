//! Decides what to write so that one chunk comes as close to a scheme as the drives allow. It does no I/O.

use crate::array::{Member, Membership};
use crate::placement::Scheme;
use crate::schema::Chunk;

/// The work that heals a chunk, drains it off a drive, or changes its scheme.
#[derive(Debug, PartialEq)]
pub enum RepairPlan {
    /// Write the whole chunk anew, in this scheme.
    Reencode(Scheme),
    /// Keep the copies with these column numbers, and make `added` more.
    Copy { kept: Vec<usize>, added: usize },
    /// Write these columns of an erasure-coded chunk to other drives.
    Replace(Vec<usize>),
}

impl RepairPlan {
    /// Returns `None` if nothing can be improved. Without a `target`, or with one that needs more drives than
    /// accept data, the chunk is only repaired in its current scheme.
    pub fn new(chunk: &Chunk, target: Option<Scheme>, membership: &Membership) -> Option<Self> {
        let needs_reencoding =
            |&target: &Scheme| target != chunk.scheme() && !(target.is_copies() && chunk.width() == 1);
        match target
            .filter(needs_reencoding)
            .filter(|target| target.drives() <= membership.count(Member::accepts_data))
        {
            Some(target) => Some(Self::Reencode(target)),
            None => Self::in_current_scheme(chunk, target, membership, usize::MAX),
        }
    }

    /// The next smaller plan, for when too few drives have free space for this one.
    pub fn fallback(&self, chunk: &Chunk, target: Option<Scheme>, membership: &Membership) -> Option<Self> {
        let max_added = match self {
            Self::Reencode(_) => usize::MAX,
            Self::Copy { added, .. } => added.saturating_sub(1),
            Self::Replace(columns) => columns.len() - 1,
        };
        Self::in_current_scheme(chunk, target, membership, max_added).filter(|_| max_added > 0)
    }

    fn in_current_scheme(
        chunk: &Chunk,
        target: Option<Scheme>,
        membership: &Membership,
        max_added: usize,
    ) -> Option<Self> {
        let current = chunk.scheme();
        // The columns that can stay come first, then those on draining drives, and last those on drives that
        // are out of service.
        let mut columns: Vec<_> =
            (0..current.drives()).filter(|&column| chunk.columns[column].len > 0).collect();
        let drive = |column: usize| chunk.columns[column].drive;
        columns.sort_by_key(|&column| {
            (!membership.accepts_data(drive(column)), !membership.is_working(drive(column)))
        });
        let staying = columns.iter().filter(|&&column| membership.accepts_data(drive(column))).count();
        let spare_drives = max_added.min(membership.count(Member::accepts_data) - staying);
        if !current.is_copies() {
            let replaced: Vec<_> = columns.drain(staying..).rev().take(spare_drives).collect();
            return (!replaced.is_empty()).then_some(Self::Replace(replaced));
        }
        // Until there are enough drives for the target's erasure code, the chunk keeps at least two copies,
        // as dual-commit would make.
        let wanted =
            target.filter(|target| target.is_copies()).map_or(current.drives().max(2), Scheme::drives);
        let added = wanted.saturating_sub(staying).min(spare_drives);
        columns.truncate(wanted - added);
        (staying + added > 0 && (added > 0 || columns.len() < current.drives()))
            .then_some(Self::Copy { kept: columns, added })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::{DriveId, Extent, Health};

    const CODE: Scheme = Scheme { data: 2, parity: 1 };

    /// `drives` has a letter for each drive: `o`pen for data, `d`raining or `m`issing. The chunk is on the
    /// first drives.
    fn plan(drives: &str, current: Scheme, target: Scheme) -> Option<RepairPlan> {
        let mut membership = Membership::new(1);
        for state in drives.chars() {
            let id = membership.add([0; 16], None);
            membership.set_health(id, if state == 'm' { Health::Missing } else { Health::Working });
            membership.member_mut(id).unwrap().is_draining = state == 'd';
        }
        let columns =
            (0..current.drives()).map(|id| Extent { drive: DriveId(id as u16), offset: 0, len: 4096 });
        RepairPlan::new(&Chunk::new(current.data, columns.collect()), Some(target), &membership)
    }

    #[test]
    fn a_chunk_gets_as_near_as_the_drives_allow_and_gives_up_nothing_on_the_way() {
        let [one, two, three] = [1, 2, 3].map(Scheme::copies);
        let copy = |kept: &[usize], added| Some(RepairPlan::Copy { kept: kept.into(), added });
        assert_eq!(plan("ooo", two, two), None);
        assert_eq!(plan("mo", two, two), None);
        assert_eq!(plan("moo", two, two), copy(&[1], 1));
        assert_eq!(plan("mo", two, one), copy(&[1], 0));
        assert_eq!(plan("mm", two, one), None);
        assert_eq!(plan("mdoo", three, three), copy(&[2, 1], 1));
        assert_eq!(plan("ooo", two, CODE), Some(RepairPlan::Reencode(CODE)));
        assert_eq!(plan("moo", two, CODE), copy(&[1], 1));
        assert_eq!(plan("oo", one, CODE), copy(&[0], 1));
        assert_eq!(plan("oom", CODE, CODE), None);
        assert_eq!(plan("oom", CODE, three), None);
        assert_eq!(plan("domo", CODE, CODE), Some(RepairPlan::Replace(vec![2])));
        assert_eq!(plan("domoo", CODE, CODE), Some(RepairPlan::Replace(vec![2, 0])));
    }
}
