//! The order in which a drive's flushes report.

use std::sync::Arc;

use loom::future::block_on;

use crate::flush_error_order::FlushOrder;
use crate::runtime::lock_free::{AtomicBool, AtomicUsize, Ordering};
use crate::runtime::{model, on_threads};

struct Drive {
    order: FlushOrder,
    has_lost_its_cache: AtomicBool,
    has_failed: AtomicBool,
    flushes: AtomicUsize,
}

fn drive(max_in_flight: usize) -> Arc<Drive> {
    let [has_lost_its_cache, has_failed] = [false; 2].map(AtomicBool::new);
    Arc::new(Drive {
        order: FlushOrder::new(max_in_flight),
        has_lost_its_cache,
        has_failed,
        flushes: AtomicUsize::new(0),
    })
}

#[test]
fn a_flush_that_the_drive_carries_out_after_a_failure_does_not_report_before_it() {
    model(|| {
        on_threads(3, &drive(4), |drive, number| {
            let mut follows_failure = false;
            block_on(drive.order.run(async {
                follows_failure = drive.has_lost_its_cache.load(Ordering::Acquire);
                if number == 1 {
                    drive.has_lost_its_cache.store(true, Ordering::Release);
                    drive.has_failed.store(true, Ordering::Relaxed);
                }
            }));
            assert!(!follows_failure || drive.has_failed.load(Ordering::Relaxed));
        });
    });
}

#[test]
fn a_flush_that_a_failing_one_overtakes_does_not_report_before_it() {
    model(|| {
        on_threads(2, &drive(4), |drive, number| {
            block_on(drive.order.run(async {
                if number == 1 {
                    drive.has_lost_its_cache.store(true, Ordering::Release);
                    drive.has_failed.store(true, Ordering::Relaxed);
                }
                while !drive.has_lost_its_cache.load(Ordering::Acquire) {
                    loom::thread::yield_now();
                }
            }));
            assert!(drive.has_failed.load(Ordering::Relaxed));
        });
    });
}

#[test]
fn every_flush_reports_when_the_tickets_wrap_around() {
    model(|| {
        let drive = drive(2);
        on_threads(2, &drive, |drive, _| {
            for _ in 0..2 {
                block_on(drive.order.run(async { _ = drive.flushes.fetch_add(1, Ordering::Relaxed) }));
            }
        });
        assert_eq!(drive.flushes.load(Ordering::Relaxed), 4);
    });
}
