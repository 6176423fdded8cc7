//! The deterministic simulation, for tests only. It runs the real store on simulated drives and a simulated
//! clock, through random operations, faults and power cuts, and compares every result with a simple model.
//!
//! [`harness`] has the machinery, and [`scenarios`] the tests.
//!
//! Everything follows from a seed. `PENSTOCK_SEED=N` replays one run of each test. `PENSTOCK_POWER_CUTS=N`
//! makes the tests whose names begin with `power_cuts_` continue with new seeds until they have cut the power
//! that often.

mod harness;
mod scenarios;
