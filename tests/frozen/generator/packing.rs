//! Makes the archive.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::recorder::Recorder;

/// Copies the data directory and the cloud pool's objects into one directory, and returns its path.
pub fn stage(Recorder { node, remote_node, .. }: &Recorder) -> PathBuf {
    let stage = node.scratch("stage");
    fs::create_dir_all(stage.join("data")).unwrap();
    for entry in fs::read_dir(&node.data).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_file() {
            copy_without_zeros(&entry.path(), &stage.join("data").join(entry.file_name()));
        }
    }
    for key in remote_node.call("GET", "/pool").expect(200).elements("Contents/Key") {
        let path = stage.join("pool").join(&key);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, remote_node.call("GET", &format!("/pool/{key}")).expect(200).body).unwrap();
    }
    stage
}

/// Copies a file with a hole for each sector of zeros, so that unpacking needn't write those sectors.
fn copy_without_zeros(from: &Path, to: &Path) {
    let (mut from, to) = (File::open(from).unwrap(), File::create(to).unwrap());
    let status = from.metadata().unwrap();
    to.set_len(status.len()).unwrap();
    to.set_permissions(status.permissions()).unwrap();
    for offset in (0..status.len()).step_by(4096) {
        let sector = &mut [0; 4096][..(status.len() - offset).min(4096) as usize];
        from.read_exact(sector).unwrap();
        if *sector != [0; 4096] {
            to.write_all_at(sector, offset).unwrap();
        }
    }
}

pub fn pack(stage: &Path, level: i32) -> Vec<u8> {
    let mut tar = Command::new("tar");
    tar.args(["--create", "--sparse", "--format=gnu", "--sort=name", "--mtime=@0"]);
    tar.args(["--owner=0", "--group=0", "--numeric-owner", "--file=-", "."]);
    let output = tar.current_dir(stage).output().expect("tar is installed");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    zstd::bulk::compress(&output.stdout, level).unwrap()
}
