//! Carries a command to its shard, on this core or another.
//!
//! Commands and answers are plain values, so they could as well cross a network.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::Store;
use crate::runtime::{boxed, mailbox};
use crate::schema::ShardId;
use crate::shard::command::ShardCommand;
use crate::shard::{
    Shard, amendments, backlog, census, content, fence, holds, listing, objects, pooling, progress, receipts,
    repair, survey, uploads, usage,
};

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
    ($($name:ident($task:ty),)*) => {
        #[derive(Serialize, Deserialize)]
        pub(super) enum Command {
            $($name($task),)*
        }

        #[derive(Serialize, Deserialize)]
        pub(super) enum Output {
            $($name(<$task as ShardCommand>::Output),)*
        }

        impl Command {
            async fn run(self, shard: &Rc<Shard>) -> Output {
                match self {
                    $(Self::$name(task) => Output::$name(boxed(|| task.run(shard)).await),)*
                }
            }
        }

        $(impl Carried for $task {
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
    GetHead(objects::GetHead),
    Open(objects::Open),
    Put(objects::Put),
    Delete(objects::Delete),
    Amend(amendments::UpdateMetadata),
    Restate(amendments::ReplaceMetadata),
    Grant(content::Allocate),
    RecordPage(content::RecordPage),
    GetPage(content::GetPage),
    GetInline(content::GetInline),
    GetParts(content::GetParts),
    Unpin(holds::Unpin),
    CreateUpload(uploads::CreateUpload),
    FindUpload(uploads::FindUpload),
    PutPart(uploads::PutPart),
    ListParts(uploads::ListParts),
    CompleteUpload(uploads::CompleteUpload),
    AbortUpload(uploads::AbortUpload),
    FindReceipt(receipts::FindReceipt),
    List(listing::List),
    LocateVersion(listing::LocateVersion),
    Measure(usage::GetUsage),
    RaiseFence(fence::RaiseFence),
    LowerFence(fence::LowerFence),
    Suspect(repair::RepairRequest),
    Foresee(survey::DryRun),
    FindLostObjects(survey::FindLostObjects),
    GetPlacementReport(survey::GetPlacementReport),
    WeighDrives(survey::GetBytesByDrive),
    CountCasualties(census::GetHealthCounts),
    AskVitals(census::GetIndexStats),
    AskProgress(progress::GetProgress),
    IsLocalCopyLost(pooling::IsLocalCopyLost),
    AskBacklog(backlog::GetBacklog),
    AskPoolFault(backlog::GetPoolFault),
    ListFailures(backlog::ListFailures),
    RetryFailures(backlog::RetryFailures),
    Backfill(backlog::Backfill),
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
