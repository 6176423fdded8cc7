//! Who may do what: signatures, access policies, ACLs, tenants and quotas.

mod acls;
mod condition_keys;
mod permissions;
mod policies;
mod public_access;
mod quotas;
mod signatures_v2;
mod signatures_v4;
mod tag_conditions;
mod tenants;
