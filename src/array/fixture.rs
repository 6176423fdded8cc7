//! An array of simulated drives, for the unit tests of the modules above this one.

use std::rc::Rc;

use super::config::ArrayConfig;
use super::drive::Drive;
use super::format_1::ConfigV1;
use super::io::Drives;
use super::membership::{Membership, Serial};
use super::mirror_assignment::assign_mirrors;
use super::record_header::RecordFormat;
use super::shared_state::Array;
use super::view::ArrayView;
use crate::device::ZONE;
use crate::device::simulated::SimulatedDrive;

/// Opens `drives` as an array without superblocks. Their ids count from 0, and one of them is the mirror.
pub fn array_of(drives: &[SimulatedDrive]) -> Rc<Drives> {
    let mut membership = Membership::new(0);
    let serials = (0..drives.len() as u8).map(|number| [number; 16]);
    let members: Vec<_> = serials.map(|serial| (membership.add(serial, None), serial)).collect();
    assign_mirrors(&mut membership, |_| 0);
    membership.promote_joining();
    let config = ArrayConfig {
        node_id: [0; 16],
        salt: [0; 8],
        shards: 0,
        log_zones: 1,
        is_formatted: true,
        node_key: postcard::from_bytes(&[0]).unwrap(),
        membership,
        epoch: 0,
        proposal: 0,
        pending_quorums: Vec::new(),
    };
    let drives = members.into_iter().zip(drives);
    let drives = drives
        .map(|((id, serial), drive)| (id, Drive::new(serial, drive.device(), 64 * ZONE as u64, &config)))
        .collect();
    Drives::new(Array::new(ArrayView { config: config.clone(), drives }, config, Vec::new(), None))
}

/// Edits a superblock of format 1, as that release would have if the member at `position` had begun to drain.
pub fn drain_in_format_1(sector: &mut [u8], position: usize) {
    let format = RecordFormat { name: "the superblock", magic: *b"PNSK", version: 1 };
    let (serial, mut config): (Serial, ConfigV1) =
        postcard::from_bytes(format.unwrap(0, sector).unwrap()).unwrap();
    config.membership.members[position].is_draining = true;
    config.membership.topology_version += 1;
    let edited = format.encode(0, &(serial, config));
    sector[..edited.len()].copy_from_slice(&edited);
}
