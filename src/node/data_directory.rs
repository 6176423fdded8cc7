//! The `--data` directory: what a node keeps outside its drives.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Context, Error};
use crate::cipher::{self, MasterKey};

const MASTER_KEY: &str = "master.key";
const IDENTITY: &str = "node.toml";
const DEFAULT_DRIVE: &str = "drive";

/// Written once the drive is formatted. From then on a missing or blank drive is an error, not a first start.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub node: String,
    /// Where they were last, unless that is the default.
    pub drives: Vec<PathBuf>,
}

/// Locked against other processes for as long as this lives.
pub struct DataDirectory {
    path: PathBuf,
    _lock: File,
}

impl DataDirectory {
    pub fn create(path: &Path) -> Result<Self, Error> {
        if !path.is_dir() {
            let created = DirBuilder::new().recursive(true).mode(0o700).create(path);
            created
                .and_then(|()| sync_parents(path))
                .context(format_args!("cannot create {}", path.display()))?;
        }
        Self::open(path)
    }

    pub fn open(path: &Path) -> Result<Self, Error> {
        let lock = File::open(path).context(format_args!("cannot open {}", path.display()))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(Error(format!(
                "{} is in use by another Penstock node; stop that one, or choose another --data",
                path.display()
            ))),
            Err(TryLockError::Error(error)) => {
                Err(error).context(format_args!("cannot lock {}", path.display()))
            }
        }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn default_drive(&self) -> PathBuf {
        self.file(DEFAULT_DRIVE)
    }

    fn read(&self, name: &str) -> Result<Option<Zeroizing<String>>, Error> {
        match fs::read_to_string(self.file(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read
                .map(|text| Some(text.into()))
                .context(format_args!("cannot read {}", self.file(name).display())),
        }
    }

    /// Replaces the file whole or not at all, durably. Only its owner can read it.
    pub fn write(&self, name: &str, text: &str) -> Result<(), Error> {
        let (path, draft) = (self.file(name), self.file(&format!("{name}.new")));
        let write = || {
            let mut file =
                OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            fs::rename(&draft, &path)?;
            File::open(&self.path)?.sync_all()
        };
        write().context(format_args!("cannot write {}", path.display()))
    }

    pub fn identity(&self) -> Result<Option<Identity>, Error> {
        let parse = |text: Zeroizing<String>| {
            toml::from_str(&text).context(format_args!("cannot read {}", self.file(IDENTITY).display()))
        };
        self.read(IDENTITY)?.map(parse).transpose()
    }

    pub fn save_identity(&self, identity: &Identity) -> Result<(), Error> {
        self.write(IDENTITY, &toml::to_string(identity).context("cannot record the drive's path")?)
    }

    pub fn master_key_path(&self) -> PathBuf {
        self.file(MASTER_KEY)
    }

    /// The key is text, so that it can be kept in a password manager and pasted back.
    pub fn master_key(&self) -> Result<Option<MasterKey>, Error> {
        let parse = |text: Zeroizing<String>| {
            let mut key = Zeroizing::new([0; 32]);
            let decoded = hex::decode_to_slice(text.trim_start_matches('\u{feff}').trim(), &mut *key);
            let advice = "is not a master key, which is 64 hexadecimal digits; restore it from its backup";
            decoded
                .map(|()| MasterKey::from_bytes(&key))
                .map_err(|_| Error(format!("{} {advice}", self.master_key_path().display())))
        };
        self.read(MASTER_KEY)?.map(parse).transpose()
    }

    pub fn create_master_key(&self) -> Result<MasterKey, Error> {
        let key = Zeroizing::new(cipher::random());
        self.write(MASTER_KEY, &Zeroizing::new(hex::encode(*key) + "\n"))?;
        Ok(MasterKey::from_bytes(&key))
    }
}

/// Makes a new file's or directory's name survive a power cut.
pub fn sync_parents(path: &Path) -> io::Result<()> {
    // A directory that we can't read is none that we have just made.
    let mut parents = path
        .canonicalize()?
        .ancestors()
        .skip(1)
        .map_while(|parent| File::open(parent).ok())
        .collect::<Vec<_>>()
        .into_iter();
    parents.next().map_or(Ok(()), |parent| parent.sync_all())?;
    // Those further up may be on a file system that is read-only, and can't be synced.
    parents.for_each(|parent| drop(parent.sync_all()));
    Ok(())
}
