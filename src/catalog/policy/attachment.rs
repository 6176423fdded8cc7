//! What a policy is attached to, which decides its size limit and what it may name.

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

/// Services that users' policies for S3 name beside it. We have none of them, so what a group's policy says of them
/// concerns no request. They are listed so that a misspelt `s3` is still refused.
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

/// `name` is an action or a condition key. As at AWS, a bucket's policy can't have those of other services.
pub(super) fn belongs_to_other_service(name: &str, attached_to: AttachedTo<'_>) -> bool {
    let is_listed = |service: &str| OTHER_SERVICES.iter().any(|other| other.eq_ignore_ascii_case(service));
    matches!(attached_to, AttachedTo::Group)
        && name.split_once(':').is_some_and(|(service, _)| is_listed(service))
}
