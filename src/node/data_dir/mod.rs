//! The `--data` directory, which holds the few small files that a node keeps outside its drives.
//!
//! `directory` locks it, and `state_file` replaces a file in it atomically. Each other part owns one file:
//!
//! | Part | File |
//! |-|-|
//! | `identity` | `node.toml` |
//! | `witness` | `witness` |
//! | `master_key` | `master.key` |
//! | `credentials` | `credentials.env` |
//! | `console_token` | `console.token` |
//! | `audit_log` | `audit-log.path` |

pub mod audit_log;
pub mod console_token;
pub mod credentials;
mod directory;
mod identity;
pub mod master_key;
mod state_file;
pub mod witness;

pub use directory::{DataDirectory, sync_parents};
pub use identity::{DriveLocation, Identity};
pub use state_file::open_directory;
