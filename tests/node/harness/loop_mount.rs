//! A small ext4 file system on a loop device, which a test can fill or freeze.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::thread::{CapabilitySet, capabilities};
use tempfile::TempDir;

use super::skip;

/// It is unmounted when dropped.
pub struct LoopMount {
    pub point: PathBuf,
    _scratch: TempDir,
}

impl LoopMount {
    /// If the file system can't be mounted, reports that the calling test is skipped.
    #[track_caller]
    pub fn new_or_skip(size: usize) -> Option<Self> {
        match Self::new(size) {
            Ok(mount) => Some(mount),
            Err(reason) => {
                skip(&reason, Self::is_possible());
                None
            }
        }
    }

    /// Whether this process has the right to mount, and loop devices to mount from. The programs that `new`
    /// runs don't count, because they can be installed.
    fn is_possible() -> bool {
        // In a user namespace, the capability doesn't extend to file systems on block devices.
        let is_in_user_namespace = fs::read_to_string("/proc/self/uid_map")
            .is_ok_and(|map| !map.split_whitespace().eq(["0", "0", "4294967295"]));
        capabilities(None).unwrap().effective.contains(CapabilitySet::SYS_ADMIN)
            && !is_in_user_namespace
            && File::open("/dev/loop-control").is_ok()
    }

    fn new(size: usize) -> Result<Self, String> {
        if !rustix::process::geteuid().is_root() {
            return Err("only root can mount a file system".into());
        }
        let scratch = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let (image, point) = (scratch.path().join("image"), scratch.path().join("mount"));
        File::create(&image).unwrap().set_len(size as u64).unwrap();
        fs::create_dir(&point).unwrap();
        run(Command::new("mkfs.ext4").args(["-q", "-b", "4096", "-m", "0"]).arg(&image))?;
        run(Command::new("mount").args(["-o", "loop"]).args([&image, &point]))?;
        Ok(Self { point, _scratch: scratch })
    }

    /// Makes every write hang until the result is dropped. It must be dropped before any node that uses the
    /// file system, since not even SIGKILL ends a process whose write hangs.
    pub fn freeze(&self) -> Frozen<'_> {
        run(Command::new("fsfreeze").arg("--freeze").arg(&self.point)).unwrap();
        Frozen(&self.point)
    }
}

impl Drop for LoopMount {
    fn drop(&mut self) {
        // The kernel may still be closing the files of a killed node.
        if let Err(reason) = run(Command::new("umount").arg("--lazy").arg(&self.point)) {
            eprintln!("{reason}");
        }
    }
}

#[must_use]
pub struct Frozen<'a>(&'a Path);

impl Drop for Frozen<'_> {
    fn drop(&mut self) {
        if let Err(reason) = run(Command::new("fsfreeze").arg("--unfreeze").arg(self.0)) {
            eprintln!("{reason}");
        }
    }
}

fn run(command: &mut Command) -> Result<(), String> {
    match command.output() {
        Ok(output) if output.status.success() => Ok(()),
        failure => Err(format!("{command:?} failed: {failure:?}")),
    }
}
