//! The operations on a bucket's replication rules. A rule's destination is the name of a remote that the
//! operator has configured, never an address.

use super::rules;
use crate::catalog::policy::Action;
use crate::catalog::replication::{Replication, Rule};
use crate::catalog::{Bucket, BucketSetting, CatalogError, RemoteKind, Snapshot, Versioning};
use crate::http::Response;
use crate::s3::authorization::authorize_bucket;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::xml::{self, Element};

const ROOT: &str = "ReplicationConfiguration";
const ARN_PREFIX: &str = "arn:aws:s3:::";
const MAX_ROLE_BYTES: usize = 2048;
/// Elements that AWS or MinIO has and Penstock lacks. They are accepted only if they are empty or disabled.
const UNSUPPORTED_IN_RULE: [&str; 3] =
    ["DeleteReplication", "ExistingObjectReplication", "SourceSelectionCriteria"];
const UNSUPPORTED_IN_DESTINATION: [&str; 5] =
    ["AccessControlTranslation", "Account", "EncryptionConfiguration", "Metrics", "ReplicationTime"];

pub async fn get_bucket_replication(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (bucket, snapshot) =
        (authorize_bucket(&call, Action::GetReplicationConfiguration)?, call.catalog().snapshot());
    let replication = &bucket.settings.replication;
    if !replication.is_configured() {
        let error =
            Code::ReplicationConfigurationNotFoundError.because("The bucket has no replication rules.");
        return Err(error.with("BucketName", &bucket.name));
    }
    let mut document = xml::Writer::new(ROOT);
    document.optional("Role", replication.role.as_deref());
    for rule in &replication.rules {
        let remote = snapshot.remote(rule.remote).ok_or(CatalogError::NoSuchRemote)?;
        document.element("Rule", |xml| {
            rules::write_filter(
                xml.text("ID", &rule.id).optional_number("Priority", rule.priority),
                &rule.filter,
            );
            rules::write_status(xml, rule.enabled);
            xml.element("Destination", |xml| {
                xml.text("Bucket", &format!("{ARN_PREFIX}{}", remote.remote.name));
                xml.optional("StorageClass", rule.storage_class.as_deref());
            });
            if let Some(markers) = rule.replicates_delete_markers {
                xml.element("DeleteMarkerReplication", |xml| rules::write_status(xml, markers));
            }
        });
    }
    Ok(document.into_body_of(Response::ok()))
}

pub async fn put_bucket_replication(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutReplicationConfiguration)?;
    let document = call.xml_body(ROOT).await?;
    let replication = parse(&document, &bucket, &call.catalog().snapshot())?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Replication(replication)).await?;
    Ok(Response::ok())
}

pub async fn delete_bucket_replication(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutReplicationConfiguration)?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Replication(Replication::default())).await?;
    Ok(Response::no_content())
}

fn invalid(message: &'static str) -> S3Error {
    Code::InvalidRequest.because(message)
}

fn parse(document: &Element, bucket: &Bucket, snapshot: &Snapshot) -> Result<Replication, S3Error> {
    let [role] = document.fields_and_lists(["Role"], &["Rule"])?;
    rules::check_count(document.children_named("Rule").count())?;
    let parsed = document.children_named("Rule").map(|rule| parse_rule(rule, bucket, snapshot));
    let (rules, are_grids): (Vec<_>, Vec<_>) = parsed.collect::<Result<_, _>>()?;
    rules::check_ids(rules.iter().map(|rule| &rule.id))?;
    let (is_grid, role) = (are_grids[0], role.map(|role| role.text.clone()));
    if are_grids.contains(&!is_grid) {
        Err(invalid("A bucket replicates either to grids or to other services, and not to both."))
    } else if is_grid && bucket.settings.versioning != Versioning::Enabled {
        Err(invalid("Versioning must be enabled on a bucket that replicates to a grid."))
    } else if role.as_ref().is_some_and(|role| role.len() > MAX_ROLE_BYTES) {
        Err(Code::InvalidArgument.because(format!("A role can have at most {MAX_ROLE_BYTES} bytes.")))
    } else {
        Ok(Replication { rules, is_cross_grid: is_grid, role })
    }
}

fn is_empty_or_disabled(element: &Element) -> bool {
    matches!((&element.name[..], element.text.trim()), (_, "") | ("Status", "Disabled"))
        && element.children.iter().all(is_empty_or_disabled)
}

fn refuse_if_enabled(names: &[&str], within: &Element) -> Result<(), S3Error> {
    match within
        .children
        .iter()
        .find(|child| names.contains(&&child.name[..]) && !is_empty_or_disabled(child))
    {
        Some(child) => Err(not_implemented(format_args!("<{}> in replication rules", child.name))),
        None => Ok(()),
    }
}

/// Parses one rule. Also returns whether its destination is another grid.
fn parse_rule(element: &Element, bucket: &Bucket, snapshot: &Snapshot) -> Result<(Rule, bool), S3Error> {
    let names = ["ID", "Status", "Priority", "Prefix", "Filter", "Destination", "DeleteMarkerReplication"];
    let [id, status, priority, prefix, filter, destination, markers] =
        element.fields_and_lists(names, &UNSUPPORTED_IN_RULE)?;
    let destination = destination.ok_or_else(|| xml::malformed("a rule has no <Destination>"))?;
    let [_, class] = destination.fields_and_lists(["Bucket", "StorageClass"], &UNSUPPORTED_IN_DESTINATION)?;
    refuse_if_enabled(&UNSUPPORTED_IN_RULE, element)
        .and(refuse_if_enabled(&UNSUPPORTED_IN_DESTINATION, destination))?;
    let name = destination.required_text("Bucket")?.trim().strip_prefix(ARN_PREFIX);
    let name = name
        .ok_or_else(|| Code::InvalidArgument.because(format!("A destination must be {ARN_PREFIX}REMOTE.")))?;
    // Another tenant's remote gets the same error as one that doesn't exist, so that its name isn't revealed.
    let remote = snapshot.remote_named(name).ok().map(|open| &open.remote);
    let remote =
        remote.filter(|remote| remote.tenants.contains(&bucket.owner)).ok_or(CatalogError::NoSuchRemote)?;
    let markers = markers.filter(|markers| !markers.is_empty());
    let rule = Rule {
        id: rules::parse_id(id)?,
        enabled: rules::parse_status(status)?,
        priority: priority.map(Element::number).transpose()?,
        filter: rules::parse_filter(prefix, filter)?,
        remote: remote.id,
        storage_class: class.map(|class| class.text.trim().to_owned()).filter(|class| !class.is_empty()),
        replicates_delete_markers: markers
            .map(|markers| rules::parse_status(Some(markers.only_child("Status")?)))
            .transpose()?,
    };
    let is_grid = remote.kind == RemoteKind::Grid;
    match rule.storage_class.as_deref() {
        _ if rule.filter.larger_than.or(rule.filter.smaller_than).is_some() => {
            Err(xml::malformed("a replication rule can't filter by size"))
        }
        _ if rule.replicates_delete_markers == Some(true) && !rule.filter.tags.is_empty() => {
            Err(invalid("A delete marker has no tags, so a rule that filters by tag can't replicate one."))
        }
        None | Some("STANDARD" | "REDUCED_REDUNDANCY") => Ok((rule, is_grid)),
        Some("STANDARD_IA") if !is_grid => Ok((rule, is_grid)),
        Some(_) => Err(Code::InvalidStorageClass.because(
            "A destination's class must be STANDARD, REDUCED_REDUNDANCY or, but for a grid, STANDARD_IA.",
        )),
    }
}
