//! Waits for drives that are not there yet.
//!
//! During a boot, a device file, its links and its permissions may each appear after the service has started,
//! and so may the mount that holds a drive's file. A node that started without such a drive would count it as
//! missing.

use std::path::PathBuf;
use std::time::Duration;

use super::probe::{DriveContent, Probe};
use crate::array::{ArrayConfig, Health, Member};
use crate::device::is_under_dev;
use crate::node::error::Error;
use crate::runtime::clock;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Whether the path was absent or unreadable, so that probing it again might find a drive.
fn is_unopened(probe: &Probe) -> bool {
    probe.opened().is_none()
}

/// What the data directory says about which drives to expect.
pub struct Expected<'a> {
    pub witness: Option<&'a ArrayConfig>,
    pub is_formatted: bool,
    pub is_first_start_since_boot: bool,
}

impl Expected<'_> {
    /// Whether to wait for `member`. A drive that was missing at the last start may only have been slow, so
    /// the first start after each boot waits for it again. Other restarts don't.
    fn includes(&self, member: &Member) -> bool {
        member.is_working() || (member.health == Health::Missing && self.is_first_start_since_boot)
    }

    fn may_be_late(&self, probe: &Probe) -> bool {
        is_unopened(probe) && (self.is_formatted || !can_be_created(probe))
    }

    fn is_anything_late(&self, probes: &[Probe]) -> bool {
        let superblocks = || probes.iter().filter_map(Probe::superblock);
        let configs = self.witness.into_iter().chain(superblocks().map(|superblock| &superblock.config));
        let Some(config) = configs.filter(|config| config.is_formatted).max_by_key(|config| config.epoch)
        else {
            return probes.iter().any(|probe| self.may_be_late(probe));
        };
        let is_absent = |member: &Member| superblocks().all(|found| found.serial != member.serial);
        probes.iter().any(is_unopened)
            && config.membership.members.iter().any(|member| self.includes(member) && is_absent(member))
    }
}

/// Whether a first start would create this path. It creates a file, but not the file's directory, nor a
/// device.
fn can_be_created(probe: &Probe) -> bool {
    matches!(probe.content, DriveContent::Absent)
        && !is_under_dev(&probe.path)
        && probe.path.parent().is_some_and(|directory| directory.is_dir())
}

/// Probes the unopened paths again and again, until no drive is late or `timeout` has passed. Drives that are
/// already open stay open. `probe_again` is given the probe's position in `probes`, and its path.
pub async fn wait(
    probes: &mut [Probe],
    expected: Expected<'_>,
    timeout: Duration,
    probe_again: impl AsyncFn((usize, PathBuf)) -> Result<Probe, Error>,
) -> Result<(), Error> {
    if timeout.is_zero() || !expected.is_anything_late(probes) {
        return Ok(());
    }
    let late = probes.iter().filter(|probe| expected.may_be_late(probe));
    let unusable_reasons = Vec::from_iter(late.filter_map(Probe::unusable_reason));
    tracing::info!(
        "the node waits up to {} s for its drives: {}",
        timeout.as_secs(),
        unusable_reasons.join("; ")
    );
    let deadline = clock::now() + timeout;
    while expected.is_anything_late(probes) && clock::now() < deadline {
        clock::sleep(POLL_INTERVAL).await;
        for (at, probe) in probes.iter_mut().enumerate().filter(|(_, probe)| is_unopened(probe)) {
            *probe = probe_again((at, probe.path.clone())).await?;
        }
    }
    Ok(())
}
