//! The list of all shard commands, and the messages in which they cross between cores.
//!
//! Commands and replies are plain serialisable values, so they could as well cross a network. To add a
//! command, implement [`ShardCommand`] for it and name it in the list below.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::runtime::{boxed, mailbox};
use crate::schema::ShardId;
use crate::shard::job_state::RepairRequest;
use crate::shard::maintenance::{
    DistrustWrites, DryRun, FindLostObjects, GetBytesByDrive, GetHealthCounts, GetIndexStats,
    GetPlacementReport, GetProgress, GetRoomProgress, IsLocalCopyLost, PrepareForReturn,
};
use crate::shard::multipart::{
    AbortUpload, CompleteUpload, CreateUpload, FindReceipt, FindUpload, ListParts, PutPart,
};
use crate::shard::objects::{
    Allocate, Delete, GetHead, GetInline, GetPage, GetParts, GetUsage, List, LocateVersion, LowerFence, Open,
    Put, RaiseFence, RecordPage, ReplaceMetadata, TrackQuota, Unpin, UpdateMetadata,
};
use crate::shard::outbox::{Backfill, GetBacklog, GetPoolFault, ListFailures, RetryFailures};
use crate::shard::{Shard, ShardCommand};

/// A command that can be wrapped in a message for another core. The `commands!` macro implements it.
pub trait RoutableCommand: ShardCommand {
    fn into_any(self) -> AnyCommand;
    fn output(reply: AnyOutput) -> Self::Output;
}

macro_rules! commands {
    ($($name:ident,)*) => {
        #[derive(Serialize, Deserialize)]
        pub enum AnyCommand {
            $($name($name),)*
        }

        #[derive(Serialize, Deserialize)]
        pub enum AnyOutput {
            $($name(<$name as ShardCommand>::Output),)*
        }

        impl AnyCommand {
            pub async fn run(self, shard: &Rc<Shard>) -> AnyOutput {
                match self {
                    $(Self::$name(command) => AnyOutput::$name(boxed(|| command.run(shard)).await),)*
                }
            }
        }

        $(impl RoutableCommand for $name {
            fn into_any(self) -> AnyCommand {
                AnyCommand::$name(self)
            }

            fn output(reply: AnyOutput) -> Self::Output {
                let AnyOutput::$name(output) = reply else { unreachable!("a reply is of its command's kind") };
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
    TrackQuota,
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
    GetRoomProgress,
    IsLocalCopyLost,
    DistrustWrites,
    PrepareForReturn,
    GetBacklog,
    GetPoolFault,
    ListFailures,
    RetryFailures,
    Backfill,
}

#[derive(Serialize, Deserialize)]
pub struct Request(pub ShardId, pub AnyCommand);

#[derive(Serialize, Deserialize)]
pub struct Reply(pub AnyOutput);

/// One core's end of the mailboxes between the stores.
pub type StoreEndpoint = mailbox::Endpoint<Request, Reply>;
