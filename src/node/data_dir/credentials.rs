//! The first tenant and its keys. There is no built-in password.

use std::path::PathBuf;

use zeroize::Zeroizing;

use super::directory::DataDirectory;
use crate::catalog::{Catalog, Credentials, Edit};
use crate::digest::equal_in_constant_time;
use crate::node::error::{Context, Error};

const FILE: &str = "credentials.env";
const FIRST_TENANT: &str = "default";

/// The path of `credentials.env`, if the first start generated keys and the operator has kept the file.
pub fn file(directory: &DataDirectory) -> Option<PathBuf> {
    Some(directory.file(FILE)).filter(|path| path.exists())
}

/// At the first start, creates the first tenant with the `given` keys or random ones. At a later start, only
/// checks that any `given` keys belong to the node.
pub async fn create_first_tenant(
    catalog: &Catalog,
    directory: &DataDirectory,
    given: Option<Credentials>,
) -> Result<(), Error> {
    if catalog.snapshot().has_had_tenants() {
        return given.map_or(Ok(()), |given| check_known(catalog, &given));
    }
    let credentials = match given {
        Some(given) => given,
        None => {
            // The file is written before the tenant exists, so that a crash can't leave a tenant whose keys
            // nobody has.
            let generated = Credentials::random();
            let text = format!(
                "export AWS_ACCESS_KEY_ID={}\nexport AWS_SECRET_ACCESS_KEY={}\n",
                generated.access_key, *generated.secret_key
            );
            directory.write(FILE, &Zeroizing::new(text))?;
            generated
        }
    };
    let edit = Edit::CreateTenant { name: FIRST_TENANT.into(), allow_select: true, quota: None, credentials };
    catalog.edit(edit).await.map(drop).context("cannot create the first tenant")
}

fn check_known(catalog: &Catalog, given: &Credentials) -> Result<(), Error> {
    let advice = "PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY are no keys of this node, and count only at its first start; \
        unset both, and add keys with `penstock key create`";
    let snapshot = catalog.snapshot();
    match snapshot.access_key(&given.access_key) {
        Some(key) if equal_in_constant_time(&key.secret, given.secret_key.as_bytes()) => return Ok(()),
        // Revoking the first key must not keep a node from starting with its old environment.
        None if snapshot.has_revoked_keys() => tracing::warn!("{advice}"),
        _ => return Err(Error(advice.into())),
    }
    Ok(())
}
