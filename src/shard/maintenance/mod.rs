//! What the background jobs do to a shard.

mod chunk_copy;
mod chunk_map;
mod expiry;
mod health;
mod ilm_queue;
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
pub use expiry::{ExpiryKind, expire_by_rule, expire_listed};
pub use health::{GetHealthCounts, GetIndexStats};
pub use ilm_queue::{IlmEntry, next_ilm_entries, remove_ilm_entries};
pub use losses::{IsLocalCopyLost, expire_losses, is_beyond_repair, is_local_copy_lost};
pub use old_uploads::{UnfinishedUpload, expire_receipts, next_uploads};
pub use progress::{
    GetProgress, load_lifecycle_progress, load_pass_state, publish_progress, save_lifecycle_progress,
    save_pass_state,
};
pub use relocation::{relocate, replace_map};
pub use repair::{repair_next, scrub_map};
pub use reports::{
    DryRun, FindLostObjects, GetBytesByDrive, GetPlacementReport, LOST_OBJECTS_PER_PAGE, LostObject,
    PlacementReport, RuleForecast,
};
pub use scan::{RowCursor, ScanCursor, scan_batch, total_weight};
pub use scan_item::{ScanItem, evaluate_item, load_item, load_more_maps, pin_map};
