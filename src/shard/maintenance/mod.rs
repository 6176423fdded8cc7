//! What the background jobs do to one shard. The jobs decide when and at what pace, and call these functions
//! on the shard's own core.
//!
//! - `scan` walks through everything that owns data, and gives a `scan_item` with its `chunk_map`s for each.
//! - `repair` rewrites bad blocks in place, and `losses` tells what can't be repaired.
//! - `relocation` moves a map to other drives or into another scheme, with `chunk_copy` for each chunk.
//!   `column_moves` moves single columns, to defragment and to even out the drives.
//! - `expiry` deletes versions by rule, and `old_uploads` finds uploads and receipts that have expired.
//! - `ilm_entries` gives the versions whose placement must be looked at before the next pass.
//! - `drive_return` prepares the shard for a drive that comes back into service.
//! - `progress`, `health` and `reports` answer the operator.

mod chunk_copy;
mod chunk_map;
mod column_moves;
mod drive_return;
mod expiry;
mod health;
mod ilm_entries;
mod losses;
mod old_uploads;
mod progress;
mod relocation;
mod repair;
mod reports;
mod scan;
mod scan_item;

pub use chunk_copy::write_in_new_space;
pub use chunk_map::{ChunkMap, MapPosition, next_map};
pub use column_moves::{ColumnMoves, move_columns};
pub use drive_return::{DistrustWrites, PrepareForReturn};
pub use expiry::{ExpiryKind, expire_by_rule, expire_listed};
pub use health::{GetHealthCounts, GetIndexStats};
pub use ilm_entries::{IlmEntry, next_ilm_entries, remove_ilm_entries};
pub use losses::{IsLocalCopyLost, expire_losses, is_beyond_repair, is_local_copy_lost};
pub use old_uploads::{UnfinishedUpload, expire_receipts, next_uploads};
pub use progress::{
    GetProgress, GetRoomProgress, load_lifecycle_progress, load_pass_state, publish_progress,
    save_lifecycle_progress, save_pass_state,
};
pub use relocation::{relocate, replace_map};
pub use repair::{repair_next, scrub_map};
pub use reports::{
    DryRun, FindLostObjects, GetBytesByDrive, GetPlacementReport, LOST_OBJECTS_PER_PAGE, LostObject,
    PlacementReport, RuleForecast,
};
pub use scan::{RowCursor, ScanCursor, scan_batch, total_weight};
pub use scan_item::{ScanItem, evaluate_item, load_item, load_more_maps, pin_map};
