//! Carries a command to its shard, on this core or another.
//!
//! Commands and answers are plain values, so they could as well cross a network.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::Store;
use crate::runtime::{boxed, mailbox};
use crate::schema::ShardId;
use crate::shard::job_state::RepairRequest;
use crate::shard::maintenance::{
    DryRun, FindLostObjects, GetBytesByDrive, GetHealthCounts, GetIndexStats, GetPlacementReport,
    GetProgress, IsLocalCopyLost,
};
use crate::shard::multipart::{
    AbortUpload, CompleteUpload, CreateUpload, FindReceipt, FindUpload, ListParts, PutPart,
};
use crate::shard::objects::{
    Allocate, Delete, GetHead, GetInline, GetPage, GetParts, GetUsage, List, LocateVersion, LowerFence, Open,
    Put, RaiseFence, RecordPage, ReplaceMetadata, Unpin, UpdateMetadata,
};
use crate::shard::outbox::{Backfill, GetBacklog, GetPoolFault, ListFailures, RetryFailures};
use crate::shard::{Shard, ShardCommand};

/// How many commands one core may have open at another. Writes get only some,
/// so those that wait can't keep out reads, or the command that lowers their fence.
pub const MAILBOX_CREDITS: usize = 512;
pub(super) const WRITE_CREDITS: usize = 384;

/// A task that can be sent to another core.
pub(super) trait Carried: ShardCommand {
    fn into_command(self) -> Command;
    fn output(answer: Output) -> Self::Output;
}

macro_rules! commands {
    ($($name:ident,)*) => {
        #[derive(Serialize, Deserialize)]
        pub(super) enum Command {
            $($name($name),)*
        }

        #[derive(Serialize, Deserialize)]
        pub(super) enum Output {
            $($name(<$name as ShardCommand>::Output),)*
        }

        impl Command {
            async fn run(self, shard: &Rc<Shard>) -> Output {
                match self {
                    $(Self::$name(task) => Output::$name(boxed(|| task.run(shard)).await),)*
                }
            }
        }

        $(impl Carried for $name {
            fn into_command(self) -> Command {
                Command::$name(self)
            }

            fn output(answer: Output) -> Self::Output {
                let Output::$name(output) = answer else { unreachable!("an answer is of its command's kind") };
                output
            }
        })*
    };
}

commands! {
    GetHead,
    Open,
    Put,
    Delete,
    UpdateMetadata,
    ReplaceMetadata,
    Allocate,
    RecordPage,
    GetPage,
    GetInline,
    GetParts,
    Unpin,
    CreateUpload,
    FindUpload,
    PutPart,
    ListParts,
    CompleteUpload,
    AbortUpload,
    FindReceipt,
    List,
    LocateVersion,
    GetUsage,
    RaiseFence,
    LowerFence,
    RepairRequest,
    DryRun,
    FindLostObjects,
    GetPlacementReport,
    GetBytesByDrive,
    GetHealthCounts,
    GetIndexStats,
    GetProgress,
    IsLocalCopyLost,
    GetBacklog,
    GetPoolFault,
    ListFailures,
    RetryFailures,
    Backfill,
}

#[derive(Serialize, Deserialize)]
pub struct Addressed(ShardId, Command);

#[derive(Serialize, Deserialize)]
pub struct Answer(Output);

pub type StoreEndpoint = mailbox::Endpoint<Addressed, Answer>;

impl Store {
    pub(super) fn local(&self, shard: ShardId) -> Option<&Rc<Shard>> {
        self.shards[usize::from(shard.0)].as_ref()
    }

    pub(super) async fn ask<T: Carried>(&self, shard: ShardId, task: T) -> T::Output {
        if let Some(shard) = self.local(shard) {
            return task.run(shard).await;
        }
        let core = shard.core(self.mailbox.cores().len());
        let _write = if T::WRITES { Some(self.writes[core.0].acquire().await) } else { None };
        T::output(self.mailbox.call(core, Addressed(shard, task.into_command())).await.0)
    }

    pub(super) fn serve_commands(self: &Rc<Self>) {
        let store = self.clone();
        self.mailbox.serve(move |Addressed(shard, command)| {
            let shard = store.local(shard).expect("a command goes to its shard's core").clone();
            async move { Answer(command.run(&shard).await) }
        });
    }
}
