//! Callers, and the statements of access policies.

use serde_json::{Value, json};

use super::request::Request;

/// A tenant or user, as the JSON that the command which created its access key printed. The default is an
/// anonymous caller.
#[derive(Clone, Default)]
pub struct Caller(pub Value);

impl Caller {
    pub fn field(&self, name: &str) -> &str {
        self.0[name].as_str().unwrap_or_else(|| panic!("no {name} in {}", self.0))
    }

    pub fn sign(&self, request: Request) -> Request {
        if self.0.is_null() {
            request.anonymous()
        } else {
            request.keys(self.field("access_key"), self.field("secret_key"))
        }
    }
}

/// A statement of an access policy. `resource` follows the ARN of `bucket`, such as `/*`. The fields of
/// `more` are added or replace the defaults, such as the principal `*`.
pub fn statement(effect: &str, action: &str, resource: &str, more: Value) -> Value {
    let resource = format!("arn:aws:s3:::bucket{resource}");
    let mut statement = json!({"Effect": effect, "Principal": "*", "Action": action, "Resource": resource});
    statement.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
    statement
}

/// A condition, to be passed to `statement` as `more`.
pub fn when(operator: &str, key: &str, value: impl Into<Value>) -> Value {
    json!({"Condition": {operator: {key: value.into()}}})
}
