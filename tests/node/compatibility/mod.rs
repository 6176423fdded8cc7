//! What real clients send and expect beyond the core of S3, and the refusal of what the node doesn't support.

mod client_quirks;
mod dates;
mod ids;
mod object_store_client;
mod other_services;
mod storagegrid;
mod unsupported;
