//! The operator's commands.
//!
//! `socket` receives a [`Command`], and `dispatch` hands it to `drives`, `ilm`, `jobs`, `remotes` or the
//! catalog. `audit_record` then writes its line in the audit log. The [`Reply`] is a list of JSON objects,
//! which `cli` prints.
//!
//! `ilm_reports` has the two `ilm` commands that report on objects, `catalog_json` formats tenants, keys,
//! users and groups, and `wait` lets a command wait for background work.

pub mod audit_record;
mod catalog_json;
mod command;
mod dispatch;
mod drives;
mod ilm;
mod ilm_reports;
mod jobs;
mod remotes;
mod socket;
mod wait;

pub use audit_record::{AuditRecord, Operator};
pub use command::{
    Command, DriveCommand, DriveRef, IlmCommand, RemoteCommand, RemoteSettings, Reply, Setting,
};
pub use dispatch::Control;
pub use socket::serve_socket;
