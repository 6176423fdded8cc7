//! The JSON requests that the console's page can make. Drives, policies and remotes can be changed only from
//! the host's command line.

use serde::Deserialize;
use serde_json::{Value, json};

use super::browse::{self, Listing, Object};
use super::forward;
use super::response::Failure;
use super::share::{self, Share};
use super::state::Console;
use super::transfer_outcomes::TransferId;
use crate::admin::control::{AuditRecord, Command, Operator};
use crate::admin::core_stats::total_request_stats;
use crate::admin::status;
use crate::catalog::{Credentials, Edit, Quota};
use crate::http::{Exchange, Request};
use crate::runtime::Histogram;
use crate::runtime::clock::{self, UnixMillis};
use crate::s3::OperationStats;

/// The body of a `POST /api/command`. The page's script uses these variants' and fields' names.
#[derive(Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
pub enum ConsoleRequest {
    Status,
    Pulse,
    Tenants,
    Keys { tenant: String },
    CreateTenant { name: String, allow_select: bool, quota_bytes: Option<u64> },
    ChangeTenant { name: String, allow_select: bool, quota_bytes: Option<u64> },
    RemoveTenant { name: String },
    CreateKey { tenant: String, expires_in_days: Option<u16> },
    RevokeKey { access_key: String },
    Buckets,
    List(Listing),
    Download(Object),
    Share(Share),
    Transfer { id: TransferId },
    CancelTransfer { id: TransferId },
}

pub async fn execute(
    console: &Console,
    command: ConsoleRequest,
    request: &Request,
    exchange: &mut Exchange<'_>,
) -> Result<Value, Failure> {
    let origin = exchange.origin(request);
    let operator = Operator::Console(origin.address);
    let run = async |command| console.control.execute(command, operator).await;
    let edit = async |edit| Ok::<_, Failure>(run(Command::Edit(edit)).await?.pop().unwrap_or_default());
    let create = async |with_key: &dyn Fn(Credentials) -> Edit| {
        let credentials = Credentials::random();
        let mut created = edit(with_key(credentials.clone())).await?;
        created["access_key"] = credentials.access_key.into();
        created["secret_key"] = credentials.secret_key.as_str().into();
        Ok(created)
    };
    let audit = |record, result: Result<Value, String>| {
        console.audit(operator, record, result.map_err(Failure::from))
    };
    match command {
        // These two are not audited. The page polls them, which would bury what the operator did.
        ConsoleRequest::Status => Ok(status::report(console.context()).await),
        ConsoleRequest::Pulse => Ok(pulse(console).await),
        ConsoleRequest::Tenants => Ok(run(Command::Tenants).await?.into()),
        ConsoleRequest::Keys { tenant } => Ok(run(Command::Keys(Some(tenant))).await?.into()),
        ConsoleRequest::CreateTenant { name, allow_select, quota_bytes: quota } => {
            create(&|credentials| Edit::CreateTenant { name: name.clone(), allow_select, quota, credentials })
                .await
        }
        ConsoleRequest::ChangeTenant { name, allow_select, quota_bytes: bytes } => {
            let (allow_select, quota) = (Some(allow_select), Some(Quota { bytes }));
            edit(Edit::ChangeTenant { name, rename: None, allow_select, quota }).await
        }
        ConsoleRequest::RemoveTenant { name } => edit(Edit::RemoveTenant { name }).await,
        ConsoleRequest::CreateKey { tenant, expires_in_days } => {
            let expires =
                expires_in_days.map(|days| UnixMillis(clock::wall().0 + u64::from(days) * UnixMillis::DAY));
            create(&|credentials| Edit::CreateKey {
                tenant: tenant.clone(),
                user: None,
                expires,
                credentials,
            })
            .await
        }
        ConsoleRequest::RevokeKey { access_key } => edit(Edit::RevokeKey { id: access_key }).await,
        ConsoleRequest::Buckets => {
            audit(AuditRecord::new("console buckets", Value::Null), Ok(browse::buckets(console).await))
        }
        ConsoleRequest::List(listing) => console.audit(
            operator,
            listing.audit_record(),
            browse::list(console, listing, origin, exchange).await,
        ),
        // Not audited here, since the GET that uses the link is.
        ConsoleRequest::Download(object) => Ok(forward::offer_download(console, &object)?),
        ConsoleRequest::Transfer { id } => Ok(console.transfers.state_json(&id)),
        ConsoleRequest::CancelTransfer { id } => Ok(console.transfers.cancel(id)),
        ConsoleRequest::Share(share) => {
            let shared = share::create_link(console, &share, request, exchange).await;
            audit(share.audit_record(shared.as_ref().ok()), shared)
        }
    }
}

/// The counters behind the overview's charts. They run from the node's start, and the page plots their
/// differences.
async fn pulse(console: &Console) -> Value {
    let running = console.context().running();
    let (core_stats, mut total) = (running.cores.collect().await, OperationStats::default());
    total_request_stats(&core_stats).by_operation().for_each(|(_, stats)| total += stats);
    let cores = core_stats.iter().map(|core| {
        json!({"cpu": core.cpu, "cpu_seconds": core.cpu_time.as_secs_f64(), "connections": core.connections})
    });
    json!({
        "seconds": clock::now().since(running.since).as_secs_f64(),
        "requests": total.durations.count(),
        "errors": total.by_status.range(500..).map(|(_, count)| count).sum::<u64>() + total.late_errors,
        "received_bytes": core_stats.iter().map(|core| core.received_bytes).sum::<u64>(),
        "sent_bytes": core_stats.iter().map(|core| core.sent_bytes).sum::<u64>(),
        "latency": {"bounds": Vec::from_iter(Histogram::bounds_in_seconds()), "counts": total.latencies.counts},
        "cores": Vec::from_iter(cores),
    })
}
