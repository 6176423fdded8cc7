//! Applies the placement policy to a body or a version, taking into account its Object Lock, its bucket's
//! lifecycle rules and the drives that are available.

use std::cell::RefCell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::error::StoreError;
use super::object_lock::check_removal;
use crate::array::{Drives, Member, MirrorSetId};
use crate::catalog::{Bucket, Catalog, PlacementPolicyText, RemoteId, TenantId, lifecycle};
use crate::device::Fault;
use crate::placement::{Ingest, NameResolver, PlacementDecision, PlacementPolicy, Scheme, VersionProperties};
use crate::runtime::clock::{self, UnixMillis};
use crate::schema::{Attributes, Head, ObjectName};

/// How a body that is arriving is to be written.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct WritePlan {
    pub scheme: Scheme,
    /// The scheme to use if space can't be allocated in `scheme`.
    pub fallback: Option<Scheme>,
    /// Whether the rule's ingest is strict, so that a write fails if it can't have `scheme`.
    pub is_strict: bool,
    /// The array's topology version when the plan was made.
    pub topology_version: u64,
}

/// One core's compiled placement policy, and the decisions that follow from it.
pub struct Planner {
    catalog: Rc<Catalog>,
    drives: Rc<Drives>,
    /// The policy, after what it was compiled for: the revision of its text, and the number of drives, on
    /// which the default policy depends.
    compiled: RefCell<((u64, usize), Rc<PlacementPolicy>)>,
}

/// What the policy needs to know about a stored version.
#[derive(Clone, Copy)]
pub struct VersionInfo<'a> {
    pub name: &'a ObjectName,
    pub head: &'a Head,
    /// When the version became noncurrent. `None` if it is current.
    pub superseded: Option<UnixMillis>,
}

impl NameResolver for &PlacementPolicyText {
    fn tenant(&mut self, name: &str) -> Result<TenantId, String> {
        self.tenants.get(name).copied().ok_or_else(|| "unknown tenant".into())
    }

    fn pool(&mut self, name: &str) -> Result<RemoteId, String> {
        self.pools.get(name).copied().ok_or_else(|| "unknown cloud pool".into())
    }
}

/// Parses a stored policy, with the ids that its tenant and pool names had when it was applied.
pub fn compile(mut text: &PlacementPolicyText) -> Result<PlacementPolicy, String> {
    PlacementPolicy::parse(&text.toml, &mut text)
}

impl Planner {
    pub fn new(catalog: Rc<Catalog>, drives: Rc<Drives>) -> Rc<Self> {
        Rc::new(Self {
            catalog,
            drives,
            compiled: RefCell::new(((0, 0), Rc::new(PlacementPolicy::default_for_drives(0)))),
        })
    }

    /// The policy in force. It is compiled again if its text or the number of drives has changed.
    pub fn policy(&self) -> Result<Rc<PlacementPolicy>, Fault> {
        let (snapshot, drives) =
            (self.catalog.snapshot(), self.drives.view().membership().count(|member| !member.is_draining));
        let (ilm, mut compiled) = (snapshot.ilm(), self.compiled.borrow_mut());
        if compiled.0 != (ilm.revision, drives) {
            let policy =
                ilm.policy.as_ref().map_or_else(|| Ok(PlacementPolicy::default_for_drives(drives)), compile);
            let policy =
                policy.map_err(|cause| Fault::Damaged(format!("the ILM policy is malformed: {cause}")))?;
            *compiled = ((ilm.revision, drives), Rc::new(policy));
        }
        Ok(compiled.1.clone())
    }

    /// Whether the node has one drive and no policy. Then every object is in the right place from the start,
    /// and stays there.
    pub fn has_fixed_placement(&self) -> bool {
        self.catalog.snapshot().ilm().policy.is_none() && self.drives.view().membership().members.len() == 1
    }

    pub fn topology_version(&self) -> u64 {
        self.drives.view().membership().topology_version
    }

    fn bucket(&self, name: &ObjectName) -> Result<Rc<Bucket>, StoreError> {
        self.catalog.snapshot().bucket_with_id(name.bucket).cloned().ok_or(StoreError::NoSuchBucket)
    }

    /// Decides how to write a new body. One whose size is not known yet counts as large.
    pub fn plan(
        &self,
        name: &ObjectName,
        attributes: &Attributes,
        size: Option<u64>,
    ) -> Result<WritePlan, StoreError> {
        let (view, size) = (self.drives.view(), size.unwrap_or(u64::MAX));
        let (membership, open_drives) = (view.membership(), view.membership().count(Member::accepts_data));
        if self.has_fixed_placement() {
            return Ok(WritePlan {
                scheme: Scheme::copies(1),
                fallback: None,
                is_strict: false,
                topology_version: membership.topology_version,
            });
        }
        let (bucket, decision) =
            (self.bucket(name)?, self.evaluate_new(&*self.policy()?, name, attributes, size)?);
        let is_reduced = attributes.reduced_redundancy && bucket.settings.lock.is_none();
        let interim = Scheme::copies(if is_reduced { 1 } else { open_drives.min(2) });
        let wanted = decision.scheme.map(|scheme| scheme.for_size(size));
        let (scheme, fallback) = match (decision.ingest, wanted) {
            (Ingest::Strict, Some(wanted)) if wanted.drives() > open_drives => {
                return Err(StoreError::CannotPlace(wanted));
            }
            (Ingest::Strict, Some(wanted)) => (wanted, None),
            (Ingest::Balanced, Some(wanted)) if wanted.drives() <= open_drives => {
                (wanted, Some(interim).filter(|&interim| interim != wanted))
            }
            _ => (interim, None),
        };
        Ok(WritePlan {
            scheme,
            fallback,
            is_strict: decision.ingest == Ingest::Strict,
            topology_version: membership.topology_version,
        })
    }

    /// Evaluates the policy for a body or an upload that is not a version yet. The decision is never to
    /// delete it.
    pub fn evaluate_new(
        &self,
        policy: &PlacementPolicy,
        name: &ObjectName,
        attributes: &Attributes,
        size: u64,
    ) -> Result<PlacementDecision, StoreError> {
        let (bucket, now) = (self.bucket(name)?, clock::wall());
        let properties = VersionProperties {
            tenant: bucket.owner,
            bucket: &bucket.name,
            key: &name.key,
            size,
            tags: &attributes.tags,
            header: &|name| attributes.properties.get(name),
            ingested: now,
            accessed: None,
            superseded: None,
        };
        Ok(PlacementDecision { deletes: false, ..policy.evaluate(&properties, now) })
    }

    /// Whether the index in `set` has as many copies as the plan asks for, so that a tiny body may live
    /// there.
    pub fn index_satisfies(&self, set: MirrorSetId, plan: WritePlan) -> bool {
        self.drives.view().membership().mirrors(set).count() >= plan.scheme.drives()
    }

    /// Evaluates the policy for a stored version. A version that Object Lock protects is neither deleted nor
    /// tiered, and one that a lifecycle rule will expire is left to that rule.
    pub fn evaluate(
        &self,
        policy: &PlacementPolicy,
        VersionInfo { name, head, superseded }: VersionInfo<'_>,
    ) -> Result<PlacementDecision, StoreError> {
        let (bucket, attributes, size) = (self.bucket(name)?, &head.attributes, head.summary.size);
        let properties = VersionProperties {
            tenant: bucket.owner,
            bucket: &bucket.name,
            key: &name.key,
            size,
            tags: &attributes.tags,
            header: &|name| attributes.properties.get(name),
            ingested: head.ingested.unwrap_or(head.summary.modified),
            accessed: head.accessed,
            superseded,
        };
        let mut decision = policy.evaluate(&properties, clock::wall());
        let is_locked = || check_removal(attributes.lock, false, &self.catalog).is_err();
        if decision.pool.is_some() && is_locked() {
            // Anyone with the pool's credentials could delete a locked version there.
            (decision.pool, decision.is_only_in_pool) = (None, false);
        }
        if decision.deletes {
            let rules = &bucket.settings.lifecycle;
            let version = lifecycle::Candidate { key: &name.key, size: Some(size), tags: &attributes.tags };
            let has_lifecycle_expiry = match superseded {
                None => rules.current_expiry(version, head.summary.modified).is_some(),
                Some(superseded) => rules.noncurrent_expiry(version, superseded, u64::MAX).is_some(),
            };
            // After the clock has jumped, a deletion waits until the new time is trusted. A move doesn't,
            // since it can be undone.
            let is_old_enough = policy.evaluate(&properties, self.catalog.trusted_now()).deletes;
            decision.deletes = is_old_enough && !has_lifecycle_expiry && !is_locked();
        }
        Ok(decision)
    }
}
