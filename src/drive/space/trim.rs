//! Gives a shard's unused space back: empty zones to the pool, and free
//! stretches to the file system or device.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use super::bitmap::Bitmap;
use super::bytes_of;
use super::drive_space::DriveSpace;
use super::zones::extent;
use crate::drive::SECTOR;
use crate::runtime::clock::{self, Instant};
use crate::runtime::spawn;

/// Space that is reused this soon is not worth discarding.
const IDLE: Duration = Duration::from_secs(1);
const PASS_INTERVAL: Duration = Duration::from_millis(250);
/// A shorter hole costs the file system more to track than it gains.
const SHORTEST_HOLE: usize = (64 << 10) / SECTOR;
const LONGEST_DISCARD: u32 = 8;
/// Punching stalls a file's I/O, and after a start most of it changes nothing.
const ADOPTED_PER_PASS: usize = 16;

pub(super) struct Untrimmed {
    pub last_granted: Instant,
    /// Without this, the zone's free sectors are only its unwritten end.
    had_releases: bool,
}

impl DriveSpace {
    pub(super) fn trim_later(&self, number: u32, had_releases: bool) {
        let last_granted = if had_releases { Instant::default() } else { clock::now() };
        let mut untrimmed = self.untrimmed.borrow_mut();
        untrimmed.entry(number).or_insert(Untrimmed { last_granted, had_releases }).had_releases |=
            had_releases;
        self.trim_wanted.notify();
    }

    pub(super) fn trim_after_start(&self, number: u32, free: &Bitmap) {
        if free.stretches().any(|stretch| stretch.len() >= SHORTEST_HOLE) {
            self.adopted.borrow_mut().push(number);
        }
    }

    pub fn start_trimming(self: &Rc<Self>) {
        let space = self.clone();
        spawn(async move {
            loop {
                space
                    .trim_wanted
                    .wait_until(|| !space.untrimmed.borrow().is_empty() || !space.adopted.borrow().is_empty())
                    .await;
                clock::sleep(PASS_INTERVAL).await;
                let numbers: Vec<u32> = space.untrimmed.borrow().keys().copied().collect();
                for number in numbers {
                    space.trim(number).await;
                }
                for _ in 0..ADOPTED_PER_PASS {
                    let Some(number) = space.adopted.borrow_mut().pop() else { break };
                    let _reshaping = space.reshaping.acquire().await;
                    space.punch_free_stretches(number, false).await;
                }
            }
        });
    }

    /// Takes the zone off the list of those to trim, if it has been idle for long enough.
    fn take_if_idle(&self, number: u32) -> Option<Untrimmed> {
        let mut untrimmed = self.untrimmed.borrow_mut();
        let last_granted = untrimmed.get(&number)?.last_granted;
        (last_granted == Instant::default() || clock::now().since(last_granted) >= IDLE)
            .then(|| untrimmed.remove(&number))?
    }

    async fn trim(&self, number: u32) {
        let _reshaping = self.reshaping.acquire().await;
        let Some(untrimmed) = self.take_if_idle(number) else { return };
        if self.objects.borrow().is_unused(number) {
            self.return_zones(number).await;
        } else if untrimmed.had_releases {
            self.punch_free_stretches(number, true).await;
        }
    }

    /// Returns the empty zone `first`, with those that follow it and are empty and idle too.
    async fn return_zones(&self, first: u32) {
        let provisioned = self.objects.borrow().get(first).is_some_and(|zone| zone.holes.is_empty());
        self.objects.borrow_mut().remove_unused(first);
        if provisioned && self.pool.offer_to_reserve(first) {
            return;
        }
        let mut zones = first..first + 1;
        while zones.end - first < LONGEST_DISCARD
            && self.objects.borrow().is_unused(zones.end)
            && self.take_if_idle(zones.end).is_some()
        {
            self.objects.borrow_mut().remove_unused(zones.end);
            zones.end += 1;
        }
        let (offset, len) = bytes_of(&zones);
        self.discard(offset, len).await;
        self.pool.give_back(zones);
    }

    async fn punch_free_stretches(&self, number: u32, holes_are_known: bool) {
        let Some(zone) = self.objects.borrow().get(number) else { return };
        let is_punched = |stretch: &Range<usize>| holes_are_known && zone.holes.all(stretch.clone());
        let stretches: Vec<_> = zone
            .free
            .stretches()
            .filter(|stretch| stretch.len() >= SHORTEST_HOLE && !is_punched(stretch))
            .collect();
        // Marked first: a hole is granted only under `reshaping`, which is held until the discards end.
        self.objects
            .borrow_mut()
            .change(number, |zone| stretches.iter().for_each(|stretch| zone.holes.set(stretch.clone())));
        for stretch in stretches {
            let hole = extent(self.id, number, stretch);
            self.discard(hole.offset, hole.len.into()).await;
        }
    }

    /// A failure loses nothing: the space is still ours to use again.
    pub(super) async fn discard(&self, offset: u64, len: u64) {
        let lineup = self.drives.view();
        // It is no error of the drive's if its file system can't punch holes.
        if let Some(drive) = lineup.drives.get(&self.id).filter(|_| lineup.membership().is_working(self.id))
            && let Err(fault) = drive.device.discard(offset, len).await
        {
            tracing::warn!("{}", fault.of_drive(self.id));
        }
    }
}
