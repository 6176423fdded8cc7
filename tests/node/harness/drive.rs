//! A node's drive, seen as a plain file.

use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use memchr::memmem;
use rustix::fs::{SeekFrom, seek};

pub struct Drive(pub PathBuf);

impl Drive {
    /// The bytes that it takes up in its file system.
    pub fn allocated(&self) -> usize {
        self.0.metadata().unwrap().blocks() as usize * 512
    }

    /// Every offset at which `bytes` lie.
    pub fn find(&self, bytes: &[u8]) -> Vec<u64> {
        let file = File::open(&self.0).unwrap();
        let mut found = Vec::new();
        let mut end = 0;
        // The file is sparse, and may be as long as its file system is large.
        while let Ok(start) = seek(&file, SeekFrom::Data(end)) {
            end = seek(&file, SeekFrom::Hole(start)).unwrap();
            let mut stretch = vec![0; (end - start) as usize];
            file.read_exact_at(&mut stretch, start).unwrap();
            found.extend(memmem::find_iter(&stretch, bytes).map(|at| start + at as u64));
        }
        found
    }

    /// Flips a bit in the one place where `bytes` lie.
    pub fn damage(&self, bytes: &[u8]) {
        let [offset] = self.find(bytes)[..] else { panic!("the bytes are not on the drive exactly once") };
        let file = File::options().write(true).open(&self.0).unwrap();
        file.write_all_at(&[bytes[0] ^ 1], offset).unwrap();
        file.sync_all().unwrap();
    }
}
