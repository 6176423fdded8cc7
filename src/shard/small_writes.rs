//! Combines the small bodies that arrive together into a few large writes, with one flush.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use smallvec::SmallVec;

use crate::array::{DriveId, DriveResults, Drives, Extent};
use crate::runtime::{Arena, Buffer, SharedBuffer, join_all, oneshot, spawn};
use crate::space::Extents;

type DriveIds = SmallVec<[DriveId; 4]>;

struct PendingBody {
    copies: Extents,
    bytes: Vec<u8>,
    done: oneshot::Sender<Result<(), Box<FailedBody>>>,
}

/// A body that some drive has failed to store, with its bytes for another attempt.
#[derive(Debug, PartialEq)]
pub struct FailedBody {
    pub bytes: Vec<u8>,
    pub results: DriveResults,
}

/// A shard's bodies of up to one block that wait for their drives' next flush round.
pub struct SmallWrites {
    drives: Rc<Drives>,
    /// By the drives of their copies, so that no body waits for a drive that it is not on.
    pending: RefCell<BTreeMap<DriveIds, Vec<PendingBody>>>,
}

impl SmallWrites {
    pub fn new(drives: Rc<Drives>) -> Rc<Self> {
        Rc::new(Self { drives, pending: RefCell::default() })
    }

    /// Writes `bytes` to each extent of `copies`, and returns once all of them are durable.
    pub async fn write(self: &Rc<Self>, copies: Extents, bytes: Vec<u8>) -> Result<(), Box<FailedBody>> {
        let (done, written) = oneshot::channel();
        let mut ids = DriveIds::from_iter(copies.iter().map(|copy| copy.drive));
        ids.sort_unstable();
        let begin = |ids: &DriveIds| {
            spawn(self.clone().write_pending(ids.clone()));
            Vec::new()
        };
        self.pending.borrow_mut().entry(ids).or_insert_with_key(begin).push(PendingBody {
            copies,
            bytes,
            done,
        });
        written.await
    }

    /// Takes the pending bodies only when the flush round starts, so that it includes as many as possible.
    async fn write_pending(self: Rc<Self>, ids: DriveIds) {
        let _counted = self.drives.body_writes.begin();
        self.drives.wait_for_next_round(ids.iter().copied()).await;
        let bodies = self.pending.borrow_mut().remove(&ids).unwrap_or_default();
        let mut failures = self.write_bodies(&bodies).await;
        failures.retain(|(_, result)| result.is_err());
        for PendingBody { bytes, done, .. } in bodies {
            let results = failures.clone();
            done.send(if results.is_empty() { Ok(()) } else { Err(Box::new(FailedBody { bytes, results })) });
        }
    }

    async fn write_bodies(&self, bodies: &[PendingBody]) -> DriveResults {
        let copies =
            bodies.iter().flat_map(|body| body.copies.iter().map(|&extent| (extent, &body.bytes[..])));
        let writes = coalesce(copies.collect());
        let write = async |(extent, bodies): &(Extent, Vec<&[u8]>)| {
            let mut buffer = Buffer::new(extent.len());
            for bytes in bodies {
                buffer.extend_from_slice(bytes);
                buffer.pad();
            }
            self.drives.write(*extent, &SharedBuffer::new(buffer), 0).await
        };
        let write_to_drive = async |writes: &[(Extent, Vec<&[u8]>)]| {
            let write_all = async { join_all(writes.iter().map(&write)).await.into_iter().collect() };
            (writes[0].0.drive, self.drives.write_and_flush(writes[0].0.drive, write_all).await)
        };
        join_all(writes.chunk_by(|one, next| one.0.drive == next.0.drive).map(&write_to_drive)).await.into()
    }
}

/// Joins neighbouring extents into writes of at most one large buffer. Each write comes with its bodies, in
/// order.
fn coalesce(mut copies: Vec<(Extent, &[u8])>) -> Vec<(Extent, Vec<&[u8]>)> {
    copies.sort_by_key(|(extent, _)| *extent);
    let mut writes: Vec<(Extent, Vec<&[u8]>)> = Vec::new();
    for (extent, bytes) in copies {
        match writes.last_mut() {
            Some((joined, bodies))
                if joined.adjoins(&extent) && joined.len() + extent.len() <= Arena::LARGE =>
            {
                joined.len += extent.len;
                bodies.push(bytes);
            }
            _ => writes.push((extent, vec![bytes])),
        }
    }
    writes
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::array::fixture::array_of;
    use crate::device::simulated::{FailureRates, SimulatedDrive, Speed};
    use crate::device::{SECTOR, ZONE};
    use crate::runtime::{Executor, clock};

    fn extent(drive: u16, offset: usize, len: usize) -> Extent {
        Extent { drive: DriveId(drive), offset: offset as u64, len: len as u32 }
    }

    #[test]
    fn only_neighbours_on_one_drive_are_joined() {
        let [a, b, c, d]: [&[u8]; 4] = [b"a", b"b", b"c", b"d"];
        let (after_gap, other_drive) = (extent(0, 12288, 4096), extent(1, 16384, 4096));
        let copies =
            vec![(other_drive, d), (extent(0, 4096, 4096), b), (after_gap, c), (extent(0, 0, 4096), a)];
        let writes = [(extent(0, 0, 8192), vec![a, b]), (after_gap, vec![c]), (other_drive, vec![d])];
        assert_eq!(coalesce(copies), writes);
    }

    #[test]
    fn a_write_fits_one_buffer() {
        let half = Arena::LARGE / 2;
        let writes = coalesce((0..3).map(|number| (extent(0, number * half, half), &[][..])).collect());
        assert_eq!(Vec::from_iter(writes.iter().map(|(extent, _)| extent.len())), [Arena::LARGE, half]);
    }

    /// Writes a sector of ones to each of two drives at once, as two bodies, and returns their results.
    fn write_one_body_to_each(drives: &[SimulatedDrive; 2]) -> Vec<Result<(), Box<FailedBody>>> {
        let drives = drives.clone();
        Executor::simulated(0).run(async move {
            for drive in &drives {
                drive.device().provision(0, ZONE as u64).await.unwrap();
            }
            let writes = SmallWrites::new(array_of(&drives));
            let write = |drive| writes.write([extent(drive, 0, SECTOR)][..].into(), vec![1; SECTOR]);
            join_all([write(0), write(1)]).await
        })
    }

    fn two_drives(seed: u64) -> [SimulatedDrive; 2] {
        let first = SimulatedDrive::new(seed);
        [first.in_same_machine(!seed), first]
    }

    #[test]
    fn an_acknowledged_body_survives_a_power_cut() {
        for seed in 0..10 {
            let drives = two_drives(seed);
            assert_eq!(write_one_body_to_each(&drives), [Ok(()), Ok(())]);
            for drive in drives {
                drive.cut_power();
                let read = async move { drive.device().read_bytes(0, SECTOR).await.unwrap().to_vec() };
                assert!(Executor::simulated(0).run(read) == [1; SECTOR], "seed {seed}");
            }
        }
    }

    #[test]
    fn a_drive_that_hangs_holds_up_only_the_bodies_on_it() {
        let drives = two_drives(0);
        Executor::simulated(0).run(async move {
            for drive in &drives {
                drive.device().provision(0, ZONE as u64).await.unwrap();
            }
            drives[0].set_speed(Speed::Hung);
            let writes = SmallWrites::new(array_of(&drives));
            let write = |drive| {
                clock::timeout(
                    Duration::from_secs(1),
                    writes.write([extent(drive, 0, SECTOR)][..].into(), vec![1; SECTOR]),
                )
            };
            assert_eq!(join_all([write(0), write(1)]).await, [None, Some(Ok(()))]);
            assert_eq!(write(1).await, Some(Ok(())));
        });
    }

    #[test]
    fn a_drive_that_fails_fails_only_the_bodies_on_it() {
        let none = FailureRates::default();
        for rates in [FailureRates { write: 1.0, ..none }, FailureRates { flush: 1.0, ..none }] {
            let drives = two_drives(0);
            drives[0].set_failure_rates(rates);
            assert!(matches!(write_one_body_to_each(&drives)[..], [Err(_), Ok(())]));
        }
    }
}
