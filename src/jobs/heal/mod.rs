//! Heals what has lost a drive, least protected first, and then carries out the policy.
//!
//! A pass begins when the policy or the drives change, and daily if a rule counts days. The queue of
//! reviews is served between its turns. One task does both, so no two moves of a core's race.

mod ilm_queue;
mod placer;

use std::pin::pin;
use std::rc::Rc;

use futures_util::future::select;
use serde::{Deserialize, Serialize};

use super::pass::Pass;
use super::schedule::{GATHER, today, wait};
use crate::catalog::Catalog;
use crate::drive::Fault;
use crate::runtime::clock;
use crate::store::{JobKind, JobProgress, LocalShard, PassResults, Store};
use ilm_queue::Reviews;
use placer::Conformer;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Cause {
    revision: u64,
    shape: u64,
    /// Zero unless the policy depends on it.
    day: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Errand {
    cause: Cause,
    /// The margin up to which this walk heals. The last walk has none, and does everything.
    margin: Option<i32>,
    next_margin: Option<i32>,
}

pub async fn run(catalog: Rc<Catalog>, store: Rc<Store>) {
    let (mut passes, mut queues) = (Vec::new(), Vec::from_iter(store.local_shards().map(Reviews::new)));
    for shard in store.local_shards() {
        passes.push(Pass::<Errand>::resume(shard, JobKind::Placement).await);
    }
    loop {
        let (revision, lineup) = (catalog.snapshot().revision(), store.drives().view());
        let day = if store.placement_policy().is_ok_and(|policy| policy.depends_on_time()) {
            today(&catalog)
        } else {
            0
        };
        let cause = Cause {
            revision: catalog.snapshot().ilm().revision,
            shape: lineup.membership().topology_version,
            day,
        };
        let epoch = lineup.config.epoch;
        drop(lineup);
        for pass in &mut passes {
            if is_outdated(pass, cause) && !(store.has_fixed_placement() && cause.revision == 0) {
                begin(&store, pass, cause).await;
            }
            show(pass).await;
        }
        let urgency = |pass: &&mut Pass<Errand>| {
            pass.note.as_ref().map(|note| (note.errand.margin.unwrap_or(i32::MAX), note.done))
        };
        let next = passes.iter_mut().filter(|pass| pass.can_go_on()).min_by_key(urgency);
        let mut has_worked = next.is_some();
        if let Some(pass) = next {
            if let Err(fault) = take_turn(&store, pass).await {
                pass.stop_at(fault);
            }
            show(pass).await;
        }
        for queue in &mut queues {
            has_worked |= queue.take_turn(&store).await;
        }
        if has_worked {
            store.pause_between_batches().await;
            continue;
        }
        let retries = passes.iter().map(|pass| &pass.retry).chain(queues.iter().map(|queue| &queue.retry));
        let has_reviews = async {
            store.until_any(LocalShard::has_ilm_entries).await;
            clock::sleep(GATHER).await;
        };
        select(pin!(has_reviews), pin!(wait(&catalog, &store, (revision, epoch), retries))).await;
    }
}

fn is_outdated(pass: &Pass<Errand>, now: Cause) -> bool {
    let Some(note) = &pass.note else { return true };
    let then = note.errand.cause;
    // One that has outlasted its day goes on, or the last keys would never be reached.
    (then.revision, then.shape) != (now.revision, now.shape)
        || (!pass.is_running()
            && (then.day != now.day || (note.results.failed > 0 && !pass.retry.is_waiting())))
}

async fn begin(store: &Store, pass: &mut Pass<Errand>, cause: Cause) {
    // The changes that were judged under the old policy or roster must be there to be seen.
    let sealed = pass.shard.index().mark_clean().await;
    pass.shard.retry_queues_now();
    let (lineup, bytes) = (store.drives().view(), pass.shard.index().space().object_bytes());
    let has_lost_a_drive =
        bytes.into_iter().any(|(id, bytes)| bytes > 0 && !lineup.membership().is_working(id));
    let before = pass.note.as_ref().map(|note| Cause { day: cause.day, ..note.errand.cause });
    pass.is_routine = before == Some(cause);
    pass.begin(
        Errand { cause, margin: has_lost_a_drive.then_some(0), next_margin: None },
        PassResults::default(),
    );
    pass.obstacle = sealed.err();
}

async fn take_turn(store: &Store, pass: &mut Pass<Errand>) -> Result<(), Fault> {
    let Some(Errand { cause, margin, next_margin }) = pass.note.as_ref().map(|note| note.errand) else {
        return Ok(());
    };
    let conformer = Conformer::new(store, margin, next_margin)?;
    let has_ended = pass.advance(async |shard, holding| conformer.conform(shard, holding).await).await;
    let Some(note) = &mut pass.note else { return Ok(()) };
    note.errand.next_margin = conformer.next_margin.get();
    let PassResults { moved, moved_bytes, failed, .. } = note.results;
    if has_ended && margin.is_some() {
        let errand = Errand { cause, margin: conformer.next_margin.get(), next_margin: None };
        pass.begin(errand, PassResults { moved, moved_bytes, ..PassResults::default() });
    } else if has_ended && failed > 0 {
        pass.retry.later();
    } else if has_ended {
        pass.retry = Default::default();
    }
    pass.keep_note().await;
    Ok(())
}

async fn show(pass: &Pass<Errand>) {
    if let Some(Errand { cause, margin, .. }) = pass.note.as_ref().map(|note| note.errand) {
        let (order, shape) = (cause.revision, cause.shape);
        pass.show(JobProgress {
            request_number: order,
            topology_version: shape,
            is_healing: margin.is_some(),
            ..JobProgress::default()
        })
        .await;
    }
}

#[test]
fn pinned_note() {
    let errand =
        Errand { cause: Cause { revision: 1, shape: 2, day: 3 }, margin: Some(0), next_margin: Some(1) };
    let (began, walk, results) =
        (clock::UnixMillis(6), Default::default(), PassResults { lost: 9, ..PassResults::default() });
    let note = super::pass::Note { errand, began, walk, done: 7, results };
    crate::drive::assert_pinned(
        &crate::index::row::encode(&note),
        "02 010203 0100 0102 06 00 00 0000 00 07 000000000000090000",
    );
}
