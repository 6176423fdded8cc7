//! Takes a drive back into service while the node runs.

use std::sync::Arc;

use super::context::StoreContext;
use crate::array::{ArrayView, Drive, DriveId, Health};
use crate::device::Fault;
use crate::shard::maintenance::{DistrustWrites, PrepareForReturn};

/// Returns a drive that is out of service to work. It must be called on the catalog's core.
///
/// `reopened` replaces the drive's handle, if the drive has gone away or failed in between. It may then have
/// lost anything, so a scrub is requested.
pub async fn take_back(
    context: &StoreContext,
    id: DriveId,
    reopened: Option<Arc<Drive>>,
) -> Result<(), Fault> {
    let array = context.drives.array();
    let health_in = |view: &ArrayView| view.membership().member(id).map(|member| member.health);
    let health = health_in(&context.drives.view()).filter(|&health| health != Health::Working);
    // Another change may come first, and remove the drive or return it.
    let ensure_unchanged = |view: &ArrayView| match health.is_some() && health_in(view) == health {
        true => Ok(true),
        false => Err(Fault::Io("its state has changed meanwhile".into()).of_drive(id)),
    };
    if let Some(drive) = reopened {
        context.router.call_all(|| DistrustWrites(id)).await;
        let attach = |view: &mut ArrayView| {
            view.drives.insert(id, drive);
            view.config.membership.scrub_requests += 1;
            ensure_unchanged(view)
        };
        array.change(attach).await?;
    }
    context.router.call_all(|| PrepareForReturn(id)).await.into_iter().collect::<Result<(), _>>()?;
    context.catalog.index().expect("this is the catalog's core").prepare_for_return(id).await?;
    let set_working = |view: &mut ArrayView| {
        ensure_unchanged(view).inspect(|_| view.config.membership.set_health(id, Health::Working))
    };
    array.change(set_working).await?;
    match context.drives.view().membership().is_working(id) {
        true => Ok(()),
        false => Err(Fault::Io("it has failed again at once".into()).of_drive(id)),
    }
}
