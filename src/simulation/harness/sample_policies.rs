//! Lifecycle rules and placement policies for the scenarios.

use super::node::RunningNode;
use crate::admin::{Command, IlmCommand};
use crate::catalog::lifecycle::{Expiration, Filter, Lifecycle, NoncurrentExpiration, Rule};
use crate::catalog::{Settings, Versioning};

pub const COPIES_THEN_CODE: &str = "{ from_day = 0, copies = 2 }, { from_day = 2, erasure = \"2+1\" }";
pub const DELETE_ON_DAY_2: &str = "{ from_day = 0, copies = 2 }, { from_day = 2, delete = true }";

/// Applies a placement policy with these `periods`, counted from `reference`, for the test bucket. Everything
/// else keeps two copies.
pub async fn apply(node: &RunningNode, reference: &str, periods: &str) {
    let filter = if reference == "noncurrent" { "noncurrent = true" } else { "bucket = \"aging\"" };
    let toml = format!(
        "[[rule]]\nname = \"aging\"\nmatch = {{ {filter} }}\nreference_time = \"{reference}\"\nplacement = [{periods}]\n\
         [[rule]]\nname = \"rest\"\nplacement = [{{ from_day = 0, copies = 2 }}]"
    );
    node.execute(Command::Ilm(IlmCommand::Apply { toml, dry_run: false })).await;
}

/// Applies a policy whose only rule has this `placement` from day 0, such as `copies = 3`.
pub async fn apply_placement(node: &RunningNode, placement: &str) {
    let toml = format!("[[rule]]\nname = 'all'\nplacement = [{{ from_day = 0, {placement} }}]");
    node.execute(Command::Ilm(IlmCommand::Apply { toml, dry_run: false })).await;
}

pub fn rule(prefix: &str) -> Rule {
    Rule {
        enabled: true,
        filter: Filter { prefix: Some(prefix.into()), ..Filter::default() },
        ..Rule::default()
    }
}

pub fn expiring(prefix: &str, expiration: Expiration) -> Rule {
    Rule { expiration: Some(expiration), ..rule(prefix) }
}

pub fn noncurrent(days: u32, keep: Option<u32>) -> Rule {
    Rule {
        noncurrent: Some(NoncurrentExpiration { days: Some(days), newer_versions_to_keep: keep }),
        ..rule("")
    }
}

pub fn versioned(rules: Vec<Rule>) -> Settings {
    Settings { versioning: Versioning::Enabled, lifecycle: Lifecycle(rules), ..Settings::default() }
}
