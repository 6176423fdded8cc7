//! The simulated drives of one machine, and its witness.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use zeroize::Zeroizing;

use crate::admin::{HostOperations, NewDrive};
use crate::array::{
    Array, ArrayConfig, Assembly, Drive, DriveId, DualCopy, FoundDrive, HeaderContent, Member, Serial,
    Superblock, Witness,
};
use crate::cipher::{self, WrappingKey};
use crate::device::Device;
use crate::device::simulated::{SimulatedDrive, Traffic};
use crate::node::data_dir::master_key::unseal_node_key;
use crate::node::drives::Volume;
use crate::node::drives::initialize::{Geometry, format};
use crate::node::{Context, Error};

/// The drives of one machine. A clone shares them.
#[derive(Clone)]
pub struct Rack {
    /// A drive that is never given to the node. It is the handle to what all drives of the machine share,
    /// such as the count of operations and the fingerprint.
    pub machine: SimulatedDrive,
    /// The drives that the next boot finds.
    pub drives: Rc<RefCell<Vec<SimulatedDrive>>>,
    pub witness: Arc<Mutex<Option<ArrayConfig>>>,
    pub capacity: u64,
    pub geometry: Geometry,
    pub master_key: [u8; 32],
}

/// Returns `None` if the drive has no valid superblock. Unknown content counts as blank, since here it can
/// only be a superblock that was torn when it was first written.
async fn superblock(device: &Device) -> Option<Box<DualCopy<Superblock>>> {
    if let Ok(HeaderContent::Superblock(found)) = Superblock::read(device).await { Some(found) } else { None }
}

impl Rack {
    pub fn new(seed: u64, count: usize, capacity: u64, geometry: Geometry) -> Self {
        let machine = SimulatedDrive::default();
        let drives = (0..count as u64).map(|number| machine.in_same_machine(seed ^ number)).collect();
        Self {
            machine,
            drives: Rc::new(RefCell::new(drives)),
            witness: Arc::default(),
            capacity,
            geometry,
            master_key: [7; 32],
        }
    }

    pub fn all(&self) -> Vec<SimulatedDrive> {
        self.drives.borrow().clone()
    }

    /// What all drives together have done since the last call.
    pub fn take_traffic(&self) -> Traffic {
        self.all().iter().map(SimulatedDrive::take_traffic).fold(Traffic::default(), |sum, more| Traffic {
            read_bytes: sum.read_bytes + more.read_bytes,
            written_bytes: sum.written_bytes + more.written_bytes,
            discards: sum.discards + more.discards,
        })
    }

    async fn formatted(&self) -> Vec<(Device, Box<DualCopy<Superblock>>)> {
        let mut formatted = Vec::new();
        for device in self.all().iter().map(SimulatedDrive::device) {
            formatted.extend(superblock(&device).await.map(|found| (device, found)));
        }
        formatted
    }

    /// The serial of each of `drives`, or `None` for one without a superblock.
    pub async fn serials(&self) -> Vec<Option<Serial>> {
        let mut serials = Vec::new();
        for drive in self.all() {
            serials.push(superblock(&drive.device()).await.map(|found| found.value.serial));
        }
        serials
    }

    fn is_new(&self, found: &[(Device, Box<DualCopy<Superblock>>)]) -> bool {
        self.witness.lock().unwrap().is_none()
            && !found.iter().any(|(_, found)| found.value.config.is_formatted)
    }

    fn assemble(
        &self,
        found: &[(Device, Box<DualCopy<Superblock>>)],
        write_witness: Option<Witness>,
    ) -> Result<Volume, Error> {
        let candidate = |(device, found): &(Device, Box<DualCopy<Superblock>>)| FoundDrive {
            device: device.clone(),
            superblock: found.value.clone(),
            has_earlier_format: found.has_earlier_format(),
            capacity: self.capacity,
            max_size: self.capacity,
        };
        let candidates: Vec<_> = found.iter().map(candidate).collect();
        let assembly = Assembly::new(&candidates, self.witness.lock().unwrap().as_ref(), false)
            .map_err(|refusal| Error(format!("refused: {refusal:?}")))?;
        let node_key = unseal_node_key(&WrappingKey::from_bytes(&self.master_key), &assembly.view.config)
            .expect("the master key fits");
        Ok(Volume {
            node_key: Arc::new(WrappingKey::from_bytes(&node_key)),
            array: assembly.into_array(write_witness),
            superblocks: Arc::default(),
        })
    }

    /// Opens the drives without writing to them. Returns `None` if formatting has not been completed.
    pub async fn open_to_read(&self) -> Option<Result<Volume, Error>> {
        let found = self.formatted().await;
        (!self.is_new(&found)).then(|| self.assemble(&found, None))
    }

    /// Opens the drives as a node's start does, and formats them first if they are new.
    pub async fn open(&self) -> Result<Volume, Error> {
        let mut found = self.formatted().await;
        if self.is_new(&found) {
            let drives: Vec<_> = self.all().iter().map(|drive| (drive.device(), self.capacity)).collect();
            format(&drives, &WrappingKey::from_bytes(&self.master_key), self.geometry)
                .await
                .context("cannot format")?;
            found = self.formatted().await;
        }
        if found.is_empty() {
            return Err(Error("no superblock can be read".into()));
        }
        let witness = self.witness.clone();
        let write_witness = Box::new(move |bytes: &[u8]| {
            *witness.lock().unwrap() = Some(ArrayConfig::from_witness(bytes).unwrap());
            Ok(())
        });
        let volume = self.assemble(&found, Some(write_witness))?;
        for (device, superblock) in found {
            // An error can be ignored: such a drive will also fail the write of the array's configuration.
            let _ = superblock.repair(device).await;
        }
        Ok(volume)
    }
}

/// The host as the operator's commands see it. It can only supply new drives.
pub struct SimulatedHost {
    pub rack: Rack,
    pub array: Arc<Array>,
}

impl HostOperations for SimulatedHost {
    fn rotate_master_key(&self) -> LocalBoxFuture<'_, Result<PathBuf, String>> {
        unreachable!("no simulated operator rotates the key")
    }

    fn add_drive(&self, _: NewDrive) -> LocalBoxFuture<'_, Result<DriveId, String>> {
        let drive = self.rack.machine.in_same_machine(self.rack.machine.fingerprint());
        self.rack.drives.borrow_mut().push(drive.clone());
        let drive =
            Drive::new(cipher::random(), drive.device(), self.rack.capacity, &self.array.view().config);
        self.array
            .add_drive(drive, None)
            .map(|result| result.map_err(|fault| fault.to_string()))
            .boxed_local()
    }

    fn find_drive(&self, Member { serial, .. }: Member) -> LocalBoxFuture<'_, Option<(Device, u64)>> {
        let find = async move {
            let mut drives = self.rack.formatted().await.into_iter();
            drives
                .find(|(_, found)| found.value.serial == serial)
                .map(|(device, _)| (device, self.rack.capacity))
        };
        find.boxed_local()
    }

    fn console_token(&self) -> Result<Option<Zeroizing<String>>, String> {
        unreachable!("no simulated operator logs in")
    }

    fn replace_console_token(&self) -> Result<Zeroizing<String>, String> {
        unreachable!("no simulated operator logs in")
    }

    fn data_directory(&self) -> PathBuf {
        "/simulated".into()
    }

    fn drive_paths(&self) -> BTreeMap<Serial, PathBuf> {
        BTreeMap::new()
    }
}
