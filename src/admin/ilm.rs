//! The operator's commands for the placement policy.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Control, Reply, drives};
use crate::catalog::{Catalog, PlacementPolicyText, RemoteId, TenantId};
use crate::drive::{Extent, Member, Role};
use crate::placement::{NameResolver, PlacementPolicy, Scheme};
use crate::store::{
    DataOwner, JobKind, LossCursor, LostObject, ObjectName, PlacementReport, StoreError, TieringStage,
    VersionId, VersionRef,
};

#[derive(Serialize, Deserialize)]
pub enum IlmCommand {
    Apply {
        toml: String,
        dry_run: bool,
    },
    Show,
    Run {
        /// Whether the operator vouches for the host's clock.
        trust_clock: bool,
    },
    Explain {
        bucket: String,
        key: String,
        version: Option<VersionId>,
    },
    /// It gives one record, with a page of `losses` and the `next` bookmark.
    Lost(LossCursor),
}

fn column_name(scheme: Scheme, column: usize) -> String {
    match column.checked_sub(scheme.data.into()) {
        _ if scheme.is_copies() => format!("copy {}", column + 1),
        None => format!("data {}", column + 1),
        Some(parity) => format!("parity {}", parity + 1),
    }
}

/// Notes the id of each name in a policy.
struct Binder<'a>(&'a Catalog, PlacementPolicyText);

impl NameResolver for Binder<'_> {
    fn tenant(&mut self, name: &str) -> Result<TenantId, String> {
        Ok(*self.1.tenants.entry(name.into()).or_insert(self.0.snapshot().tenant_named(name)?.id))
    }

    fn pool(&mut self, name: &str) -> Result<RemoteId, String> {
        let id = self.0.snapshot().remote_named(name).map(|open| open.remote.id);
        let id = id.map_err(|cause| format!("{cause} to be a cloud pool; see `penstock remote add`"))?;
        Ok(*self.1.pools.entry(name.into()).or_insert(id))
    }
}

impl Control {
    pub(super) async fn ilm_command(&self, command: IlmCommand) -> Reply {
        match command {
            IlmCommand::Apply { toml, dry_run } => self.apply(toml, dry_run).await,
            IlmCommand::Show => Ok(vec![
                json!({"policy": self.catalog.snapshot().ilm().policy.as_ref().map(|text| &text.toml)}),
            ]),
            IlmCommand::Run { trust_clock } => {
                if trust_clock {
                    self.catalog.trust_clock().await.map_err(|error| error.to_string())?;
                }
                let mut records = self.run_job(JobKind::Placement).await?;
                if let Some(jump) = self.catalog.clock_jump() {
                    records.iter_mut().for_each(|record| record["clock"] = jump.to_string().into());
                }
                Ok(records)
            }
            IlmCommand::Explain { bucket, key, version } => self.explain(&bucket, key, version).await,
            IlmCommand::Lost(from) => self.losses(from).await,
        }
    }

    async fn apply(&self, toml: String, dry_run: bool) -> Reply {
        let _turn = if dry_run { None } else { Some(self.turn.acquire().await) };
        let (mut binder, drives) =
            (Binder(&self.catalog, PlacementPolicyText::default()), self.store.drives());
        let refusal = |cause| format!("the policy is refused: {cause}");
        let policy = PlacementPolicy::parse(&toml, &mut binder).map_err(refusal)?;
        policy.check_drive_count(drives.view().membership().count(Member::accepts_data)).map_err(refusal)?;
        let text = PlacementPolicyText { toml, ..binder.1 };
        if dry_run {
            let forecasts = self.store.dry_run(&text).await.map_err(|fault| fault.to_string())?;
            let records = policy.rule_names().zip(forecasts).map(|(name, forecast)| {
                json!({
                    "rule": name,
                    "matches": forecast.matches,
                    "would_move": forecast.moves,
                    "moved_bytes": forecast.moved_bytes,
                    "would_delete": forecast.deletes,
                    "deleted_bytes": forecast.deleted_bytes,
                })
            });
            return Ok(records.collect());
        }

        // The index must be as safe as the objects before the first of them is written that way.
        let before = drives.view().membership().tolerance;
        let tolerate = async |tolerance| {
            drives.array().set_tolerance(tolerance).await.map_err(|fault| fault.to_string())
        };
        tolerate(before.max(policy.tolerance())).await?;
        let applied = async {
            self.until_mirrored().await?;
            let edit =
                self.catalog.edit_ilm(|ilm| (ilm.policy, ilm.revision) = (Some(text), ilm.revision + 1));
            edit.await.map_err(|error| error.to_string())
        };
        let applied = applied.await;
        applied.clone().and(tolerate(if applied.is_ok() { policy.tolerance() } else { before }).await)?;
        let mirrors = drives.view().membership().count(|member| member.role == Role::Mirror);
        Ok(vec![json!({"rules": policy.rule_names().count(), "copies_of_the_index": mirrors})])
    }

    async fn explain(&self, bucket: &str, key: String, version: Option<VersionId>) -> Reply {
        let found =
            self.catalog.snapshot().bucket(bucket).ok_or_else(|| format!("there is no bucket {bucket:?}"))?;
        let which = VersionRef { version, ..ObjectName { bucket: found.id, key: key.clone() }.into() };
        let explanation = self.store.placement_report(which).await.map_err(|error| match error {
            StoreError::NoSuchKey => format!("the bucket {bucket:?} has no key {key:?}"),
            other => other.to_string(),
        })?;
        let PlacementReport { owner, size, rule, scheme, deletes, conforms, chunk_count, .. } = &explanation;
        let name_of = |id| self.catalog.snapshot().remote(id).map(|open| open.remote.name.clone());
        let pool = explanation.pool.and_then(name_of).map(|name| format!("cloud pool {name}"));
        let places: Vec<_> = scheme.map(|scheme| scheme.to_string()).into_iter().chain(pool).collect();
        let copy = explanation.pool_copy;
        let pool_fault = match copy {
            Some(copy) => {
                self.store.pool_fault(ObjectName { bucket: found.id, key: key.clone() }, copy).await
            }
            None => Ok(None),
        };
        Ok(vec![json!({
            "bucket": bucket,
            "key": key,
            "version": if let DataOwner::Version(id) = owner { id.to_string() } else { String::new() },
            "size_bytes": size,
            "rule": rule,
            "placement": if *deletes { Some("deleted".into()) } else { Some(places.join(" and ")).filter(|text| !text.is_empty()) },
            "in_place": conforms,
            "cloud_pool": copy.and_then(|copy| name_of(copy.remote)),
            "key_in_pool": copy.map(|copy| self.store.pool_key(copy.id)),
            "pool_state": copy.map(|copy| match copy.stage {
                TieringStage::Sending => "being sent",
                TieringStage::Both => "there and on the drives",
                TieringStage::Moving => "there, and partly on the drives",
                TieringStage::PoolOnly => "only there",
            }),
            "pool_fault": pool_fault.map_err(|fault| fault.to_string())?,
            "chunks": chunk_count,
            "pieces": self.pieces(&explanation),
        })])
    }

    fn pieces(&self, explanation: &PlacementReport) -> Vec<Value> {
        let (lineup, paths) = (self.store.drives().view(), self.host.drive_paths());
        let piece = |chunk: Option<usize>,
                     scheme: String,
                     name: String,
                     member: Option<&Member>,
                     extent: Option<&Extent>| {
            json!({
                "chunk": chunk,
                "kept_as": scheme,
                "piece": name,
                "drive": member.map(|member| member.id.0),
                "state": member.map(drives::state),
                "offset": extent.map(|extent| extent.offset),
                "length_bytes": extent.map(|extent| extent.len),
                "path": member.and_then(|member| paths.get(&member.serial)).map(|path| path.to_string_lossy()),
            })
        };
        if explanation.chunks.is_empty()
            && explanation
                .pool_copy
                .is_none_or(|copy| matches!(copy.stage, TieringStage::Sending | TieringStage::Both))
        {
            let mirrors = lineup.membership().members.iter().filter(|member| member.role == Role::Mirror);
            let copy = |(number, member)| {
                piece(None, "in the index".into(), format!("copy {number}"), Some(member), None)
            };
            return (1..).zip(mirrors).map(copy).collect();
        }
        let pieces = (1..).zip(&explanation.chunks).flat_map(|(number, (scheme, columns))| {
            let columns = columns.iter().enumerate().filter(|(_, extent)| extent.len > 0);
            columns.map(move |(column, extent)| (number, *scheme, column, extent))
        });
        let record = |(number, scheme, column, extent): (usize, Scheme, usize, &Extent)| {
            let member = lineup.membership().member(extent.drive);
            piece(Some(number), scheme.to_string(), column_name(scheme, column), member, Some(extent))
        };
        pieces.map(record).collect()
    }

    async fn losses(&self, from: LossCursor) -> Reply {
        let (losses, next) = self.store.lost_objects(from).await.map_err(|fault| fault.to_string())?;
        let record = |LostObject { name, owner, drives }: LostObject| {
            let drives: Vec<_> = drives.iter().map(ToString::to_string).collect();
            json!({
                "bucket": self.catalog.snapshot().bucket_with_id(name.bucket).map(|bucket| &bucket.name),
                "key": name.key,
                "version": match owner {
                    DataOwner::Version(id) => id.to_string(),
                    DataOwner::Upload(id) => format!("upload {}", hex::encode(id.to_bytes())),
                },
                "cause": match drives.len() {
                    0 => "damaged beyond repair".into(),
                    1 => format!("needs drive {}", drives[0]),
                    _ => format!("needs some of the drives {}", drives.join(", ")),
                },
            })
        };
        Ok(vec![json!({"losses": Vec::from_iter(losses.into_iter().map(record)), "next": next})])
    }
}
