//! What has to be done to one chunk, to bring it as near to a scheme as the drives allow.

use crate::drive::{Member, Membership};
use crate::placement::Scheme;
use crate::schema::Chunk;

#[derive(Debug, PartialEq)]
pub enum RepairPlan {
    /// Write all of it anew.
    Reencode(Scheme),
    /// Keep these of its copies, and make so many more.
    Copy { kept: Vec<usize>, added: usize },
    /// Put these columns on other drives.
    Replace(Vec<usize>),
}

impl RepairPlan {
    pub fn new(chunk: &Chunk, target: Option<Scheme>, roster: &Membership) -> Option<Self> {
        let is_other_code =
            |&target: &Scheme| target != chunk.scheme() && !(target.is_copies() && chunk.width() == 1);
        match target
            .filter(is_other_code)
            .filter(|target| target.drives() <= roster.count(Member::accepts_data))
        {
            Some(target) => Some(Self::Reencode(target)),
            None => Self::in_own_scheme(chunk, target, roster, usize::MAX),
        }
    }

    /// What is worth trying when too few drives have room for this.
    pub fn fallback(&self, chunk: &Chunk, target: Option<Scheme>, roster: &Membership) -> Option<Self> {
        let most_added = match self {
            Self::Reencode(_) => usize::MAX,
            Self::Copy { added, .. } => added.saturating_sub(1),
            Self::Replace(columns) => columns.len() - 1,
        };
        Self::in_own_scheme(chunk, target, roster, most_added).filter(|_| most_added > 0)
    }

    fn in_own_scheme(
        chunk: &Chunk,
        target: Option<Scheme>,
        roster: &Membership,
        most_added: usize,
    ) -> Option<Self> {
        let own = chunk.scheme();
        // Those that can stay come first, and those that are lost last.
        let mut columns: Vec<_> = (0..own.drives()).filter(|&column| chunk.columns[column].len > 0).collect();
        let drive = |column: usize| chunk.columns[column].drive;
        columns
            .sort_by_key(|&column| (!roster.accepts_data(drive(column)), !roster.is_working(drive(column))));
        let staying = columns.iter().filter(|&&column| roster.accepts_data(drive(column))).count();
        let vacant = most_added.min(roster.count(Member::accepts_data) - staying);
        if !own.is_copies() {
            let replaced: Vec<_> = columns.drain(staying..).rev().take(vacant).collect();
            return (!replaced.is_empty()).then_some(Self::Replace(replaced));
        }
        // Until a code fits, copies stand in for it as dual-commit would make them.
        let wanted = target.filter(|target| target.is_copies()).map_or(own.drives().max(2), Scheme::drives);
        let added = wanted.saturating_sub(staying).min(vacant);
        columns.truncate(wanted - added);
        (staying + added > 0 && (added > 0 || columns.len() < own.drives()))
            .then_some(Self::Copy { kept: columns, added })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drive::{DriveId, Extent, Health};

    const CODE: Scheme = Scheme { data: 2, parity: 1 };

    /// Each drive is `o`pen, `l`eaving or `m`issing. The chunk is on the first ones.
    fn order(drives: &str, own: Scheme, target: Scheme) -> Option<RepairPlan> {
        let mut roster = Membership::default();
        for state in drives.chars() {
            let id = roster.add([0; 16], None);
            roster.set_health(id, if state == 'm' { Health::Missing } else { Health::Working });
            roster.member_mut(id).unwrap().is_draining = state == 'l';
        }
        let columns = (0..own.drives()).map(|id| Extent { drive: DriveId(id as u16), offset: 0, len: 4096 });
        RepairPlan::new(&Chunk::new(own.data, columns.collect()), Some(target), &roster)
    }

    #[test]
    fn a_chunk_gets_as_near_as_the_drives_allow_and_gives_up_nothing_on_the_way() {
        let [one, two, three] = [1, 2, 3].map(Scheme::copies);
        let copy = |kept: &[usize], added| Some(RepairPlan::Copy { kept: kept.into(), added });
        assert_eq!(order("ooo", two, two), None);
        assert_eq!(order("mo", two, two), None);
        assert_eq!(order("moo", two, two), copy(&[1], 1));
        assert_eq!(order("mo", two, one), copy(&[1], 0));
        assert_eq!(order("mm", two, one), None);
        assert_eq!(order("mloo", three, three), copy(&[2, 1], 1));
        assert_eq!(order("ooo", two, CODE), Some(RepairPlan::Reencode(CODE)));
        assert_eq!(order("moo", two, CODE), copy(&[1], 1));
        assert_eq!(order("oo", one, CODE), copy(&[0], 1));
        assert_eq!(order("oom", CODE, CODE), None);
        assert_eq!(order("oom", CODE, three), None);
        assert_eq!(order("lomo", CODE, CODE), Some(RepairPlan::Replace(vec![2])));
        assert_eq!(order("lomoo", CODE, CODE), Some(RepairPlan::Replace(vec![2, 0])));
    }
}
