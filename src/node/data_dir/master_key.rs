//! The master key's file, and its rotation.
//!
//! The master key seals only the node key, which is kept in the array's configuration. So replacing the
//! master key rewrites no data. A rotation makes the next key durable in a second file before it changes the
//! configuration, so after a crash one of the two files holds a key that fits.

use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::directory::{DataDirectory, read_text};
use super::state_file::StateFile;
use crate::array::{Array, ArrayConfig, ArrayView};
use crate::cipher::{self, Sealed, WrappingKey};
use crate::device::Fault;
use crate::node::error::{Context, Error};

pub const FILE: &str = "master.key";
/// During a rotation, the next key is beside `master.key`, with this extension added. If `master.key` is a
/// symbolic link, the next key is beside the link's target.
const NEXT_EXTENSION: &str = "next";
/// Where release 0.1 kept the next key, even if `master.key` was a link.
const LEGACY_NEXT_KEY: &str = "master.key.next";
const PURPOSE: &str = "node key";

type Key = Zeroizing<[u8; 32]>;

/// Reads a key's file. The key is hexadecimal text, so that it can be kept in a password manager and pasted
/// back.
fn read(path: &Path) -> Result<Option<Key>, Error> {
    let parse = |text: Zeroizing<String>| {
        let mut key = Key::default();
        let decoded = hex::decode_to_slice(text.trim_start_matches('\u{feff}').trim(), &mut *key);
        let advice = "is not a master key, which is 64 hexadecimal digits; restore it from its backup";
        decoded.map(|()| key).map_err(|_| Error(format!("{} {advice}", path.display())))
    };
    read_text(path)?.map(parse).transpose()
}

fn write(file: &StateFile, key: &Key) -> Result<(), Error> {
    file.write(&Zeroizing::new(hex::encode(**key) + "\n"))
}

fn create(file: &StateFile) -> Result<WrappingKey, Error> {
    let key = Zeroizing::new(cipher::random());
    write(file, &key).map(|()| WrappingKey::from_bytes(&key))
}

pub fn read_or_create(directory: &DataDirectory) -> Result<WrappingKey, Error> {
    match read(&directory.file(FILE))? {
        Some(key) => Ok(WrappingKey::from_bytes(&key)),
        None => create(&directory.locate(FILE)?),
    }
}

/// Generates a node key. Returns it both ready for use and sealed under `master_key`.
pub fn new_node_key(master_key: &WrappingKey) -> (WrappingKey, Sealed) {
    let key = Zeroizing::new(cipher::random());
    (WrappingKey::from_bytes(&key), master_key.seal(PURPOSE, &*key))
}

/// Returns `None` if `master_key` is not the key that sealed the node key in `config`.
pub fn unseal_node_key(master_key: &WrappingKey, config: &ArrayConfig) -> Option<Zeroizing<[u8; 32]>> {
    Some(Zeroizing::new(*master_key.open(PURPOSE, &config.node_key).ok()?.as_array()?))
}

fn next_key_path(directory: &DataDirectory) -> PathBuf {
    let path = directory.file(FILE);
    path.canonicalize().unwrap_or(path).with_added_extension(NEXT_EXTENSION)
}

/// The node key, and the master key that unsealed it.
pub struct Keys {
    pub node: Key,
    master: Key,
    /// Whether `master` came from the next key's file, because a rotation was interrupted.
    is_next_key: bool,
}

/// Unseals the node key with the master key or, after an interrupted rotation, with the next key.
pub fn open(directory: &DataDirectory, config: &ArrayConfig) -> Result<Keys, Error> {
    let path = directory.file(FILE);
    for candidate in [&path, &next_key_path(directory), &directory.file(LEGACY_NEXT_KEY)] {
        if let Some(master) = read(candidate)?
            && let Some(node) = unseal_node_key(&WrappingKey::from_bytes(&master), config)
        {
            return Ok(Keys { node, master, is_next_key: *candidate != path });
        }
    }
    let cause = match std::fs::read_link(&path) {
        _ if path.exists() => "is the wrong one for these drives; restore it from its backup".into(),
        Ok(target) => format!("is a link to {}, which is missing; mount or restore that", target.display()),
        Err(_) => "is missing; restore it from its backup".into(),
    };
    Err(Error(format!("the master key {} {cause}, since the node can't start without it", path.display())))
}

/// Moves the key that fits into `master.key`, and removes any next key. This finishes a rotation, or undoes
/// one that never reached the drives. `config` must be durable on every working drive.
pub fn finish_rotation(directory: &DataDirectory, config: &ArrayConfig) -> Result<(), Error> {
    let keys = open(directory, config)?;
    if keys.is_next_key {
        write(&directory.locate(FILE)?, &keys.master)?;
    }
    // Checks before removing, since the key may be in a directory that the node can only read.
    if next_key_path(directory).exists() {
        directory.locate(FILE)?.with_added_extension(NEXT_EXTENSION).remove()?;
    }
    directory.remove(LEGACY_NEXT_KEY)
}

/// Replaces the master key with a new random one, and seals the node key under it.
pub async fn rotate(directory: &DataDirectory, array: &Array) -> Result<(), Error> {
    const FAILURE: &str = "cannot write the superblocks";
    // An earlier rotation may have failed halfway, so first bring all superblocks and the key's file into
    // line.
    array.begin_epoch().await.context(FAILURE)?;
    finish_rotation(directory, &array.view().config)?;

    let keys = open(directory, &array.view().config)?;
    // Rewriting the file with the same key proves that it can be replaced, before anything depends on that. A
    // file that is a mount point can't be.
    let rewritten = directory.locate(FILE).and_then(|file| write(&file, &keys.master).map(|()| file));
    let file = rewritten.context("the master key stays as it was")?;
    let sealed = create(&file.with_added_extension(NEXT_EXTENSION))?.seal(PURPOSE, &*keys.node);
    let edit = |view: &mut ArrayView| {
        view.config.node_key = sealed;
        Ok::<_, Fault>(true)
    };
    array.change(edit).await.context(FAILURE)?;
    finish_rotation(directory, &array.view().config)
}
