//! Finds the node's drives and master key, and decides whether this is a first start.
//! Nothing that holds data is ever formatted.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::initialize::{Geometry, check_capacity, format, open_for_format};
use super::late;
use super::probe::{DriveContent, Probe, cannot_use, is_same_drive};
use super::volume::Volume;
use crate::array::{ArrayConfig, Assembly, AssemblyError, MAX_DRIVES, Member, Witness};
use crate::cipher::WrappingKey;
use crate::device::OpenMode;
use crate::node::data_dir::{DataDirectory, DriveLocation, Identity, master_key, witness};
use crate::node::error::{Context, Error};
use crate::node::host::Resources;
use crate::runtime::join_all;

/// The flags that concern the drives.
#[derive(Clone, Default)]
pub struct DriveSettings {
    pub paths: Vec<PathBuf>,
    /// The size limit for each drive that is a file.
    pub capacity: Option<u64>,
    /// Start with the drives that are present, even if missing ones may hold newer data.
    pub force: bool,
    /// Take no drive out of service merely for being slow.
    pub keeps_slow_drives: bool,
    /// How long to wait for drives that are not there yet.
    pub timeout: Duration,
}

/// What a start has found in `--data` and at each drive's path.
pub struct Discovery<'a> {
    directory: &'a Arc<DataDirectory>,
    settings: &'a DriveSettings,
    identity: Option<Identity>,
    witness: Option<ArrayConfig>,
    probes: Vec<Probe>,
}

/// The `given` paths, followed by those that `drive add` brought. If none is given, all paths in `node.toml`,
/// or else the default drive.
fn paths_to_probe(
    directory: &DataDirectory,
    given: &[PathBuf],
    identity: Option<&Identity>,
) -> Result<Vec<PathBuf>, Error> {
    let mut paths = Vec::<PathBuf>::new();
    let is_known = |paths: &[PathBuf], path: &Path| paths.iter().any(|known| is_same_drive(known, path));
    for path in given {
        let path =
            std::path::absolute(path).context(format_args!("cannot use the drive {}", path.display()))?;
        if is_known(&paths, &path) {
            return Err(cannot_use(&path, "it is given twice"));
        }
        paths.push(path);
    }
    let remembered = identity.into_iter().flat_map(|identity| &identity.drives);
    for path in
        remembered.filter(|drive| drive.added || given.is_empty()).map(|drive| directory.resolve(&drive.path))
    {
        if !is_known(&paths, &path) {
            paths.push(path);
        }
    }
    Ok(if paths.is_empty() { vec![directory.default_drive()] } else { paths })
}

impl<'a> Discovery<'a> {
    /// Probes every path, and waits for late drives. It writes nothing.
    pub async fn new(
        directory: &'a Arc<DataDirectory>,
        settings: &'a DriveSettings,
        mode: OpenMode,
    ) -> Result<Self, Error> {
        let (identity, witness) = (Identity::read(directory)?, witness::read(directory)?);
        let stalled = witness.iter().flat_map(|config| &config.membership.members);
        let mut paths = Identity::drive_paths(directory);
        let stalled: Vec<_> = stalled
            .filter(|member| member.health.is_stalled())
            .filter_map(|member| paths.remove(&member.serial))
            .collect();
        // The given paths come first in the list, so any after them are remembered from `node.toml`.
        let probe = async |(at, path): (usize, PathBuf)| match identity
            .as_ref()
            .filter(|_| at >= settings.paths.len())
        {
            _ if stalled.iter().any(|known| is_same_drive(known, &path)) => {
                Probe::of_stalled_drive(path, mode).await
            }
            Some(identity) => Probe::at_remembered_path(path, mode, &identity.node).await,
            None => Probe::new(path, mode).await,
        };
        let probes = paths_to_probe(directory, &settings.paths, identity.as_ref())?
            .into_iter()
            .enumerate()
            .map(&probe);
        let mut probes = join_all(probes).await.into_iter().collect::<Result<Vec<_>, _>>()?;
        let expected = late::Expected {
            witness: witness.as_ref(),
            is_formatted: identity.is_some(),
            is_first_start_since_boot: witness::is_from_before_boot(directory),
        };
        late::wait(&mut probes, expected, settings.timeout, &probe).await?;
        Ok(Self { directory, settings, identity, witness, probes })
    }

    /// The node's id, in hexadecimal. `None` means that this is a first start.
    fn node_id(&self) -> Option<String> {
        let on_drives = self.probes.iter().filter_map(Probe::superblock).map(|superblock| &superblock.config);
        let config = self.witness.iter().chain(on_drives).find(|config| config.is_formatted);
        self.identity
            .as_ref()
            .map(|identity| identity.node.clone())
            .or(config.map(|config| hex::encode(config.node_id)))
    }

    pub fn can_poll(&self) -> bool {
        self.probes.iter().filter_map(Probe::opened).any(|opened| opened.device.info().is_pollable)
    }

    pub fn has_only_devices(&self) -> bool {
        self.probes.iter().all(Probe::is_device)
    }

    /// A sentence for each path that holds no formatted drive, with the reason.
    pub fn unusable_reasons(&self) -> impl Iterator<Item = String> {
        self.probes.iter().filter_map(Probe::unusable_reason)
    }

    pub fn damaged_superblocks(&self) -> impl Iterator<Item = &Path> {
        let is_damaged = |probe: &&Probe| match &probe.content {
            DriveContent::Formatted(_, found) => found.other_is_damaged,
            _ => false,
        };
        self.probes.iter().filter(is_damaged).map(|probe| &*probe.path)
    }

    fn probe_of(&self, member: &Member) -> Option<&Probe> {
        self.probes.iter().find(|probe| probe.superblock().is_some_and(|found| found.serial == member.serial))
    }

    fn remembered(&self, member: &Member) -> Option<&DriveLocation> {
        self.identity.as_ref()?.drives.iter().find(|drive| drive.serial == hex::encode(member.serial))
    }

    pub fn describe(&self, member: &Member) -> String {
        match (self.probe_of(member), self.remembered(member)) {
            (Some(probe), _) => format!("drive {} ({})", member.id, probe.path.display()),
            (None, Some(drive)) => {
                format!("drive {} (last at {})", member.id, self.directory.resolve(&drive.path).display())
            }
            (None, None) => format!("drive {}", member.id),
        }
    }

    /// The message for a start that lacks drives. `None` means that no drive was found at all.
    fn explain(&self, error: Option<AssemblyError>) -> Error {
        let list = |members: &[Member]| {
            let describe = |member| {
                self.describe(member)
                    + self.probe_of(member).map_or("", |_| ", of which only an older state is here")
            };
            members.iter().map(describe).collect::<Vec<_>>().join(" or ")
        };
        let cause = match &error {
            None => "none of its drives is here; mount them, or give their paths with --drive".into(),
            Some(AssemblyError::NoMirror(members)) => format!(
                "it needs {}: no other has the latest index. Mount it, or give its path with --drive",
                list(members)
            ),
            Some(AssemblyError::NoQuorum { absent: members, has_witness }) => format!(
                "it can't be sure that these drives have the latest state, since {} may have gone on without them{}. \
                Bring more of its drives back or, if they are lost for good, start once with --force-start",
                list(members),
                if !has_witness {
                    format!(" and {} is missing or out of date", self.directory.file(witness::FILE).display())
                } else {
                    String::new()
                }
            ),
        };
        Error(
            self.unusable_reasons()
                .fold(format!("the node cannot start: {cause}"), |text, line| text + "\n  " + &line),
        )
    }

    /// Builds the volume from the drives that were found, and writes nothing. Without a `witness` to save
    /// changes to, the volume can only be read.
    pub fn assemble(&self, witness: Option<Witness>) -> Result<Volume, Error> {
        let node =
            self.node_id().ok_or_else(|| cannot_use(&self.probes[0].path, "it has not been formatted"))?;
        for (at, probe) in self.probes.iter().enumerate() {
            let Some(own) = probe.superblock() else { continue };
            let is_duplicate =
                |other: &&Probe| other.superblock().is_some_and(|other| other.serial == own.serial);
            if hex::encode(own.config.node_id) != node {
                return Err(cannot_use(&probe.path, "it belongs to another node"));
            } else if let Some(original) = self.probes[..at].iter().find(is_duplicate) {
                return Err(cannot_use(
                    &probe.path,
                    format!("it is a copy of {}; give only one of them", original.path.display()),
                ));
            }
        }
        let found_drives: Vec<_> =
            self.probes.iter().filter_map(|probe| probe.found_drive(self.settings.capacity)).collect();
        let witnessed = self.witness.as_ref().filter(|config| hex::encode(config.node_id) == node);
        if found_drives.is_empty() && witnessed.is_none() {
            return Err(self.explain(None));
        }
        let assembly = Assembly::new(&found_drives, witnessed, self.settings.force)
            .map_err(|error| self.explain(Some(error)))?;
        for member in assembly.stale.iter().filter_map(|&id| assembly.view.membership().member(id)) {
            tracing::warn!(
                "{} holds an older state than it should, and will be brought up to date",
                self.describe(member)
            );
        }
        let node_key =
            WrappingKey::from_bytes(&master_key::open(self.directory, &assembly.view.config)?.node);
        Ok(Volume {
            array: assembly.into_array(witness),
            node_key: Arc::new(node_key),
            superblocks: Arc::default(),
        })
    }

    /// Gets the drives ready to serve: formats them at a first start, assembles them, and updates
    /// `node.toml`.
    pub async fn prepare(mut self, shards: Option<u16>) -> Result<Volume, Error> {
        if self.node_id().is_none() {
            self.format(shards.unwrap_or_else(|| Resources::of_this_process().default_shards())).await?;
        }
        let mut volume = self.assemble(Some(witness::writer(self.directory.clone())))?;
        if self.settings.keeps_slow_drives {
            volume.array.keep_slow_drives();
        }
        let view = volume.array.view();
        let formatted = view.config.shards;
        if shards.is_some_and(|shards| shards != formatted) {
            return Err(Error(format!(
                "the drives were formatted with {formatted} shards, which --shards can't change"
            )));
        }
        let mut drives = Vec::new();
        for member in &view.membership().members {
            let (probe, remembered) = (self.probe_of(member), self.remembered(member).cloned());
            if let Some(Probe { path, .. }) = probe {
                let is_given = self
                    .settings
                    .paths
                    .iter()
                    .any(|given| std::path::absolute(given).is_ok_and(|given| given == *path));
                let added = !is_given && remembered.is_some_and(|drive| drive.added);
                drives.push(DriveLocation::new(self.directory, member.serial, path, added));
                check_capacity(path, view.drives[&member.id].free_zones.capacity(), formatted)?;
            } else {
                drives.extend(remembered);
            }
        }
        let superblock_of = |member: &Member| match &self.probe_of(member)?.content {
            DriveContent::Formatted(_, superblock) if member.is_working() => {
                Some((member.id, (**superblock).clone()))
            }
            _ => None,
        };
        volume.superblocks = view.membership().members.iter().filter_map(superblock_of).collect();
        self.warn_of_absences(&view.config);
        // Keeps the larger of the old and the new capacity for now, since the start may still refuse a
        // smaller one if data lies beyond it. `Identity::save_capacity` saves it afterwards.
        let (new, old) = (self.settings.capacity, self.identity.as_ref().map(|identity| identity.capacity));
        let capacity = old.map_or(new, |old| old.zip(new).map(|(old, new)| old.max(new)));
        let identity = Identity { node: hex::encode(view.config.node_id), capacity, drives };
        if self.identity.as_ref() != Some(&identity) {
            identity.save(self.directory)?;
        }
        Ok(volume)
    }

    fn warn_of_absences(&self, config: &ArrayConfig) {
        let members = &config.membership.members;
        for member in members.iter().filter(|member| !member.is_working()) {
            let state = member.health.predicate();
            tracing::warn!(
                "{} {state}; `penstock drive replace {} PATH` replaces it",
                self.describe(member),
                member.id
            );
        }
        self.unusable_reasons().for_each(|reason| {
            tracing::warn!("{reason}; a start makes no new drive, but `drive add` and `drive replace` do")
        });
        let has_left = |probe: &&Probe| {
            probe.superblock().is_some_and(|own| members.iter().all(|member| member.serial != own.serial))
        };
        for probe in self.probes.iter().filter(has_left) {
            tracing::warn!(
                "{} is no longer one of the node's drives, and is left alone",
                probe.path.display()
            );
        }
    }

    async fn format(&mut self, shards: u16) -> Result<(), Error> {
        if self.probes.len() > MAX_DRIVES {
            return Err(Error(format!("a node can have {MAX_DRIVES} drives")));
        }
        self.probes.iter().try_for_each(Probe::ensure_blank)?;
        let open =
            |probe: &Probe| open_for_format(probe, probe.capacity_limit(self.settings.capacity), shards);
        let opened = self.probes.iter().map(open).collect::<Result<Vec<_>, _>>()?;
        let drives: Vec<_> =
            opened.iter().map(|(opened, capacity)| (opened.device.clone(), *capacity)).collect();
        let smallest = drives.iter().map(|(_, capacity)| *capacity).min().unwrap_or(0);
        let master_key = master_key::read_or_create(self.directory)?;
        format(&drives, &master_key, Geometry::new(smallest, shards))
            .await
            .context("cannot format the drives")?;
        for (probe, (opened, _)) in self.probes.iter_mut().zip(opened) {
            *probe = Probe::read(probe.path.clone(), opened).await?;
        }
        Ok(())
    }
}
