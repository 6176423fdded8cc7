//! One shard's share of a listing. A common prefix costs one seek, however many keys it has.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::Shard;
use crate::drive::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::store::command::Task;
use crate::store::{Entry, EntryKind, ObjectName, Query, Subject, keys};

#[derive(Serialize, Deserialize)]
pub struct List {
    pub query: Query,
    pub limit: usize,
}

impl Query {
    /// What the rows of all names that begin with `name` begin with.
    fn row_prefix(&self, name: &str) -> Vec<u8> {
        match self.subject {
            Subject::Objects => keys::head(self.bucket, name),
            Subject::Uploads => keys::upload_prefix(self.bucket, name),
        }
    }

    fn common_prefix<'a>(&self, name: &'a str) -> Option<&'a str> {
        let rest = name
            .strip_prefix(&self.prefix)
            .filter(|rest| (1..=rest.len()).contains(&self.delimiter.len()))?;
        Some(&name[..self.prefix.len() + rest.find(&self.delimiter)? + self.delimiter.len()])
    }

    fn first_row(&self) -> Vec<u8> {
        let name = &self.after.name;
        let after_marker = match (self.common_prefix(name), self.subject, self.after.upload) {
            // That prefix sorts no later than the marker, so it has been listed.
            (Some(prefix), ..) => after_prefix(&self.row_prefix(prefix)),
            (None, Subject::Objects, _) => after_key(&self.row_prefix(name)),
            (None, Subject::Uploads, None) => after_prefix(&keys::uploads_of(self.bucket, name)),
            (None, Subject::Uploads, Some(id)) => {
                after_key(&keys::upload(&ObjectName { bucket: self.bucket, key: name.clone() }, id))
            }
        };
        after_marker.max(self.row_prefix(&self.prefix))
    }

    fn entry(&self, key: &[u8], value: &[u8]) -> Result<Entry, Fault> {
        let mut name = match self.subject {
            Subject::Objects => keys::head_name(key)?,
            Subject::Uploads => keys::upload_name(key)?,
        };
        let kind = match (self.common_prefix(&name).map(str::len), self.subject) {
            (Some(len), _) => {
                name.truncate(len);
                EntryKind::Prefix
            }
            (None, Subject::Objects) => EntryKind::Object(row::decode(value)?),
            (None, Subject::Uploads) => {
                let (initiated, checksum) = row::decode(value)?;
                EntryKind::Upload { id: keys::trailing_id(key)?, initiated, checksum }
            }
        };
        Ok(Entry { name, kind })
    }
}

impl Task for List {
    type Output = Result<Vec<Entry>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let Self { query, limit } = self;
        let mut rows =
            shard.index.scan(&query.first_row(), &after_prefix(&query.row_prefix(&query.prefix))).await?;
        let mut entries = Vec::new();
        while entries.len() < limit
            && let Some((key, value)) = rows.next().await?
        {
            let entry = query.entry(key, value)?;
            if matches!(entry.kind, EntryKind::Prefix) && entries.len() + 1 < limit {
                rows.skip_to(&after_prefix(&query.row_prefix(&entry.name))).await?;
            }
            entries.push(entry);
        }
        Ok(entries)
    }
}
