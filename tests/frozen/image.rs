//! The indices on a node's drives, read as `docs/format.md` describes them and with none of the node's code.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crc::{CRC_64_NVME, Crc};

use super::fields::Fields;

const SECTOR: usize = 4096;
const RECORD_HEADER_LEN: usize = 20;
const MIRROR: usize = 2;
static CRC64: Crc<u64> = Crc::<u64>::new(&CRC_64_NVME);

/// Keys and their values. `None` is a tombstone.
type Rows = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// A node's indices, as stored on one of its mirrors.
pub struct Image {
    pub mirror: PathBuf,
    pub superblock_version: u32,
    /// The catalog's index, followed by each shard's.
    pub indices: Vec<Index>,
}

#[derive(Default)]
pub struct Index {
    pub salt: u64,
    /// The newest value of each key, after the log has been replayed.
    pub rows: Rows,
    pub levels: usize,
    pub tombstones_in_tables: usize,
    pub max_blocks_per_table: usize,
    /// The variant numbers of the changes that a start must replay from the log.
    pub replayed: BTreeSet<usize>,
    /// The offsets on the mirror of the root, and of the first log frame to replay.
    pub root: u64,
    pub frame: u64,
}

struct Mirror {
    file: File,
    id: usize,
}

impl Image {
    /// Reads the first mirror that it finds among the files `drive-N` in `data`.
    pub fn read(data: &Path) -> Self {
        let paths = fs::read_dir(data).unwrap().map(|entry| entry.unwrap().path());
        let mut drives =
            paths.filter(|path| path.file_name().unwrap().to_str().unwrap().starts_with("drive-"));
        drives.find_map(Self::of_mirror).expect("a drive is a mirror")
    }

    fn of_mirror(path: PathBuf) -> Option<Self> {
        let file = File::open(&path).unwrap();
        let sector = read(&file, 0, SECTOR);
        let mut fields = Fields(payload(&sector, b"PNSK", 0).unwrap());
        let (serial, _node, salt) = (fields.raw(16), fields.raw(16), fields.raw(8));
        let (shards, _zones, _complete, _key) =
            (fields.number(), fields.number(), fields.raw(1), fields.bytes());
        let members = fields.list(|member| {
            let (id, own, _health, role) =
                (member.number(), member.raw(16), member.number(), member.number());
            let (_drained, _capacity) = (member.raw(1), member.list(Fields::number));
            (own == serial && role == MIRROR).then_some(id)
        });
        let mirror = Mirror { file, id: members.into_iter().flatten().next()? };
        let salt = u64::from_le_bytes(salt.try_into().unwrap());
        Some(Self {
            mirror: path,
            superblock_version: u32::from_le_bytes(sector[12..16].try_into().unwrap()),
            indices: (0..=shards).map(|slot| mirror.index(slot, salt ^ slot as u64)).collect(),
        })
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

impl Mirror {
    /// Reads a list of spans, one for each mirror. Returns the first offset and the bytes of this mirror's
    /// span.
    fn span(&self, fields: &mut Fields) -> (usize, Vec<u8>) {
        let spans =
            fields.list(|span| span.list(|extent| [extent.number(), extent.number(), extent.number()]));
        let own = spans.iter().find(|span| span[0][0] == self.id).expect("a mirror has every structure");
        (own[0][1], own.iter().flat_map(|&[_, offset, len]| read(&self.file, offset, len)).collect())
    }

    /// Follows a pointer. Returns the bytes of its span before the record header (a table's blocks), and the
    /// payload after the header.
    fn follow(&self, fields: &mut Fields, magic: &[u8; 4], salt: u64) -> (Vec<u8>, Vec<u8>) {
        let (bytes, start, len) = (self.span(fields).1, fields.number(), fields.number());
        assert_eq!(fields.raw(8), &bytes[start..][..8]);
        (bytes[..start].into(), payload(&bytes[start..][..len], magic, salt).unwrap().into())
    }

    fn index(&self, slot: usize, salt: u64) -> Index {
        let mut index = Index { salt, root: (SECTOR * (slot + 1)) as u64, ..Index::default() };
        let sector = read(&self.file, index.root as usize, SECTOR);
        let mut root = Fields(payload(&sector, b"PROT", salt).unwrap());
        let (_generation, (_, manifest)) = (root.number(), self.follow(&mut root, b"PMAN", salt));

        let manifest = &mut Fields(&manifest);
        let ((offset, log), position) = (self.span(manifest), manifest.number());
        self.follow(manifest, b"PLED", salt);
        let tables = manifest.list(|pointer| self.follow(pointer, b"PRUN", salt));
        let levels = manifest.list(|level| {
            index.tombstones_in_tables += (level.number(), level.number()).1;
            level.list(|slice| (slice.number(), slice.bytes()..slice.bytes()))
        });
        for (table, keys) in levels.iter().rev().flatten() {
            let (blocks, footer) = &tables[*table];
            index.max_blocks_per_table = index.max_blocks_per_table.max(Fields(footer).number());
            index.rows.extend(rows_of_table(blocks).into_iter().filter(|(key, _)| keys.contains(&&key[..])));
        }
        (index.levels, index.frame) = (levels.len(), (offset + position % log.len()) as u64);
        index.replay(&log, position);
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
                    2 | 3 => (0..3).for_each(|_| _ = fields.number()),
                    4 => (0..2).for_each(|_| _ = fields.number()),
                    _ => panic!("the log has a change of kind {choice}"),
                }
                self.replayed.insert(choice);
            }
            position += (RECORD_HEADER_LEN + frame.len()).next_multiple_of(SECTOR);
        }
    }
}
