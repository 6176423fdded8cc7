//! Validates a remote's settings, without contacting it. The errors are for the operator to read.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::location::Location;
use super::transport;
use crate::catalog::{Remote, RemoteKind};

pub const DEFAULT_TIMEOUT_SECONDS: u32 = 60;
pub const DEFAULT_PART_SIZE: u64 = 64 << 20;
/// The smallest part that S3 accepts.
pub(super) const MIN_PART_SIZE: u64 = 5 << 20;
/// The largest block that Azure accepts.
pub const MAX_PART_SIZE: u64 = 4000 << 20;
const MIN_BANDWIDTH: u64 = 16 << 10;
const AZURE_TIERS: [&str; 4] = ["Hot", "Cool", "Cold", "Archive"];

/// Whether `text` has 1 to 255 ASCII letters, digits or `punctuation` marks, and begins with a letter or
/// digit.
fn is_name(text: &str, punctuation: &str) -> bool {
    (1..=255).contains(&text.len())
        && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.chars().all(|character| character.is_ascii_alphanumeric() || punctuation.contains(character))
}

/// Checks the settings, and changes the storage class to the case in which the service spells it.
pub fn validate_settings(remote: &mut Remote, secret: &[u8]) -> Result<(), String> {
    let (location, is_azure) = (Location::of(remote)?, remote.kind == RemoteKind::Azure);
    let require = |holds: bool, rule: &str| if holds { Ok(()) } else { Err(rule.to_owned()) };
    require(is_name(&remote.bucket, "._-"), "--bucket must be the name of a bucket or a container")?;
    require(is_name(&location.region, "._-"), "--region must be a region's name, such as eu-west-1")?;
    let fits_a_header =
        remote.access_key.bytes().all(|byte| byte.is_ascii_graphic() && !b"/,".contains(&byte));
    require(
        !remote.access_key.is_empty() && fits_a_header,
        "--access-key must be ASCII, with no space, slash or comma",
    )?;
    require(!secret.is_empty(), "--secret-key is empty")?;
    require((1..=3600).contains(&remote.timeout_seconds), "--timeout must be from 1 to 3600 seconds")?;
    require(
        (MIN_PART_SIZE..=MAX_PART_SIZE).contains(&remote.part_size),
        "--part-size must be from 5MiB to 4000MiB",
    )?;
    require(remote.bandwidth.is_none_or(|rate| rate >= MIN_BANDWIDTH), "--bandwidth must be at least 16KiB")?;
    require(remote.ca.is_none() || location.is_secure, "--ca needs an https URL")?;
    remote.ca.as_deref().map(transport::parse_ca_certificates).transpose()?;
    if is_azure {
        require(
            BASE64_STANDARD.decode(secret).is_ok(),
            "for Azure, --secret-key is the account's key, in base64",
        )?;
        require(
            !remote.is_virtual_hosted,
            "Azure names the container in the path, so it takes no --addressing virtual",
        )?;
        require(remote.region.is_none(), "Azure takes no --region")?;
        require(remote.tenants.is_empty(), "Azure can only be a cloud pool, so it takes no --tenant")?;
    }
    let Some(class) = &mut remote.storage_class else { return Ok(()) };
    class.make_ascii_uppercase();
    match remote.kind {
        RemoteKind::S3 => require(is_name(class, "_"), "--storage-class must be a name such as GLACIER"),
        RemoteKind::Grid => require(
            matches!(&class[..], "STANDARD" | "REDUCED_REDUNDANCY"),
            "for a grid, --storage-class must be STANDARD or REDUCED_REDUNDANCY",
        ),
        RemoteKind::Azure => {
            let tier = AZURE_TIERS.into_iter().find(|tier| tier.eq_ignore_ascii_case(class));
            *class = tier.ok_or("for Azure, --storage-class must be Hot, Cool, Cold or Archive")?.into();
            Ok(())
        }
    }
}
