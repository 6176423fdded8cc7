//! The simulation's tests. [`power_cuts`], [`io_errors`] and [`full_drive`] run random workloads for many
//! seeds. The others are mostly scripts, for what takes days or needs control over the drives.

mod clock_jumps;
mod cloud_pools;
mod drive_returns;
mod failed_writes;
mod format_1;
mod free_space;
mod full_drive;
mod healing;
mod io_errors;
mod large_node;
mod lifecycle;
mod objects;
mod placement_periods;
mod power_cuts;
mod stalls;
