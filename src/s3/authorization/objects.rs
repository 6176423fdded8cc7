//! Whether a call may do what it asks. Only these functions give an operation a bucket's id,
//! without which the store does nothing.

use std::cell::Cell;
use std::rc::Rc;

use super::condition_context::{ConditionContext, UploadHeaders};
use crate::catalog::policy::{AccessRequest, Action, ConditionKey, Requester, StepBudget};
use crate::catalog::{Access, Bucket, Tags, Tenant, Versioning};
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::{acl, conditions, encryption, replication, versions};
use crate::s3::uri::target::check_key;
use crate::store::{
    DataId, ETagMatch, EncryptionKind, Head, ObjectName, Preconditions, Replica, StoreError, Upload,
    VersionRef,
};

pub fn access_denied() -> S3Error {
    Code::AccessDenied.because("Access denied.")
}

fn require(access: Access) -> Result<(), S3Error> {
    if access == Access::Allowed { Ok(()) } else { Err(access_denied()) }
}

/// An object or a version that a request names, before anything has been granted.
#[derive(Clone)]
pub struct Resource<'a> {
    bucket: Rc<Bucket>,
    /// `bucket/key`
    path: &'a str,
    version: Option<&'a str>,
}

pub struct AuthorizedVersion {
    pub version_ref: VersionRef,
    pub bucket: Rc<Bucket>,
}

pub struct AuthorizedWrite {
    pub name: ObjectName,
    pub bucket: Rc<Bucket>,
    pub preconditions: Preconditions,
}

/// A bucket in which each key needs its own permission.
pub struct PerKeyAccess(Rc<Bucket>);

impl PerKeyAccess {
    /// `path` is `bucket/key`.
    pub fn named<'a>(&self, path: &'a str, version: Option<&'a str>) -> Resource<'a> {
        Resource { bucket: self.0.clone(), path, version }
    }
}

impl Resource<'_> {
    fn key(&self) -> &str {
        &self.path[self.bucket.name.len() + 1..]
    }

    fn name(&self) -> Result<ObjectName, S3Error> {
        check_key(self.key())?;
        Ok(ObjectName { bucket: self.bucket.id, key: self.key().into() })
    }

    fn version_ref(&self) -> Result<VersionRef, S3Error> {
        let version = self.version.map(|text| versions::parse_id("versionId", text)).transpose()?;
        Ok(VersionRef { name: self.name()?, version, expected_tags: None })
    }

    fn needs(&self, action: Action) -> Action {
        if self.version.is_some() { action.for_version() } else { action }
    }
}

impl Call<'_, '_> {
    /// For what concerns no bucket that exists: `resource` is a new one's name, or `*`.
    pub fn authorize_tenant(&self, action: Action, resource: &str) -> Result<Rc<Tenant>, S3Error> {
        self.authorize_new_bucket(action, resource, ConditionContext::default())
    }

    /// Turns away a caller who could create no bucket, before the body is read that says what kind it is to be.
    pub fn precheck_create_bucket(&self) -> Result<(), S3Error> {
        let might_allow = |requester| self.catalog().snapshot().might_allow_create_bucket(requester);
        self.requester().is_some_and(might_allow).then_some(()).ok_or_else(access_denied)
    }

    /// For a new bucket, with the region and the tags in `facts`.
    pub fn authorize_new_bucket(
        &self,
        action: Action,
        name: &str,
        context: ConditionContext<'_>,
    ) -> Result<Rc<Tenant>, S3Error> {
        require(self.access(None, action, name, context))?;
        self.tenant(self.caller.as_ref().ok_or_else(access_denied)?.tenant)
    }

    pub fn authorize_bucket(&self, action: Action) -> Result<Rc<Bucket>, S3Error> {
        self.authorize_bucket_with(action, ConditionContext::default())
    }

    pub fn authorize_bucket_with(
        &self,
        action: Action,
        context: ConditionContext<'_>,
    ) -> Result<Rc<Bucket>, S3Error> {
        let bucket = self.bucket()?;
        require(self.access(Some(&bucket), action, &bucket.name, context))?;
        Ok(bucket)
    }

    /// What the request's own path and query name.
    pub fn named(&self) -> Result<Resource<'_>, S3Error> {
        Ok(Resource {
            bucket: self.bucket()?,
            path: &self.target.path[1..],
            version: self.query().get("versionId"),
        })
    }

    pub fn named_source<'a>(&self, path: &'a str, version: Option<&'a str>) -> Result<Resource<'a>, S3Error> {
        let name = path.split('/').next().unwrap_or(path);
        Ok(Resource { bucket: self.owned_bucket(name, "x-amz-source-expected-bucket-owner")?, path, version })
    }

    /// For an action on a key's uploads.
    pub fn authorize_key(&self, action: Action) -> Result<(ObjectName, Rc<Bucket>), S3Error> {
        let named = self.named()?;
        require(self.access_to(&named, action, ConditionContext::default()))?;
        Ok((named.name()?, named.bucket))
    }

    /// Turns away at once a caller to whom no policy could grant the action on any key.
    pub fn precheck(&self, action: Action) -> Result<PerKeyAccess, S3Error> {
        let (bucket, snapshot) = (self.bucket()?, self.catalog().snapshot());
        let might_allow = |action| snapshot.might_allow(&bucket, self.requester(), action);
        if !might_allow(action) && !might_allow(action.for_version()) {
            return Err(access_denied());
        }
        Ok(PerKeyAccess(bucket))
    }

    /// If a condition asks for the version's tags, they are fetched, and the store holds the request to them.
    pub async fn authorize_version(
        &self,
        named: &Resource<'_>,
        action: Action,
        context: ConditionContext<'_>,
    ) -> Result<AuthorizedVersion, S3Error> {
        let mut expected_tags = None;
        require(self.access_to_version(named, action, context, &mut expected_tags).await?)?;
        Ok(AuthorizedVersion {
            version_ref: VersionRef { expected_tags: expected_tags, ..named.version_ref()? },
            bucket: named.bucket.clone(),
        })
    }

    /// One who could list a key is told that it is missing, even without the right to read it.
    pub async fn authorize_read(
        &self,
        named: &Resource<'_>,
        action: Action,
    ) -> Result<AuthorizedVersion, S3Error> {
        match self.authorize_version(named, action, ConditionContext::default()).await {
            Err(refusal) if refusal.code() == Code::AccessDenied && self.may_list_key(named) => {
                match Box::pin(self.store().head(named.version_ref()?)).await {
                    Err(missing) if is_missing(&missing) => Err(self.lookup_error(named, missing)),
                    _ => Err(refusal),
                }
            }
            decided => decided,
        }
    }

    /// Only one who could list a key is told that it is missing.
    pub fn lookup_error(&self, named: &Resource<'_>, error: StoreError) -> S3Error {
        let error = match error {
            error if is_missing(&error) && !self.may_list_key(named) => return access_denied(),
            StoreError::NoSuchKey => S3Error::from(error).with_header("x-amz-delete-marker", "false".into()),
            StoreError::DeleteMarker(marker) if named.version.is_none() => {
                versions::of_marker(StoreError::NoSuchKey.into(), marker)
            }
            error => error.into(),
        };
        error.with("Key", named.key())
    }

    /// For what an operation shows only to those who have a further action.
    pub fn evaluate_for_head(&self, named: &Resource<'_>, action: Action, head: &Head) -> Access {
        self.access_to(
            named,
            action,
            ConditionContext { existing_tags: Some(&head.attributes.tags), ..ConditionContext::default() },
        )
    }

    /// `which` takes on the tags that the answer rests on.
    pub async fn may_overwrite(
        &self,
        named: &Resource<'_>,
        context: ConditionContext<'_>,
        version_ref: &mut VersionRef,
    ) -> Result<bool, S3Error> {
        let access = self
            .access_to_version(named, Action::PutOverwriteObject, context, &mut version_ref.expected_tags)
            .await?;
        Ok(access != Access::ExplicitDeny)
    }

    /// `which` takes on the tags that the answer rests on.
    pub async fn bypasses_governance(
        &self,
        named: &Resource<'_>,
        context: ConditionContext<'_>,
        version_ref: &mut VersionRef,
    ) -> Result<bool, S3Error> {
        let (asked, action) =
            (self.request.header("x-amz-bypass-governance-retention"), Action::BypassGovernanceRetention);
        Ok(asked.is_some_and(|value| value.eq_ignore_ascii_case(b"true"))
            && self.access_to_version(named, action, context, &mut version_ref.expected_tags).await?
                == Access::Allowed)
    }

    pub async fn authorize_delete(
        &self,
        named: &Resource<'_>,
        if_match: Option<ETagMatch>,
    ) -> Result<(VersionRef, Preconditions), S3Error> {
        if named.version.is_some()
            && self.caller.as_ref().is_none_or(|caller| caller.tenant != named.bucket.owner)
        {
            return Err(access_denied());
        }
        let context = ConditionContext { if_match: if_match.as_ref(), ..ConditionContext::default() };
        let mut version_ref = self.authorize_version(named, Action::DeleteObject, context).await?.version_ref;
        let bypass_governance = self.bypasses_governance(named, context, &mut version_ref).await?;
        let via = replication::via(self, &named.bucket)?;
        let (replica, versioning) = (self.replica()?, self.expected_versioning);
        let preconditions = Preconditions {
            if_match,
            bypass_governance,
            replica,
            via,
            versioning,
            ..Preconditions::default()
        };
        if preconditions.replica.is_some() && named.version.is_some() {
            return Err(Code::InvalidRequest.because("The deletion of a version is never replicated."));
        }
        if compares_etags(&preconditions) {
            let context = ConditionContext::default();
            require(
                self.access_to_version(named, Action::GetObject, context, &mut version_ref.expected_tags)
                    .await?,
            )?;
        }
        Ok((version_ref, preconditions))
    }

    /// For a new object or upload, with the tags and the lock in `facts`.
    pub async fn authorize_write(&self, context: ConditionContext<'_>) -> Result<AuthorizedWrite, S3Error> {
        let named = self.named()?;
        for (is_needed, action) in [
            (context.new_tags.is_some_and(|tags| !tags.is_empty()), Action::PutObjectTagging),
            (context.new_lock.retention.is_some(), Action::PutObjectRetention),
            (context.new_lock.legal_hold.is_some(), Action::PutObjectLegalHold),
        ] {
            if is_needed {
                require(self.access_to(&named, action, context))?;
            }
        }
        let writable = self.writable(named, context).await?;
        acl::check_headers(self.request, &writable.bucket).map(|()| writable)
    }

    /// Parts and Complete don't repeat the headers that a policy may insist on, so the upload stands in for them.
    pub async fn authorize_upload(
        &self,
        id: Result<DataId, S3Error>,
        copy_source: Option<&str>,
    ) -> Result<(AuthorizedWrite, DataId, Option<Upload>), S3Error> {
        let named = self.precheck(Action::PutObject).and(self.named())?;
        let (Ok(name), &Ok(known)) = (named.name(), &id) else {
            return Ok((self.writable(named, ConditionContext::default()).await?, id?, None));
        };
        let found = self.store().find_upload(name.clone(), known).await;
        let receipt = match found {
            Ok(_) => None,
            Err(_) => self.store().find_receipt(name, known).await.ok().flatten(),
        };
        let attributes = found.as_ref().map(|upload| &upload.attributes).ok();
        let context = match attributes.or(receipt.as_ref().map(|receipt| &receipt.attributes)) {
            Some(attributes) => UploadHeaders::equivalents(attributes)
                .map(|upload| ConditionContext {
                    upload: Some(upload),
                    copy_source,
                    ..ConditionContext::writing(attributes)
                })
                .find(|&context| self.access_to(&named, Action::PutObject, context) == Access::Allowed)
                .ok_or_else(access_denied)?,
            None => ConditionContext::default(),
        };
        let writable = self.writable(named, context).await?;
        // An upload that was begun before SSE-C was blocked can only be aborted.
        if attributes.is_some_and(|upload| upload.encryption() == Some(EncryptionKind::Customer)) {
            encryption::check_customer_key_allowed(&writable.bucket)?;
        }
        match found {
            Err(StoreError::NoSuchUpload) => Ok((writable, id?, None)),
            found => Ok((writable, id?, Some(found?))),
        }
    }

    async fn writable(
        &self,
        named: Resource<'_>,
        context: ConditionContext<'_>,
    ) -> Result<AuthorizedWrite, S3Error> {
        require(self.access_to(&named, Action::PutObject, context))?;
        let via = replication::via(self, &named.bucket)?;
        let (replica, versioning) = (self.replica()?, self.expected_versioning);
        let mut preconditions =
            Preconditions { replica, via, versioning, ..conditions::write_preconditions(self.request) };
        if compares_etags(&preconditions) {
            match self.access_without_tags(&named, Action::GetObject, ConditionContext::default()) {
                Some(access) => require(access)?,
                None => Box::pin(self.authorize_comparison_by_tags(&named, &mut preconditions)).await?,
            }
        }
        preconditions.must_not_overwrite =
            match self.access_without_tags(&named, Action::PutOverwriteObject, context) {
                Some(access) => access == Access::ExplicitDeny,
                // An object that appears before the commit has tags that nobody has checked.
                None => Box::pin(self.find(&named)).await?.is_none_or(|head| {
                    let context = ConditionContext { existing_tags: Some(&head.attributes.tags), ..context };
                    preconditions.expected_tags = Some(head.attributes.tags.clone());
                    self.access_to(&named, Action::PutOverwriteObject, context) == Access::ExplicitDeny
                }),
            };
        Ok(AuthorizedWrite { name: named.name()?, bucket: named.bucket, preconditions })
    }

    fn replica(&self) -> Result<Option<Box<Replica>>, S3Error> {
        if self.caller.as_ref().is_some_and(|caller| caller.writes_replicas) {
            replication::parse_replica(self.request)
        } else {
            Ok(None)
        }
    }

    /// The comparison is narrowed to the object whose tags are known.
    async fn authorize_comparison_by_tags(
        &self,
        named: &Resource<'_>,
        preconditions: &mut Preconditions,
    ) -> Result<(), S3Error> {
        let head = self.find(named).await?;
        let existing_tags = head.as_ref().map(|head| &head.attributes.tags);
        require(self.access_to(
            named,
            Action::GetObject,
            ConditionContext { existing_tags, ..ConditionContext::default() },
        ))?;
        if let Some(ETagMatch::OneOf(etags)) = &mut preconditions.if_match {
            etags.retain(|&etag| head.as_ref().is_some_and(|head| head.summary.etag == etag));
        }
        match preconditions.if_none_match {
            Some(ETagMatch::OneOf(_)) => Err(access_denied()),
            _ => Ok(()),
        }
    }

    /// It gives `None` if a condition asks for the version's tags.
    fn access_without_tags(
        &self,
        named: &Resource<'_>,
        action: Action,
        context: ConditionContext<'_>,
    ) -> Option<Access> {
        let wants_tags = Cell::new(false);
        let access = self.access_to(
            named,
            action,
            ConditionContext { wants_existing_tags: Some(&wants_tags), ..context },
        );
        (!wants_tags.get()).then_some(access)
    }

    /// The tags are fetched at most once into `tagged`, so all of a request's decisions see the same.
    async fn access_to_version(
        &self,
        named: &Resource<'_>,
        action: Action,
        context: ConditionContext<'_>,
        expected_tags: &mut Option<Tags>,
    ) -> Result<Access, S3Error> {
        if let Some(access) = self.access_without_tags(named, action, context) {
            return Ok(access);
        }
        if expected_tags.is_none() {
            *expected_tags =
                Some(Box::pin(self.find(named)).await?.map(|head| head.attributes.tags).unwrap_or_default());
        }
        Ok(self.access_to(
            named,
            action,
            ConditionContext { existing_tags: expected_tags.as_ref(), ..context },
        ))
    }

    /// Why there is no such version is not told before anything has been granted.
    async fn find(&self, named: &Resource<'_>) -> Result<Option<Box<Head>>, S3Error> {
        let Ok(version_ref) = named.version_ref() else { return Ok(None) };
        match self.store().head(version_ref).await {
            Err(StoreError::Fault(fault)) => Err(fault.into()),
            found => Ok(found.ok()),
        }
    }

    fn may_list_key(&self, named: &Resource<'_>) -> bool {
        let context = ConditionContext { listed_key: Some(named.key()), ..ConditionContext::default() };
        self.access(Some(&named.bucket), Action::ListBucket, &named.bucket.name, context) == Access::Allowed
    }

    fn bucket(&self) -> Result<Rc<Bucket>, S3Error> {
        self.owned_bucket(self.target.bucket_and_key().0, "x-amz-expected-bucket-owner")
    }

    #[inline(always)]
    fn owned_bucket(&self, name: &str, owner_header: &str) -> Result<Rc<Bucket>, S3Error> {
        let bucket = self.catalog().snapshot().bucket(name);
        let bucket =
            bucket.ok_or_else(|| S3Error::from(StoreError::NoSuchBucket).with("BucketName", name))?;
        match self.request.header(owner_header) {
            Some(expected) if expected != bucket.owner.to_string().as_bytes() => Err(access_denied()),
            _ => Ok(bucket),
        }
    }

    fn requester(&self) -> Option<Requester<'_>> {
        self.caller.as_ref().map(|caller| Requester { tenant: caller.tenant, user: caller.user.as_deref() })
    }

    fn access_to(&self, named: &Resource<'_>, action: Action, context: ConditionContext<'_>) -> Access {
        let context = ConditionContext { version: named.version, ..context };
        let access = |action| self.access(Some(&named.bucket), action, named.path, context);
        // Without versioning that is the object itself, so what is denied of the object stays denied.
        if named.version == Some("null")
            && named.bucket.settings.versioning == Versioning::Never
            && access(action) == Access::ExplicitDeny
        {
            return Access::ExplicitDeny;
        }
        access(named.needs(action))
    }

    fn access(
        &self,
        bucket: Option<&Bucket>,
        action: Action,
        resource: &str,
        context: ConditionContext<'_>,
    ) -> Access {
        let (requester, values) =
            (self.requester(), |key: &ConditionKey| self.values(key, action, bucket, context));
        let access_request =
            AccessRequest { requester, action, resource, context: &values, budget: StepBudget::default() };
        self.catalog().snapshot().authorize(bucket, &access_request)
    }
}

/// That lets the caller test guesses at the content, so it needs the right to read.
fn compares_etags(preconditions: &Preconditions) -> bool {
    matches!(preconditions.if_match, Some(ETagMatch::OneOf(_)))
        || matches!(preconditions.if_none_match, Some(ETagMatch::OneOf(_)))
}

fn is_missing(error: &StoreError) -> bool {
    matches!(error, StoreError::NoSuchKey | StoreError::NoSuchVersion | StoreError::DeleteMarker(_))
}
