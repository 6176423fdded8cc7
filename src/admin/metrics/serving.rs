//! The metrics of requests, cores and the audit log.

use super::text::Text;
use crate::admin::core_stats::{CoreStats, total_request_stats};
use crate::audit::Sender;
use crate::store::BLOCK;

pub fn requests(text: &mut Text, reports: &[CoreStats]) {
    let traffic = total_request_stats(reports);
    let mut family = text.family("requests_total", "S3 requests that have ended.");
    for (operation, served) in traffic.by_operation() {
        for (status, count) in &served.by_status {
            family.add(&[("operation", &operation), ("status", status)], count);
        }
    }
    let mut family = text.histograms(
        "request_duration_seconds",
        "From the end of a request's head to the end of its response.",
    );
    for (operation, served) in traffic.by_operation() {
        family.add_histogram(&[("operation", &operation)], &served.durations);
    }
    let mut family = text.histograms(
        "request_latency_seconds",
        "From the last byte of a request to the head of its response.",
    );
    for (operation, served) in traffic.by_operation() {
        family.add_histogram(&[("operation", &operation)], &served.latencies);
    }
    let operations = Vec::from_iter(traffic.by_operation().map(|(name, served)| (name.into(), served)));
    let each = ("operation", &operations[..]);
    text.each(each, "received_bytes_total", "Bodies of requests.", |served| Some(served.received_bytes));
    text.each(each, "sent_bytes_total", "Bodies of responses.", |served| Some(served.sent_bytes));
    text.each(each, "late_errors_total", "The node's errors that came after a 200.", |served| {
        Some(served.late_errors)
    });
    let dropped: u64 = reports.iter().map(|core| core.dropped_connections).sum();
    text.family("dropped_connections_total", "Closed with no answer, for being too many.").add(&[], dropped);
    text.family("unportable_puts_total", "Single writes above 5 GiB.").add(&[], traffic.unportable_puts);
}

pub fn cores(text: &mut Text, reports: &[CoreStats]) {
    let cores = Vec::from_iter(reports.iter().map(|report| (report.cpu.to_string(), report)));
    let each = ("core", &cores[..]);
    text.each(each, "core_cpu_seconds_total", "Time that the core's thread has run.", |core| {
        Some(core.cpu_time.as_secs_f64())
    });
    text.each(each, "core_requests_total", "S3 requests that have ended.", |core| {
        Some(core.traffic.by_operation().map(|(_, served)| served.durations.count()).sum::<u64>())
    });
    text.each(each, "core_received_bytes_total", "Bodies of requests, as they move.", |core| {
        Some(core.received_bytes)
    });
    text.each(each, "core_sent_bytes_total", "Bodies of responses, as they move.", |core| {
        Some(core.sent_bytes)
    });
    text.each(each, "core_connections", "Open S3 connections.", |core| Some(core.connections));
    text.each(each, "core_requests_in_progress", "S3 requests.", |core| Some(core.requests_in_progress));
    text.each(each, "core_shed_clients_total", "Stalled clients that were cut off to make room.", |core| {
        Some(core.shed_clients)
    });
    text.each(
        each,
        "core_transfer_memory_bytes",
        "Set aside for transfers and queries in progress.",
        |core| Some(core.transfer_blocks.0 * BLOCK),
    );
    text.each(each, "core_transfer_memory_limit_bytes", "What transfers and queries may take.", |core| {
        Some(core.transfer_blocks.1 * BLOCK)
    });
}

pub fn audit(text: &mut Text, inlet: Option<&Sender>) {
    let Some(inlet) = inlet else { return };
    text.family("audit_written_lines_total", "Lines in the audit log.").add(&[], inlet.written_lines());
    text.family("audit_dropped_lines_total", "Lines that the audit log lacks.")
        .add(&[], inlet.dropped_lines());
}
