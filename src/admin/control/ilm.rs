//! The operator's commands for the placement policy.

use serde_json::json;

use super::command::{IlmCommand, Reply};
use super::{ilm_reports, jobs, wait};
use crate::admin::context::AdminContext;
use crate::array::Member;
use crate::catalog::{Catalog, PlacementPolicyText, RemoteId, TenantId};
use crate::placement::{NameResolver, PlacementPolicy};
use crate::schema::JobKind;

/// Looks up the tenants and pools that a placement policy names, and records their ids to be stored with its
/// text.
struct CatalogNames<'a>(&'a Catalog, PlacementPolicyText);

impl NameResolver for CatalogNames<'_> {
    fn tenant(&mut self, name: &str) -> Result<TenantId, String> {
        Ok(*self.1.tenants.entry(name.into()).or_insert(self.0.snapshot().tenant_named(name)?.id))
    }

    fn pool(&mut self, name: &str) -> Result<RemoteId, String> {
        let id = self.0.snapshot().remote_named(name).map(|entry| entry.remote.id);
        let id = id.map_err(|cause| format!("{cause} to be a cloud pool; see `penstock remote add`"))?;
        Ok(*self.1.pools.entry(name.into()).or_insert(id))
    }
}

pub async fn execute(context: &AdminContext, command: IlmCommand) -> Reply {
    match command {
        IlmCommand::Apply { toml, dry_run } => apply(context, toml, dry_run).await,
        IlmCommand::Show => Ok(vec![
            json!({"policy": context.catalog.snapshot().ilm().policy.as_ref().map(|text| &text.toml)}),
        ]),
        IlmCommand::Run { trust_clock } => {
            if trust_clock {
                context.catalog.trust_clock().await.map_err(|error| error.to_string())?;
            }
            let mut reply = jobs::run_pass(context, JobKind::Placement).await?;
            if let Some(jump) = context.catalog.clock_jump() {
                reply.iter_mut().for_each(|item| item["clock"] = jump.to_string().into());
            }
            Ok(reply)
        }
        IlmCommand::Explain { bucket, key, version } => {
            ilm_reports::placement(context, &bucket, key, version).await
        }
        IlmCommand::Lost(from) => ilm_reports::lost_objects(context, from).await,
    }
}

async fn apply(context: &AdminContext, toml: String, dry_run: bool) -> Reply {
    let _guard = if dry_run { None } else { Some(context.change_lock.acquire().await) };
    let (mut names, drives) =
        (CatalogNames(&context.catalog, PlacementPolicyText::default()), context.store.drives());
    let refusal = |cause| format!("the policy is refused: {cause}");
    let policy = PlacementPolicy::parse(&toml, &mut names).map_err(refusal)?;
    policy.check_drive_count(drives.view().membership().count(Member::accepts_data)).map_err(refusal)?;
    let text = PlacementPolicyText { toml, ..names.1 };
    if dry_run {
        let forecasts = context.store.reports().dry_run(&text).await.map_err(|fault| fault.to_string())?;
        let reply = policy.rule_names().zip(forecasts).map(|(name, forecast)| {
            json!({
                "rule": name,
                "matches": forecast.matches,
                "would_move": forecast.moves,
                "moved_bytes": forecast.moved_bytes,
                "would_delete": forecast.deletes,
                "deleted_bytes": forecast.deleted_bytes,
            })
        });
        return Ok(reply.collect());
    }

    // The indices must survive as many lost drives as the new policy's objects do, before any object is
    // written under it. So the tolerance is raised first, and lowered only afterwards.
    let before = drives.view().membership().tolerance;
    let set_tolerance =
        async |tolerance| drives.array().set_tolerance(tolerance).await.map_err(|fault| fault.to_string());
    set_tolerance(before.max(policy.tolerance())).await?;
    let applied = async {
        wait::until_mirrored(context).await?;
        let edit =
            context.catalog.edit_ilm(|ilm| (ilm.policy, ilm.revision) = (Some(text), ilm.revision + 1));
        edit.await.map_err(|error| error.to_string())
    };
    let applied = applied.await;
    applied.clone().and(set_tolerance(if applied.is_ok() { policy.tolerance() } else { before }).await)?;
    let mirrors = drives.view().membership().fewest_mirrors(|_| true);
    Ok(vec![json!({"rules": policy.rule_names().count(), "copies_of_the_index": mirrors})])
}
