//! The node as its operator sees it: startup, the process, monitoring, the audit log and the console.

mod audit_log;
mod console;
mod monitoring;
mod process;
mod special_files;
mod startup;
