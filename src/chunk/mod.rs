//! A chunk: blocks on one or more drives, with the means to verify and rebuild each.
//!
//! Blocks fill rows of as many columns as the scheme has for data, and each row has its parity.
//! A column is one extent. The CRCs live here, in the index, and not beside the bytes. So data
//! stays aligned, a lost or misplaced write is caught, and checking needs no key.

pub mod columns;
pub mod fetch;
pub mod filling;
pub mod order;
pub mod seal;

pub use columns::ColumnReader;
pub use fetch::FetchedBlocks;
pub use filling::{ChunkAllocation, ChunkWriter, WriteBatch, split_off};
pub use order::RepairPlan;
pub use seal::Encryptor;
