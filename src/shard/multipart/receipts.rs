//! What a completed upload leaves behind, for a client that missed the answer and asks again.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::runtime::clock::UnixMillis;
use crate::schema::{DataId, ObjectName, Summary, UploadReceipt, keys};
use crate::shard::Shard;
use crate::shard::change::Change;
use crate::shard::command::ShardCommand;

const RECEIPTS_PER_RECORD: usize = 256;

#[derive(Serialize, Deserialize)]
pub struct FindReceipt(pub ObjectName, pub DataId);

impl ShardCommand for FindReceipt {
    type Output = Result<Option<UploadReceipt>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let receipt = shard.row::<UploadReceipt>(&keys::receipt(self.0.bucket, self.1)).await?;
        Ok(receipt.filter(|receipt| receipt.key == self.0.key))
    }
}

impl Shard {
    /// Looks at some receipts from the row `from` on, and returns the row from which to go on.
    pub async fn forget_receipts(&self, from: &[u8], before: UnixMillis) -> Result<Option<Vec<u8>>, Fault> {
        let mut rows = self.index.scan(from.max(keys::RECEIPTS), &after_prefix(keys::RECEIPTS)).await?;
        let (mut change, mut next) = (Change::default(), None);
        for _ in 0..RECEIPTS_PER_RECORD {
            let row = rows.next().await?;
            next = row.map(|(key, _)| after_key(key));
            let Some((key, value)) = row else { break };
            if row::decode::<Summary>(value)?.modified < before {
                change.batch.delete(key);
            }
        }
        self.commit_if_longer(&mut change, 0).await.map(|()| next)
    }
}
