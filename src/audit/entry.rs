//! One line of the audit log. Other programs parse these lines, so a field must keep its name and its
//! meaning.

use std::net::IpAddr;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;

use crate::runtime::clock::UnixMillis;

/// The interface through which a request or command came.
#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Via {
    #[default]
    S3,
    Console,
    Command,
    /// The node itself wrote the line, to say how many lines it has dropped.
    Node,
}

/// The fields of a line, other than its time. They must never hold a secret.
#[derive(Default, Serialize)]
pub struct Entry {
    pub request_id: String,
    pub via: Via,
    pub source: Option<IpAddr>,
    pub tenant: Option<String>,
    pub user: Option<String>,
    pub access_key: Option<String>,
    pub operation: &'static str,
    pub bucket: Option<String>,
    pub key: Option<String>,
    pub version: Option<String>,
    pub received_bytes: u64,
    pub sent_bytes: u64,
    pub status: u16,
    pub error: Option<String>,
    pub duration_us: u64,
    #[serde(skip_serializing_if = "Value::is_null")]
    pub details: Value,
}

impl Entry {
    /// Appends the entry as one line of JSON.
    pub(super) fn write(&self, time: UnixMillis, into: &mut Vec<u8>) {
        #[derive(Serialize)]
        struct Line<'a> {
            time: std::fmt::Arguments<'a>,
            #[serde(flatten)]
            entry: &'a Entry,
        }
        let time = Timestamp::from_millisecond(time.0 as i64).unwrap_or(Timestamp::MAX);
        serde_json::to_writer(&mut *into, &Line { time: format_args!("{time:.3}"), entry: self })
            .expect("an entry has only what JSON can hold");
        into.push(b'\n');
    }
}
