//! A node's drive, seen as a plain file.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use memchr::memmem;
use rustix::fs::{SeekFrom, seek};

pub struct Drive(pub PathBuf);

impl Drive {
    /// The number of bytes that the drive takes up in its file system.
    pub fn allocated(&self) -> usize {
        self.0.metadata().unwrap().blocks() as usize * 512
    }

    /// The ranges of the file that are not holes. The file is sparse, and may be as long as its file system
    /// is large.
    fn data_ranges(&self) -> Vec<Range<u64>> {
        let (file, mut data_ranges, mut end) = (File::open(&self.0).unwrap(), Vec::new(), 0);
        while let Ok(start) = seek(&file, SeekFrom::Data(end)) {
            end = seek(&file, SeekFrom::Hole(start)).unwrap();
            data_ranges.push(start..end);
        }
        data_ranges
    }

    fn read(&self, range: &Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        File::open(&self.0).unwrap().read_exact_at(&mut bytes, range.start).unwrap();
        bytes
    }

    /// Every offset in the drive at which `bytes` occur.
    pub fn find(&self, bytes: &[u8]) -> Vec<u64> {
        let in_range = |range: Range<u64>| {
            memmem::find_iter(&self.read(&range), bytes).map(|at| range.start + at as u64).collect::<Vec<_>>()
        };
        self.data_ranges().into_iter().flat_map(in_range).collect()
    }

    /// Writes a few bytes of garbage at each offset.
    pub fn overwrite(&self, offsets: impl IntoIterator<Item = u64>) {
        let file = File::options().write(true).open(&self.0).unwrap();
        offsets
            .into_iter()
            .for_each(|offset| file.write_all_at(b"some other bytes, by mistake", offset).unwrap());
        file.sync_all().unwrap();
    }

    /// Corrupts every sector that has been written, from `start` on.
    pub fn overwrite_all_from(&self, start: u64) {
        let sectors = self.data_ranges().into_iter().flat_map(|range| range.step_by(4096));
        self.overwrite(sectors.filter(|&offset| offset >= start));
    }

    /// Makes a sparse copy of the drive.
    pub fn copy_to(&self, path: &Path) {
        let copy = File::create(path).unwrap();
        copy.set_len(self.0.metadata().unwrap().len()).unwrap();
        self.data_ranges()
            .iter()
            .for_each(|range| copy.write_all_at(&self.read(range), range.start).unwrap());
    }

    /// Flips a bit where `bytes` occur in the drive. They must occur exactly once.
    pub fn damage(&self, bytes: &[u8]) {
        let [offset] = self.find(bytes)[..] else { panic!("the bytes are not on the drive exactly once") };
        let file = File::options().write(true).open(&self.0).unwrap();
        file.write_all_at(&[bytes[0] ^ 1], offset).unwrap();
        file.sync_all().unwrap();
    }
}
