//! What the background jobs do to a shard.

mod chunk_copy;
mod expiry;
mod health;
mod ilm_queue;
mod relocation;
mod repair;
mod reports;
mod scan;
mod scan_item;

pub use expiry::ExpiryKind;
pub use health::{GetHealthCounts, GetIndexStats, HealthCountCache, HealthCounts};
pub use ilm_queue::IlmEntry;
pub use repair::{RepairOutcome, RepairRequest, Repairs};
pub use reports::{
    DryRun, FindLostObjects, GetBytesByDrive, GetPlacementReport, LOST_OBJECTS_PER_PAGE, LostObject,
    PlacementReport, RuleForecast,
};
pub use scan::ScanCursor;
pub use scan_item::{ChunkMap, MapPosition, ROW_WEIGHT, ScanItem};
