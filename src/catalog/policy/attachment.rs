//! What a policy is attached to, which decides its size limit and what it may name.

/// What a policy is attached to: the bucket with this name, or a group.
#[derive(Clone, Copy)]
pub enum AttachedTo<'a> {
    Bucket(&'a str),
    Group,
}

impl AttachedTo<'_> {
    pub fn max_policy_bytes(self) -> usize {
        match self {
            Self::Bucket(_) => 20_480,
            Self::Group => 5_120,
        }
    }
}

/// Other AWS services that identity-based policies often name beside S3. Penstock has none of them, so
/// whatever a group's policy says about them matches no request. They are listed, instead of any service
/// being accepted, so that a misspelt `s3` is still refused.
const OTHER_SERVICES: [&str; 14] = [
    "cloudwatch",
    "iam",
    "kms",
    "lambda",
    "logs",
    "organizations",
    "s3-object-lambda",
    "s3-outposts",
    "s3express",
    "s3tables",
    "s3vectors",
    "sns",
    "sqs",
    "sts",
];

/// Whether `name`, an action or a condition key, belongs to one of [`OTHER_SERVICES`] and may be in this
/// policy. As at AWS, only a group's policy may have those.
pub(super) fn belongs_to_other_service(name: &str, attached_to: AttachedTo<'_>) -> bool {
    let is_listed = |service: &str| OTHER_SERVICES.iter().any(|other| other.eq_ignore_ascii_case(service));
    matches!(attached_to, AttachedTo::Group)
        && name.split_once(':').is_some_and(|(service, _)| is_listed(service))
}
