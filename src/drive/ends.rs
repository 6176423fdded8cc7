//! A drive's first and last zone, where partition tables, file systems and volume managers mark it as theirs.

use super::medium::signature;
use super::{Device, Fault, ZONE};
use crate::runtime::{Buffer, SharedBuffer};

impl Device {
    /// Names what it holds, unless its ends are blank. Of a file only the start counts.
    pub async fn identify_content(&self) -> Result<Option<&'static str>, Fault> {
        let size = self.size()?;
        if size < ZONE as u64 {
            return Ok((size > 0 && !self.info().is_device).then_some("other data"));
        }
        let head = self.read_bytes(0, ZONE).await?;
        let is_blank = match self.info().is_device {
            true => {
                signature::is_blank(&head)
                    && signature::is_blank(&self.read_bytes(size - ZONE as u64, ZONE).await?)
            }
            false => head.iter().all(|&byte| byte == 0),
        };
        Ok((!is_blank).then(|| signature::name(&head).unwrap_or("other data")))
    }

    /// Names what has been put on a device since it was a drive, which may have spared its superblocks.
    /// The first `own` bytes are known to be ours, and could look like a short signature by chance.
    pub(super) async fn usurper(&self, own: usize) -> Option<&'static str> {
        let mut head = self.info().is_device.then(|| self.read_bytes(0, signature::REACH))?.await.ok()?;
        head[..own].fill(0);
        signature::name(&head)
    }

    /// Makes a device of at least a zone blank. What lay between its ends may stay readable.
    pub async fn erase(&self) -> Result<(), Fault> {
        let size = self.size()?;
        // It only tells the drive that it has room to work with.
        let _ = self.discard(0, size).await;
        let mut zeros = Buffer::from_heap(ZONE);
        zeros.set_len(ZONE);
        let zeros = SharedBuffer::new(zeros);
        for offset in [0, size - ZONE as u64] {
            self.write(offset, &zeros, 0..ZONE).await?;
        }
        let erased = self.medium.erase_tail(&zeros).await;
        erased.map_err(|error| Fault::from_io("write the last sectors", &error))?;
        self.flush().await?;
        self.medium.forget_partitions();
        Ok(())
    }
}
