//! The superblock, which says whose drive this is and holds the array's configuration.

use serde::{Deserialize, Serialize};

use super::config::{ArrayConfig, FORMAT_VERSION};
use super::dual_copy::DualCopy;
use super::format_1::ConfigV1;
use super::header_zone::SUPERBLOCK_OFFSETS;
use super::membership::Serial;
use super::record_header::{RecordFormat, Versioned};
use crate::device::{Device, Fault, SECTOR, ZONE};

const SUPERBLOCK: RecordFormat =
    RecordFormat { name: "the superblock", magic: *b"PNSK", version: FORMAT_VERSION };

/// Says which drive this is, and of which node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Superblock {
    pub serial: Serial,
    pub config: ArrayConfig,
}

impl Versioned for Superblock {
    type Version1 = (Serial, ConfigV1);
}

impl From<(Serial, ConfigV1)> for Superblock {
    fn from((serial, config): (Serial, ConfigV1)) -> Self {
        Self { serial, config: config.into() }
    }
}

/// What a drive's header zone turns out to hold.
pub enum HeaderContent {
    Blank,
    Superblock(Box<DualCopy<Superblock>>),
    /// Damaged superblocks or foreign data, with a description such as "an XFS file system".
    Unknown(&'static str),
}

impl Superblock {
    /// Finds out what the drive holds. A good superblock does not count if a partition table or a file system
    /// has been put on the device since.
    pub async fn read(device: &Device) -> Result<HeaderContent, Fault> {
        if device.size()? >= ZONE as u64
            && let Some(found) = DualCopy::read(device, SUPERBLOCK_OFFSETS, &SUPERBLOCK, 0, |copy: &Self| {
                copy.config.recency()
            })
            .await?
        {
            let own_len = SUPERBLOCK.declared_len(&found.sector).filter(|_| !found.other_is_damaged);
            let foreign_signature = device.foreign_signature(own_len.unwrap_or(0)).await;
            return Ok(foreign_signature
                .map_or_else(|| HeaderContent::Superblock(Box::new(found)), HeaderContent::Unknown));
        }
        Ok(device.identify_content().await?.map_or(HeaderContent::Blank, HeaderContent::Unknown))
    }

    /// Decodes the first good copy. `read` fills a sector from an offset, and returns whether it could.
    pub fn peek(read: impl Fn(u64, &mut [u8]) -> bool) -> Option<Self> {
        let mut sector = [0; SECTOR];
        SUPERBLOCK_OFFSETS
            .into_iter()
            .find_map(|offset| read(offset, &mut sector).then(|| SUPERBLOCK.decode(0, &sector).ok())?)
    }

    /// Writes and flushes both copies, one after the other.
    pub async fn write(&self, device: &Device) -> Result<(), Fault> {
        let sector = SUPERBLOCK.encode(0, self);
        if sector.len() > SECTOR {
            return Err(Fault::Io("the list of drives has outgrown the superblock".into()));
        }
        device.provision(0, ZONE as u64).await?;
        device.write_sector_copies(SUPERBLOCK_OFFSETS, &sector).await
    }
}

#[cfg(test)]
mod pinned {
    use super::*;
    use crate::array::{Membership, RootSlot, assert_pinned, assign_mirrors};

    #[test]
    fn superblock_and_root_offsets() {
        let mut membership = Membership::new(4);
        membership.add([0x33; 16], Some(9));
        assign_mirrors(&mut membership, |_| 0);
        let config = ArrayConfig {
            node_id: [0x11; 16],
            salt: [0x22; 8],
            shards: 4,
            log_zones: 17,
            is_formatted: true,
            node_key: postcard::from_bytes(&[2, 0xaa, 0xbb]).unwrap(),
            epoch: 3,
            proposal: 5,
            pending_quorums: vec![membership.quorum()],
            membership,
        };
        let superblock = Superblock { serial: [0x33; 16], config };
        assert_pinned(
            &SUPERBLOCK.encode(0, &superblock),
            "6bb6a081f7907c16 504e534b 02000000 52000000 33333333333333333333333333333333 \
             11111111111111111111111111111111 2222222222222222 04 11 01 02aabb \
             01 00 33333333333333333333333333333333 00 00 1f 00 0109 01 01 00 00 1f 03 05 01 0100 00 01",
        );
        assert_eq!(RootSlot(1).offsets(), [8192, (2 << 20) + 8192]);
    }
}
