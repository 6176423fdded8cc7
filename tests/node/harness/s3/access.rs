//! Callers, and the statements of access policies.

use serde_json::{Value, json};

use super::request::Request;

/// Someone with an access key, or else anonymous.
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

/// A statement about `resource` in `bucket`, such as `/*`, for anyone unless `more` has a principal.
pub fn statement(effect: &str, action: &str, resource: &str, more: Value) -> Value {
    let resource = format!("arn:aws:s3:::bucket{resource}");
    let mut statement = json!({"Effect": effect, "Principal": "*", "Action": action, "Resource": resource});
    statement.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
    statement
}

/// A condition, as the `more` of a statement.
pub fn when(operator: &str, key: &str, value: impl Into<Value>) -> Value {
    json!({"Condition": {operator: {key: value.into()}}})
}
