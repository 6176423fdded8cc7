//! The master key's file, and its rotation.
//!
//! The master key seals only the node key, in the superblock, so replacing it rewrites no data. Its
//! successor is durable before the superblock changes, and so a crash leaves a key that fits.

use std::rc::Rc;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::data_directory::DataDirectory;
use super::{Context, Error};
use crate::admin::Rotate;
use crate::cipher::{self, Sealed, WrappingKey};
use crate::drive::Device;
use crate::drive::header::{Found, Superblock};
use crate::runtime::Semaphore;

pub const FILE: &str = "master.key";
const SUCCESSOR: &str = "master.key.next";
const PURPOSE: &str = "node key";

/// The key is text, so that it can be kept in a password manager and pasted back.
fn read(directory: &DataDirectory, name: &str) -> Result<Option<WrappingKey>, Error> {
    let parse = |text: Zeroizing<String>| {
        let mut key = Zeroizing::new([0; 32]);
        let decoded = hex::decode_to_slice(text.trim_start_matches('\u{feff}').trim(), &mut *key);
        let advice = "is not a master key, which is 64 hexadecimal digits; restore it from its backup";
        decoded
            .map(|()| WrappingKey::from_bytes(&key))
            .map_err(|_| Error(format!("{} {advice}", directory.file(name).display())))
    };
    directory.read(name)?.map(parse).transpose()
}

fn create(directory: &DataDirectory, name: &str) -> Result<WrappingKey, Error> {
    let key = Zeroizing::new(cipher::random());
    directory.write(name, &Zeroizing::new(hex::encode(*key) + "\n"))?;
    Ok(WrappingKey::from_bytes(&key))
}

pub fn read_or_create(directory: &DataDirectory) -> Result<WrappingKey, Error> {
    read(directory, FILE)?.map_or_else(|| create(directory, FILE), Ok)
}

pub fn new_node_key(master_key: &WrappingKey) -> (WrappingKey, Sealed) {
    let key = Zeroizing::new(cipher::random());
    (WrappingKey::from_bytes(&key), master_key.seal(PURPOSE, &*key))
}

pub fn open_with(master_key: &WrappingKey, superblock: &Superblock) -> Option<Zeroizing<[u8; 32]>> {
    Some(Zeroizing::new(*master_key.open(PURPOSE, &superblock.node_key).ok()?.as_array()?))
}

/// The node key, and the name of the file that opened it.
pub fn open(
    directory: &DataDirectory,
    superblock: &Superblock,
) -> Result<(Zeroizing<[u8; 32]>, &'static str), Error> {
    for name in [FILE, SUCCESSOR] {
        if let Some(key) = read(directory, name)?.and_then(|master_key| open_with(&master_key, superblock)) {
            return Ok((key, name));
        }
    }
    let path = directory.file(FILE);
    let cause = if path.exists() { "is the wrong one for this drive" } else { "is missing" };
    Err(Error(format!(
        "the master key {} {cause}; restore it from its backup, since the drive can't be used without it",
        path.display()
    )))
}

/// Ends a rotation that was cut short. Both copies of the superblock must be durable and equal.
pub fn settle(directory: &DataDirectory, superblock: &Superblock) -> Result<(), Error> {
    match open(directory, superblock)?.1 {
        SUCCESSOR => directory.rename(SUCCESSOR, FILE),
        _ => directory.remove(SUCCESSOR),
    }
}

async fn rotate(directory: &DataDirectory, device: &Device) -> Result<(), Error> {
    let Found::Superblock(found) = Superblock::read(device).await.context("cannot read the superblock")?
    else {
        return Err(Error("the drive has no good superblock".into()));
    };
    // An earlier attempt may have failed halfway.
    found.mend(device).await.context("cannot write the superblock")?;
    settle(directory, &found.value)?;

    let node_key = open(directory, &found.value)?.0;
    let node_key = create(directory, SUCCESSOR)?.seal(PURPOSE, &*node_key);
    let superblock = Superblock { node_key, rotations: found.value.rotations + 1, ..found.value };
    superblock.write(device).await.context("cannot write the superblock")?;
    settle(directory, &superblock)
}

pub fn rotator(directory: Arc<DataDirectory>, device: Device) -> Rotate {
    let shared = Rc::new((directory, device, Semaphore::new(1)));
    Box::new(move || {
        let shared = shared.clone();
        Box::pin(async move {
            let (directory, device, turn) = &*shared;
            let _turn = turn.acquire().await;
            rotate(directory, device).await.map_err(|error| error.0)?;
            Ok(directory.file(FILE).display().to_string())
        })
    })
}
