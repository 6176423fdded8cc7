//! Data on the drives: placement, free space, restarts, damage, lost and hung drives, and the stores of
//! earlier releases.

mod damage;
mod drive_returns;
mod drives;
mod fragmentation;
mod frozen_stores;
mod full_drive;
mod late_drives;
mod lost_drives;
mod placement;
mod rebalancing;
mod restarts;
mod space_reclamation;
mod stalled_drives;
