//! The Prometheus metrics at `/metrics`. Dashboards rely on their names and labels, so those never change.
//!
//! `scrape` builds one response. Most metrics are defined in `requests` and `storage`, and `text` is the
//! format.

mod requests;
mod scrape;
mod storage;
mod text;

pub use scrape::scrape;
