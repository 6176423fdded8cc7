//! The metrics of requests, cores and the audit log.

use super::text::Text;
use crate::admin::core_stats::{CoreStats, total_request_stats};
use crate::audit::Sender;
use crate::schema::BLOCK;

pub fn requests(text: &mut Text, core_stats: &[CoreStats]) {
    let requests = total_request_stats(core_stats);
    let mut family = text.family("requests_total", "S3 requests that have ended.");
    for (operation, stats) in requests.by_operation() {
        for (status, count) in &stats.by_status {
            family.add(&[("operation", &operation), ("status", status)], count);
        }
    }
    let mut family = text.histograms(
        "request_duration_seconds",
        "From the end of a request's head to the end of its response.",
    );
    for (operation, stats) in requests.by_operation() {
        family.add_histogram(&[("operation", &operation)], &stats.durations);
    }
    let mut family = text.histograms(
        "request_latency_seconds",
        "From the last byte of a request to the head of its response.",
    );
    for (operation, stats) in requests.by_operation() {
        family.add_histogram(&[("operation", &operation)], &stats.latencies);
    }
    let operations = Vec::from_iter(requests.by_operation().map(|(name, stats)| (name.into(), stats)));
    let each = ("operation", &operations[..]);
    text.each(each, "received_bytes_total", "Bytes of request bodies.", |stats| Some(stats.received_bytes));
    text.each(each, "sent_bytes_total", "Bytes of response bodies.", |stats| Some(stats.sent_bytes));
    text.each(each, "late_errors_total", "The node's errors that came after a 200.", |stats| {
        Some(stats.late_errors)
    });
    let dropped: u64 = core_stats.iter().map(|core| core.dropped_connections).sum();
    text.family(
        "dropped_connections_total",
        "Connections closed without an answer, because there were too many.",
    )
    .add(&[], dropped);
    text.family("unportable_puts_total", "Single writes above 5 GiB.").add(&[], requests.unportable_puts);
}

pub fn cores(text: &mut Text, core_stats: &[CoreStats]) {
    let cores = Vec::from_iter(core_stats.iter().map(|core| (core.cpu.to_string(), core)));
    let each = ("core", &cores[..]);
    text.each(each, "core_cpu_seconds_total", "Time that the core's thread has run.", |core| {
        Some(core.cpu_time.as_secs_f64())
    });
    text.each(each, "core_requests_total", "S3 requests that have ended.", |core| {
        Some(core.requests.by_operation().map(|(_, stats)| stats.durations.count()).sum::<u64>())
    });
    text.each(
        each,
        "core_received_bytes_total",
        "Bytes of request bodies, counted as they arrive.",
        |core| Some(core.received_bytes),
    );
    text.each(each, "core_sent_bytes_total", "Bytes of response bodies, counted as they are sent.", |core| {
        Some(core.sent_bytes)
    });
    text.each(each, "core_connections", "Open S3 connections.", |core| Some(core.connections));
    text.each(each, "core_requests_in_progress", "S3 requests in progress.", |core| {
        Some(core.requests_in_progress)
    });
    text.each(each, "core_shed_clients_total", "Stalled clients that were cut off to make room.", |core| {
        Some(core.shed_clients)
    });
    text.each(
        each,
        "core_transfer_memory_bytes",
        "Memory reserved for the transfers and queries in progress.",
        |core| Some(core.transfer_blocks.0 * BLOCK),
    );
    text.each(
        each,
        "core_transfer_memory_limit_bytes",
        "Memory that transfers and queries may reserve.",
        |core| Some(core.transfer_blocks.1 * BLOCK),
    );
}

pub fn audit(text: &mut Text, sender: Option<&Sender>) {
    let Some(sender) = sender else { return };
    text.family("audit_written_lines_total", "Lines in the audit log.").add(&[], sender.written_lines());
    text.family("audit_dropped_lines_total", "Lines that could not be written to the audit log.")
        .add(&[], sender.dropped_lines());
}
