//! `penstock ilm explain` and `penstock ilm lost`: where an object's data is, and which objects can't be
//! read.

use serde_json::{Value, json};

use super::command::Reply;
use crate::admin::context::AdminContext;
use crate::admin::status::drive_state;
use crate::array::{Extent, Member};
use crate::placement::Scheme;
use crate::schema::{DataOwner, ObjectName, TieringStage, VersionId};
use crate::shard::StoreError;
use crate::shard::maintenance::{LostObject, PlacementReport};
use crate::shard::objects::VersionRef;
use crate::store::LossCursor;

pub async fn placement(
    context: &AdminContext,
    bucket: &str,
    key: String,
    version: Option<VersionId>,
) -> Reply {
    let found =
        context.catalog.snapshot().bucket(bucket).ok_or_else(|| format!("there is no bucket {bucket:?}"))?;
    let version_ref = VersionRef { version, ..ObjectName { bucket: found.id, key: key.clone() }.into() };
    let report =
        context.store.reports().placement_report(version_ref).await.map_err(|error| match error {
            StoreError::NoSuchKey => format!("the bucket {bucket:?} has no key {key:?}"),
            other => other.to_string(),
        })?;
    let PlacementReport { owner, size, rule, scheme, deletes, conforms, chunk_count, .. } = &report;
    let name_of = |id| context.catalog.snapshot().remote(id).map(|entry| entry.remote.name.clone());
    let pool = report.pool.and_then(name_of).map(|name| format!("cloud pool {name}"));
    let places: Vec<_> = scheme.map(|scheme| scheme.to_string()).into_iter().chain(pool).collect();
    let copy = report.pool_copy;
    let pool_fault = match copy {
        Some(copy) => {
            context.store.outboxes().pool_fault(ObjectName { bucket: found.id, key: key.clone() }, copy).await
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
        "key_in_pool": copy.map(|copy| context.store.cloud_pools().key(copy.id)),
        "pool_state": copy.map(|copy| match copy.stage {
            TieringStage::Sending => "being sent",
            TieringStage::Both => "there and on the drives",
            TieringStage::Moving => "there, and partly on the drives",
            TieringStage::PoolOnly => "only there",
        }),
        "pool_fault": pool_fault.map_err(|fault| fault.to_string())?,
        "chunks": chunk_count,
        "pieces": pieces(context, &report),
    })])
}

fn column_name(scheme: Scheme, column: usize) -> String {
    match column.checked_sub(scheme.data.into()) {
        _ if scheme.is_copies() => format!("copy {}", column + 1),
        None => format!("data {}", column + 1),
        Some(parity) => format!("parity {}", parity + 1),
    }
}

/// A JSON object for each column of each chunk. A body that lives in the index gets one for each mirror.
fn pieces(context: &AdminContext, report: &PlacementReport) -> Vec<Value> {
    let (view, paths) = (context.store.drives().view(), context.host.drive_paths());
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
            "state": member.map(drive_state),
            "offset": extent.map(|extent| extent.offset),
            "length_bytes": extent.map(|extent| extent.len),
            "path": member.and_then(|member| paths.get(&member.serial)).map(|path| path.to_string_lossy()),
        })
    };
    if report.chunks.is_empty()
        && report
            .pool_copy
            .is_none_or(|copy| matches!(copy.stage, TieringStage::Sending | TieringStage::Both))
    {
        let mirrors = report.mirrors.iter().filter_map(|&id| view.membership().member(id));
        let copy = |(number, member)| {
            piece(None, "in the index".into(), format!("copy {number}"), Some(member), None)
        };
        return (1..).zip(mirrors).map(copy).collect();
    }
    let pieces = (1..).zip(&report.chunks).flat_map(|(number, (scheme, columns))| {
        let columns = columns.iter().enumerate().filter(|(_, extent)| extent.len > 0);
        columns.map(move |(column, extent)| (number, *scheme, column, extent))
    });
    let to_json = |(number, scheme, column, extent): (usize, Scheme, usize, &Extent)| {
        let member = view.membership().member(extent.drive);
        piece(Some(number), scheme.to_string(), column_name(scheme, column), member, Some(extent))
    };
    pieces.map(to_json).collect()
}

pub async fn lost_objects(context: &AdminContext, from: LossCursor) -> Reply {
    let (losses, next) =
        context.store.reports().lost_objects(from).await.map_err(|fault| fault.to_string())?;
    let to_json = |LostObject { name, owner, drives }: LostObject| {
        let drives: Vec<_> = drives.iter().map(ToString::to_string).collect();
        json!({
            "bucket": context.catalog.snapshot().bucket_with_id(name.bucket).map(|bucket| &bucket.name),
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
    Ok(vec![json!({"losses": Vec::from_iter(losses.into_iter().map(to_json)), "next": next})])
}
