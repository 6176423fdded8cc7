//! A drive's first zone: its superblock and the root of every index, each in
//! two copies that lie half a zone apart.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::envelope::RecordFormat;
use super::{ArrayConfig, Device, Fault, SECTOR, Serial, ZONE};
use crate::runtime::{Buffer, SharedBuffer};

/// The number of the whole format. It is the superblock's version, so an earlier release refuses the drive.
pub(super) const FORMAT: u32 = 2;
const SUPERBLOCK: RecordFormat = RecordFormat { name: "the superblock", magic: *b"PNSK", version: FORMAT };
const HALVES: [u64; 2] = [0, ZONE as u64 / 2];

/// Which index a root belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RootSlot(pub u16);

impl RootSlot {
    pub const COUNT: u16 = (ZONE / 2 / SECTOR - 1) as u16;

    pub fn offsets(self) -> [u64; 2] {
        assert!(self.0 < Self::COUNT);
        HALVES.map(|half| half + (u64::from(self.0) + 1) * SECTOR as u64)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Superblock {
    pub serial: Serial,
    pub config: ArrayConfig,
}

/// What a drive's header holds.
pub enum HeaderContent {
    Blank,
    Superblock(Box<DualCopy<Superblock>>),
    /// Damage, or somebody else's data, with its name.
    Unknown(&'static str),
}

/// The latest good copy of a structure that is kept twice.
pub struct DualCopy<T> {
    pub value: T,
    pub sector: Vec<u8>,
    /// The offset of the other copy, if that is damaged or older.
    stale: Option<u64>,
    pub other_is_damaged: bool,
}

impl<T: DeserializeOwned> DualCopy<T> {
    /// Gives `None` if both copies can be read and neither is good.
    pub async fn read<Age: Ord>(
        device: &Device,
        offsets: [u64; 2],
        format: &RecordFormat,
        salt: u64,
        age: impl Fn(&T) -> Age,
    ) -> Result<Option<Self>, Fault> {
        let mut good = Vec::new();
        let mut unreadable = None;
        for (offset, other) in offsets.into_iter().zip(offsets.into_iter().rev()) {
            match device
                .read_bytes(offset, SECTOR)
                .await
                .and_then(|sector| Ok((format.decode(salt, &sector)?, sector)))
            {
                Ok((value, sector)) => good.push(Self {
                    value,
                    sector: sector.to_vec(),
                    stale: Some(other),
                    other_is_damaged: true,
                }),
                Err(Fault::Damaged(_)) => {}
                Err(newer @ Fault::Newer { .. }) => return Err(newer),
                Err(fault) => unreadable = Some(fault),
            }
        }
        if let [first, second] = &good[..] {
            let agree = first.sector == second.sector;
            good.iter_mut().for_each(|copy| {
                (copy.stale, copy.other_is_damaged) = (copy.stale.filter(|_| !agree), false)
            });
        }
        match (good.into_iter().max_by_key(|copy| age(&copy.value)), unreadable) {
            (None, Some(fault)) => Err(fault),
            (latest, _) => Ok(latest),
        }
    }

    /// The copies that must be written for both to hold `sector`, the worse one first.
    pub fn offsets_to_write(&self, offsets: [u64; 2], sector: &[u8]) -> Vec<u64> {
        let mut offsets = Vec::from(offsets);
        offsets.sort_by_key(|&offset| Some(offset) != self.stale);
        offsets.retain(|&offset| Some(offset) == self.stale || self.sector != sector);
        offsets
    }

    /// Makes the good copy durable, then the other equal to it.
    pub async fn repair(&self, device: &Device) -> Result<(), Fault> {
        device.flush().await?;
        device.write_sector_copies(self.stale, &self.sector).await
    }
}

impl DualCopy<Superblock> {
    pub fn has_earlier_format(&self) -> bool {
        RecordFormat::version_of(&self.sector).is_some_and(|version| version < FORMAT)
    }
}

impl Superblock {
    pub async fn read(device: &Device) -> Result<HeaderContent, Fault> {
        if device.size()? >= ZONE as u64
            && let Some(found) =
                DualCopy::read(device, HALVES, &SUPERBLOCK, 0, |copy: &Self| copy.config.recency()).await?
        {
            let own = SUPERBLOCK.declared_len(&found.sector).filter(|_| !found.other_is_damaged);
            let usurper = device.usurper(own.unwrap_or(0)).await;
            return Ok(
                usurper.map_or_else(|| HeaderContent::Superblock(Box::new(found)), HeaderContent::Unknown)
            );
        }
        Ok(device.identify_content().await?.map_or(HeaderContent::Blank, HeaderContent::Unknown))
    }

    pub async fn write(&self, device: &Device) -> Result<(), Fault> {
        let sector = SUPERBLOCK.encode(0, self);
        if sector.len() > SECTOR {
            return Err(Fault::Io("the roster has outgrown the superblock".into()));
        }
        device.provision(0, ZONE as u64).await?;
        device.write_sector_copies(HALVES, &sector).await
    }
}

impl Device {
    pub(super) async fn read_bytes(&self, offset: u64, len: usize) -> Result<Buffer, Fault> {
        let mut buffer = Buffer::new(len);
        buffer.set_len(len);
        let buffer = SharedBuffer::new(buffer);
        self.read(offset, &buffer, 0..len).await?;
        Ok(buffer.into_buffer())
    }

    /// Makes one copy durable before it touches the other, so a power cut tears at most one.
    pub async fn write_sector_copies(
        &self,
        offsets: impl IntoIterator<Item = u64>,
        sector: &[u8],
    ) -> Result<(), Fault> {
        assert!(sector.len() <= SECTOR);
        for offset in offsets {
            self.write(offset, &SharedBuffer::new(Buffer::padded(sector)), 0..SECTOR).await?;
            self.flush().await?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod pinned {
    use super::*;
    use crate::drive::{Membership, assert_pinned};

    #[test]
    fn superblock_and_places_of_roots() {
        let mut roster = Membership::default();
        roster.add([0x33; 16], Some(9));
        roster.assign_roles(|_| 0);
        let charter = ArrayConfig {
            node_id: [0x11; 16],
            salt: [0x22; 8],
            shards: 4,
            log_zones: 17,
            is_formatted: true,
            node_key: postcard::from_bytes(&[2, 0xaa, 0xbb]).unwrap(),
            epoch: 3,
            proposal: 5,
            pending_quorums: vec![roster.quorum()],
            membership: roster,
        };
        let superblock = Superblock { serial: [0x33; 16], config: charter };
        assert_pinned(
            &SUPERBLOCK.encode(0, &superblock),
            "fb807c5a626a5938 504e534b 02000000 50000000 33333333333333333333333333333333 \
             11111111111111111111111111111111 2222222222222222 04 11 01 02aabb \
             01 00 33333333333333333333333333333333 00 01 00 0109 01 01 00 00 03 05 01 0100 00 01",
        );
        assert_eq!(RootSlot(1).offsets(), [8192, (2 << 20) + 8192]);
    }
}
