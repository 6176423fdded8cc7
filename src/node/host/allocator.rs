//! Makes the memory allocator keep little more than the node uses, if the node has little memory.
//!
//! By default mimalloc takes huge pages, and keeps freed memory for a second. That is faster, but adds tens of
//! MiB for each core to the process's size.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_long};

// Links the library that has the functions below.
use mimalloc as _;

/// `mi_option_purge_delay`: the milliseconds after which freed memory goes back to the kernel. The `mimalloc`
/// crate has no way to set it.
const PURGE_DELAY: c_int = 15;
const DEFAULT_PURGE_DELAY: c_long = 1000;
const SHORT_PURGE_DELAY: c_long = 20;

// SAFETY: These match `mimalloc.h`. Both functions ignore an option that is out of range.
unsafe extern "C" {
    safe fn mi_option_get(option: c_int) -> c_long;
    fn mi_option_set(option: c_int, value: c_long);
}

/// Call it before the node starts any thread.
pub fn limit_allocator_overhead() {
    // The node works with huge pages too, only in more memory.
    let _ = rustix::thread::disable_transparent_huge_pages(true);
    // Any other value is the operator's, from `MIMALLOC_PURGE_DELAY`.
    if mi_option_get(PURGE_DELAY) == DEFAULT_PURGE_DELAY {
        // SAFETY: This is not thread-safe, but no other thread is allocating yet.
        unsafe { mi_option_set(PURGE_DELAY, SHORT_PURGE_DELAY) };
    }
}

/// Fails if an upgrade of mimalloc has renumbered its options, or changed this one's default.
#[test]
fn the_purge_delay_has_its_expected_number_and_default() {
    assert_eq!(mi_option_get(PURGE_DELAY), DEFAULT_PURGE_DELAY);
}
