//! What defragmenting and rebalancing are doing on one shard, for the operator.

use std::iter::Sum;

use serde::{Deserialize, Serialize};

/// The byte counts are of what has been moved since the node started.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct RoomProgress {
    pub is_defragmenting: bool,
    pub is_rebalancing: bool,
    pub defragmented_bytes: u64,
    pub rebalanced_bytes: u64,
}

impl Sum for RoomProgress {
    fn sum<I: Iterator<Item = Self>>(shares: I) -> Self {
        shares.fold(Self::default(), |sum, share| Self {
            is_defragmenting: sum.is_defragmenting || share.is_defragmenting,
            is_rebalancing: sum.is_rebalancing || share.is_rebalancing,
            defragmented_bytes: sum.defragmented_bytes + share.defragmented_bytes,
            rebalanced_bytes: sum.rebalanced_bytes + share.rebalanced_bytes,
        })
    }
}
