//! Whether a call may do what it asks. Only these functions give an operation a bucket's id,
//! without which the store does nothing.

use std::borrow::Cow;
use std::rc::Rc;

use jiff::Timestamp;

use super::call::Call;
use super::encryption::{self, CUSTOMER_ALGORITHM};
use super::error::{Code, S3Error, not_implemented};
use super::target::check_key;
use crate::catalog::policy::{Action, Fuel, Key, Question, Requester, Values};
use crate::catalog::{Access, Bucket, Tenant};
use crate::runtime::clock;
use crate::store::{Attributes, DataId, Encryption, ObjectName, StoreError, Terms, Upload};

pub fn access_denied() -> S3Error {
    Code::AccessDenied.because("Access denied.")
}

fn require(access: Access) -> Result<(), S3Error> {
    if access == Access::Granted { Ok(()) } else { Err(access_denied()) }
}

/// What conditions are to see in place of the request's own headers or parameters.
#[derive(Clone, Copy)]
enum View<'a> {
    Request,
    /// A listing that would show this key.
    Listing(&'a str),
    /// The creation of the upload that the request goes on with, had it had this `x-amz-acl`.
    Upload(&'a Attributes, Option<&'a str>),
}

pub struct Writable {
    pub name: ObjectName,
    pub bucket: Rc<Bucket>,
    pub terms: Terms,
}

/// A bucket in which each key needs its own permission.
pub struct KeyByKey(Rc<Bucket>);

impl Call<'_, '_> {
    /// For what concerns no bucket that exists: `resource` is a new one's name, or `*`.
    pub fn authorize_tenant(&self, action: Action, resource: &str) -> Result<Rc<Tenant>, S3Error> {
        require(self.access(None, action, resource, View::Request))?;
        self.tenant(self.caller.as_ref().ok_or_else(access_denied)?.tenant)
    }

    pub fn authorize_bucket(&self, action: Action) -> Result<Rc<Bucket>, S3Error> {
        let bucket = self.bucket()?;
        require(self.access(Some(&bucket), action, &bucket.name, View::Request))?;
        Ok(bucket)
    }

    pub fn authorize_object(&self, action: Action) -> Result<ObjectName, S3Error> {
        self.authorize_key(&*self.bucket()?, action, self.resource(), self.query().get("versionId"))
    }

    pub fn authorize_write(&self) -> Result<Writable, S3Error> {
        self.writable(self.bucket()?, View::Request)
    }

    /// Parts and Complete don't repeat the headers that a policy may insist on, so the upload stands in for them.
    pub async fn authorize_upload(
        &self,
        id: Result<DataId, S3Error>,
    ) -> Result<(Writable, DataId, Option<Upload>), S3Error> {
        let bucket = self.authorize_keys(Action::PutObject)?.0;
        let (Ok(name), &Ok(known)) = (object_name(&bucket, self.resource()), &id) else {
            return Ok((self.writable(bucket, View::Request)?, id?, None));
        };
        let found = self.store().upload(name.clone(), known).await;
        let attributes = match &found {
            Ok(upload) => Some(upload.attributes.clone()),
            // A Complete that is repeated finds the object in the upload's place.
            Err(_) => self
                .store()
                .head(name)
                .await
                .ok()
                .filter(|head| head.came_from(known))
                .map(|head| head.attributes),
        };
        let writable = match &attributes {
            // These all mean the same, so an upload doesn't keep which it had.
            Some(attributes) => [None, Some("private"), Some("bucket-owner-full-control")]
                .into_iter()
                .find_map(|acl| self.writable(bucket.clone(), View::Upload(attributes, acl)).ok())
                .ok_or_else(access_denied)?,
            None => self.writable(bucket, View::Request)?,
        };
        match found {
            Err(StoreError::NoSuchUpload) => Ok((writable, id?, None)),
            found => Ok((writable, id?, Some(found?))),
        }
    }

    /// Turns away at once a caller to whom no policy could grant the action on any key.
    pub fn authorize_keys(&self, action: Action) -> Result<KeyByKey, S3Error> {
        let bucket = self.bucket()?;
        if !self.catalog().snapshot().might_grant(&bucket, self.requester(), action) {
            return Err(access_denied());
        }
        Ok(KeyByKey(bucket))
    }

    pub fn authorize_delete(
        &self,
        KeyByKey(bucket): &KeyByKey,
        key: &str,
        version: Option<&str>,
    ) -> Result<ObjectName, S3Error> {
        self.authorize_key(bucket, Action::DeleteObject, &[&bucket.name, "/", key].concat(), version)
    }

    /// One who could list a key is told that it is missing, even without the right to read it.
    pub async fn authorize_read(&self) -> Result<ObjectName, S3Error> {
        let refusal = match self.authorize_object(Action::GetObject) {
            Err(refusal) if self.may_list_key() => refusal,
            decided => return decided,
        };
        match Box::pin(self.store().head(object_name(&*self.bucket()?, self.resource())?)).await {
            Err(missing @ StoreError::NoSuchKey) if refusal.code() == Code::AccessDenied => {
                Err(self.explain_missing(missing))
            }
            _ => Err(refusal),
        }
    }

    /// Only one who could list a key is told that it is missing.
    pub fn explain_missing(&self, error: StoreError) -> S3Error {
        match error {
            StoreError::NoSuchKey if !self.may_list_key() => access_denied(),
            error => S3Error::from(error).with("Key", self.target.bucket_and_key().1),
        }
    }

    fn may_list_key(&self) -> bool {
        let view = View::Listing(self.target.bucket_and_key().1);
        self.bucket().is_ok_and(|bucket| {
            self.access(Some(&bucket), Action::ListBucket, &bucket.name, view) == Access::Granted
        })
    }

    fn bucket(&self) -> Result<Rc<Bucket>, S3Error> {
        let name = self.target.bucket_and_key().0;
        let bucket = self.catalog().snapshot().bucket(name);
        let bucket =
            bucket.ok_or_else(|| S3Error::from(StoreError::NoSuchBucket).with("BucketName", name))?;
        match self.request.header("x-amz-expected-bucket-owner") {
            Some(expected) if expected != bucket.owner.to_string().as_bytes() => Err(access_denied()),
            _ => Ok(bucket),
        }
    }

    fn resource(&self) -> &str {
        &self.target.path[1..]
    }

    fn requester(&self) -> Option<Requester<'_>> {
        self.caller.as_ref().map(|caller| Requester { tenant: caller.tenant, user: caller.user.as_deref() })
    }

    fn is_at_home(&self, bucket: &Bucket) -> bool {
        self.caller.as_ref().is_some_and(|caller| caller.tenant == bucket.owner)
    }

    fn authorize_key(
        &self,
        bucket: &Bucket,
        action: Action,
        resource: &str,
        version: Option<&str>,
    ) -> Result<ObjectName, S3Error> {
        let needed = match (action, version) {
            (Action::GetObject, Some(_)) => Action::GetObjectVersion,
            (Action::DeleteObject, Some(_)) if self.is_at_home(bucket) => Action::DeleteObjectVersion,
            (Action::DeleteObject, Some(_)) => return Err(access_denied()),
            _ => action,
        };
        require(self.access(Some(bucket), needed, resource, View::Request))?;
        let name = object_name(bucket, resource)?;
        match version {
            None => Ok(name),
            // Without versioning that is the object itself, so what is denied of the object stays denied.
            Some("null")
                if self.access(Some(bucket), action, resource, View::Request) == Access::Forbidden =>
            {
                Err(access_denied())
            }
            Some("null") => Ok(name),
            Some(_) => Err(not_implemented("versions other than null")),
        }
    }

    fn writable(&self, bucket: Rc<Bucket>, view: View<'_>) -> Result<Writable, S3Error> {
        let access = |action| self.access(Some(&bucket), action, self.resource(), view);
        require(access(Action::PutObject))?;
        let terms = Terms { must_not_overwrite: access(Action::PutOverwriteObject) == Access::Forbidden };
        Ok(Writable { name: object_name(&bucket, self.resource())?, bucket, terms })
    }

    fn access(&self, bucket: Option<&Bucket>, action: Action, resource: &str, view: View<'_>) -> Access {
        let requester = self.requester();
        let values = |key: &Key| Values::from_iter(self.fact(key, action, view));
        self.catalog()
            .snapshot()
            .access(bucket, &Question { requester, action, resource, values: &values, fuel: Fuel::default() })
    }

    fn fact<'a>(&'a self, key: &Key, action: Action, view: View<'a>) -> Option<Cow<'a, str>> {
        // Another operation ignores these, so they must not help it through.
        let is_listing = matches!(action, Action::ListBucket | Action::ListBucketMultipartUploads);
        let parameter = |name| self.query().get(name).filter(|_| is_listing).map(Cow::from);
        match (key, view) {
            (Key::Prefix, View::Listing(key)) => Some(key.into()),
            (Key::Delimiter | Key::MaxKeys, View::Listing(_)) => None,
            (Key::Header(encryption::SERVER_SIDE), View::Upload(attributes, _)) => {
                (attributes.encryption() == Some(Encryption::Requested)).then_some("AES256".into())
            }
            (Key::Header(CUSTOMER_ALGORITHM), View::Upload(attributes, _)) => {
                (attributes.encryption() == Some(Encryption::Customer)).then_some("AES256".into())
            }
            (Key::Header("x-amz-acl"), View::Upload(_, acl)) => acl.map(Cow::from),
            (Key::Header(name), _) => self.request.header(name).map(String::from_utf8_lossy),
            (Key::SourceIp, _) => Some(self.origin().address?.to_string().into()),
            (Key::SecureTransport, _) => Some(self.origin().is_secure.to_string().into()),
            (Key::Username, _) => Some(self.caller.as_ref()?.user.as_ref()?.name.as_str().into()),
            (Key::CurrentTime, _) => {
                Some(Timestamp::from_second(clock::wall().seconds()).ok()?.to_string().into())
            }
            (Key::EpochTime, _) => Some(clock::wall().seconds().to_string().into()),
            (Key::Prefix, _) => parameter("prefix"),
            (Key::Delimiter, _) => parameter("delimiter"),
            (Key::MaxKeys, _) => {
                parameter("max-keys").filter(|count| action == Action::ListBucket && !count.is_empty())
            }
            // No object has tags or a lock, and a request that asks for either has been refused.
            (
                Key::ExistingTag(_)
                | Key::RequestTag(_)
                | Key::RequestTagKeys
                | Key::LockMode
                | Key::LegalHold
                | Key::RetainUntil
                | Key::RemainingRetentionDays,
                _,
            ) => None,
        }
    }
}

fn object_name(bucket: &Bucket, resource: &str) -> Result<ObjectName, S3Error> {
    let key = &resource[bucket.name.len() + 1..];
    check_key(key)?;
    Ok(ObjectName { bucket: bucket.id, key: key.into() })
}
