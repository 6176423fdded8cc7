//! A node with several drives, named `d0`, `d1` and so on, and its placement policy.

use std::fs;

use serde_json::Value;

use super::process::Node;
use crate::harness::drive::Drive;
use crate::harness::wait::eventually;

/// One rule of a placement policy, as TOML. `more` is further lines of the rule, and `placement` applies from
/// day 0, such as `copies = 2`.
pub fn placement_rule(name: &str, more: &str, placement: &str) -> String {
    format!("[[rule]]\nname = \"{name}\"\n{more}\nplacement = [{{ from_day = 0, {placement} }}]\n")
}

impl Node {
    pub fn with_drives(count: usize) -> Self {
        Self::with_drives_of(count, "512MiB")
    }

    pub fn with_drives_of(count: usize, capacity: &str) -> Self {
        let mut node = Self::unstarted();
        node.first_start_on(&Vec::from_iter((0..count).map(|number| format!("d{number}"))), capacity);
        node
    }

    /// Starts the node on drives at these paths, and creates `bucket`.
    pub fn first_start_on(&mut self, paths: &[String], capacity: &str) {
        let drives = paths.iter().flat_map(|path| ["--drive", path]);
        self.first_start(&drives.chain(["--capacity", capacity]).collect::<Vec<_>>());
    }

    #[track_caller]
    pub fn wait_until_safe(&self) {
        eventually("the data is safe", || self.cli("status")["verdict"] == "safe");
    }

    pub fn nth_drive(&self, number: usize) -> Drive {
        Drive(self.scratch(&format!("d{number}")))
    }

    /// Deletes the drive's file.
    pub fn lose_drive(&self, number: usize) {
        fs::remove_file(self.nth_drive(number).0).unwrap();
    }

    #[track_caller]
    pub fn apply_placement_policy(&self, policy: &str) {
        fs::write(self.scratch("ilm.toml"), policy).unwrap();
        self.cli("ilm apply ilm.toml");
    }

    /// The numbers of the drives for which `penstock drive list` shows `value` in `field`.
    pub fn drives_where(&self, field: &str, value: &str) -> Vec<usize> {
        let drives = self.cli("drive list");
        let chosen = drives.as_array().unwrap().iter().filter(|drive| drive[field] == value);
        chosen.map(|drive| drive["drive"].as_u64().unwrap() as usize).collect()
    }

    /// The output of `penstock ilm explain` for a key in `bucket`.
    #[track_caller]
    pub fn explain(&self, key: &str) -> Value {
        self.cli(&format!("ilm explain bucket {key}"))
    }

    /// How the object's first chunk is stored at present, such as `4+2` or `2 copies`.
    #[track_caller]
    pub fn kept_as(&self, key: &str) -> String {
        self.explain(key)["pieces"][0]["kept_as"].as_str().unwrap().into()
    }
}
