//! The indices on a node's drives, read as `docs/format.md` describes them and with none of the node's code.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crc::{CRC_64_NVME, Crc};

use super::fields::Fields;

const SECTOR: usize = 4096;
const RECORD_HEADER_LEN: usize = 20;
const SHARED: usize = 0xffff;
static CRC64: Crc<u64> = Crc::<u64>::new(&CRC_64_NVME);

/// Keys and their values. `None` is a tombstone.
type Rows = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// A node's indices, each as it is stored on one of its mirrors.
pub struct Image {
    pub superblock_version: u32,
    /// The catalog's index, followed by each shard's.
    pub indices: Vec<Index>,
}

#[derive(Default)]
pub struct Index {
    pub mirror: PathBuf,
    pub salt: u64,
    /// The newest value of each key, after the log has been replayed.
    pub rows: Rows,
    /// The rows of the space map, which are not among `rows`.
    pub space_rows: Rows,
    pub levels: usize,
    pub tombstones_in_tables: usize,
    pub max_partitions_per_table: usize,
    /// The variant numbers of the changes that a start must replay from the log.
    pub replayed: BTreeSet<usize>,
    /// The offsets on the mirror of the root, and of the first log frame to replay.
    pub root: u64,
    pub frame: u64,
}

struct Drive {
    path: PathBuf,
    file: File,
    id: usize,
    /// A bit for each set in which it is a mirror.
    mirror_of: usize,
    version: u32,
    shards: usize,
    node_salt: u64,
    serial: u64,
}

impl Image {
    /// Reads the files `drive-N` in `data`.
    pub fn read(data: &Path) -> Self {
        let paths = fs::read_dir(data).unwrap().map(|entry| entry.unwrap().path());
        let paths = paths.filter(|path| path.file_name().unwrap().to_str().unwrap().starts_with("drive-"));
        let drives = Vec::from_iter(paths.map(Drive::open));
        let read_index = |slot: usize| {
            let mirror = drives.iter().find(|drive| drive.mirror_of >> (slot % 64) & 1 == 1);
            let index = mirror.expect("a drive is a mirror").index(slot);
            drives.iter().for_each(|drive| drive.check_owners(slot, &index.space_rows));
            index
        };
        Self {
            superblock_version: drives[0].version,
            indices: (0..=drives[0].shards).map(read_index).collect(),
        }
    }

    /// Computes the checksum of the structure whose record header is at the start of `bytes`. Also returns
    /// the structure's length, with the header.
    pub fn checksum(bytes: &[u8], salt: u64) -> Option<([u8; 8], usize)> {
        let len = RECORD_HEADER_LEN + u32::from_le_bytes(*bytes.get(16..)?.first_chunk()?) as usize;
        Some((CRC64.checksum(&[&salt.to_le_bytes(), bytes.get(8..len)?].concat()).to_le_bytes(), len))
    }
}

fn read(file: &File, offset: usize, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    file.read_exact_at(&mut bytes, offset as u64).unwrap();
    bytes
}

fn payload<'a>(bytes: &'a [u8], magic: &[u8; 4], salt: u64) -> Option<&'a [u8]> {
    let (checksum, len) = Image::checksum(bytes, salt)?;
    (bytes[..8] == checksum && bytes[8..12] == *magic).then(|| &bytes[RECORD_HEADER_LEN..len])
}

impl Drive {
    fn open(path: PathBuf) -> Self {
        let file = File::open(&path).unwrap();
        let sector = read(&file, 0, SECTOR);
        let mut fields = Fields(payload(&sector, b"PNSK", 0).unwrap());
        let (serial, _node, salt) = (fields.raw(16), fields.raw(16), fields.raw(8));
        let (shards, _zones, _complete, _key) =
            (fields.number(), fields.number(), fields.raw(1), fields.bytes());
        let members = fields.list(|member| {
            let (id, own, _health) = (member.number(), member.raw(16), member.number());
            let (mirror_of, _chosen_for) = (member.number(), member.number());
            let (_drained, _capacity) = (member.raw(1), member.list(Fields::number));
            (own == serial).then_some((id, mirror_of))
        });
        let (id, mirror_of) = members.into_iter().flatten().next().unwrap();
        let [node_salt, serial] =
            [salt, serial].map(|bytes| u64::from_le_bytes(*bytes.first_chunk().unwrap()));
        let version = u32::from_le_bytes(sector[12..16].try_into().unwrap());
        Self { path, file, id, mirror_of, version, shards, node_salt, serial }
    }

    /// Checks that each zone which an index uses on this small drive is in a region that it owns or shares.
    fn check_owners(&self, slot: usize, space_rows: &Rows) {
        let sector = read(&self.file, SECTOR * (self.shards + 2), SECTOR);
        let table = payload(&sector, b"POWN", self.node_salt ^ self.serial).unwrap();
        let region_zones = u32::from_le_bytes(table[4..8].try_into().unwrap()) as usize;
        let prefix = [[0, 0], (self.id as u16).to_be_bytes()].concat();
        for (key, bits) in
            space_rows.iter().filter_map(|(key, bits)| Some((key.strip_prefix(&prefix[..])?, bits.as_ref()?)))
        {
            let first = 64 * u32::from_be_bytes(key.try_into().unwrap()) as usize;
            for zone in (0..64).filter(|bit| bits[bit / 8] >> (bit % 8) & 1 == 1).map(|bit| first + bit) {
                let owner =
                    u16::from_le_bytes(*table[8 + 2 * (zone / region_zones)..].first_chunk().unwrap());
                assert!(
                    [slot + 1, SHARED].contains(&owner.into()),
                    "zone {zone} of index {slot} belongs to {owner}"
                );
            }
        }
    }

    /// Reads a list of spans, one for each mirror. Returns the first offset and the bytes of this mirror's
    /// span.
    fn span(&self, fields: &mut Fields) -> (usize, Vec<u8>) {
        let spans =
            fields.list(|span| span.list(|extent| [extent.number(), extent.number(), extent.number()]));
        let own = spans.iter().find(|span| span[0][0] == self.id).expect("a mirror has every structure");
        (own[0][1], own.iter().flat_map(|&[_, offset, len]| read(&self.file, offset, len)).collect())
    }

    /// Follows a pointer. Returns the bytes of its span before the record header (a table's blocks and
    /// partitions), and the payload after the header.
    fn follow(&self, fields: &mut Fields, magic: &[u8; 4], salt: u64) -> (Vec<u8>, Vec<u8>) {
        let (bytes, start, len) = (self.span(fields).1, fields.number(), fields.number());
        assert_eq!(fields.raw(8), &bytes[start..][..8]);
        (bytes[..start].into(), payload(&bytes[start..][..len], magic, salt).unwrap().into())
    }

    /// Reads a list of slices, and returns the rows of each.
    fn slices(&self, fields: &mut Fields, index: &mut Index) -> Vec<Rows> {
        fields.list(|slice| {
            let ((bytes, footer), keys) =
                (self.follow(slice, b"PRUN", index.salt), slice.bytes()..slice.bytes());
            let footer = &mut Fields(&footer);
            let entries =
                footer.list(|entry| (entry.number(), entry.number(), entry.number(), entry.raw(4))).len();
            let (_separators, _filter, start) = (footer.bytes(), footer.bytes(), footer.number());
            if start > 0 {
                index.max_partitions_per_table = index.max_partitions_per_table.max(entries);
            }
            let mut rows = rows_of_table(if start > 0 { &bytes[..start] } else { &bytes });
            rows.retain(|key, _| keys.contains(&&key[..]));
            rows
        })
    }

    fn index(&self, slot: usize) -> Index {
        let (salt, root) = (self.node_salt ^ slot as u64, (SECTOR * (slot + 1)) as u64);
        let mut index = Index { mirror: self.path.clone(), salt, root, ..Index::default() };
        let sector = read(&self.file, index.root as usize, SECTOR);
        let mut root = Fields(payload(&sector, b"PROT", salt).unwrap());
        let (_generation, (_, manifest)) = (root.number(), self.follow(&mut root, b"PMAN", salt));

        let manifest = &mut Fields(&manifest);
        let ((offset, log), position) = (self.span(manifest), manifest.number());
        self.follow(manifest, b"PLED", salt);
        let levels = manifest.list(|level| {
            index.tombstones_in_tables += (level.number(), level.number()).1;
            let inline = self.slices(level, &mut index);
            let pages =
                level.list(|page| self.slices(&mut Fields(&self.follow(page, b"PMPG", salt).1), &mut index));
            [inline, pages.concat()].concat()
        });
        (index.levels, index.frame) = (levels.len(), (offset + position % log.len()) as u64);
        index.rows.extend(levels.into_iter().rev().flatten().flatten());
        index.replay(&log, position);
        index.space_rows = index.rows.extract_if(.., |key, _| key[0] == 0).collect();
        index
    }
}

fn rows_of_table(blocks: &[u8]) -> Rows {
    let (mut fields, mut key, mut rows) = (Fields(blocks), Vec::new(), Rows::new());
    while !fields.0.is_empty() {
        let (shared, more, value) = (fields.number(), fields.number(), fields.number());
        key = [&key[..shared], fields.raw(more)].concat();
        rows.insert(key.clone(), value.checked_sub(1).map(|len| fields.raw(len).into()));
    }
    rows
}

impl Index {
    fn replay(&mut self, log: &[u8], mut position: usize) {
        let ring = log.repeat(2);
        while let Some(frame) = payload(&ring[position % log.len()..], b"PLOG", self.salt)
            && let Some(changes) = frame.strip_prefix(&(position as u64).to_le_bytes())
        {
            let mut fields = Fields(changes);
            while !fields.0.is_empty() {
                let choice = fields.number();
                match choice {
                    0 => drop(self.rows.insert(fields.bytes().into(), Some(fields.bytes().into()))),
                    1 => drop(self.rows.insert(fields.bytes().into(), None)),
                    4 | 5 => (0..2).for_each(|_| _ = fields.number()),
                    _ => panic!("the log has a change of kind {choice}"),
                }
                self.replayed.insert(choice);
            }
            position += (RECORD_HEADER_LEN + frame.len()).next_multiple_of(SECTOR);
        }
    }
}
