//! The steps that a test carries out on a frozen store, and the output that each must give.
//!
//! Each archive holds its transcript as JSON, so the serialised names of these types must not change.

use serde::{Deserialize, Serialize};

use crate::harness::{Node, Request, Response};

/// An S3 request in a form that can be saved.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RecordedRequest {
    pub method: String,
    pub target: String,
    pub headers: Vec<(String, String)>,
    pub body: String,
    /// The access key and the secret key, if the caller is not the first tenant.
    pub keys: Option<(String, String)>,
    pub customer_key: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Step {
    /// Runs `penstock` with these arguments.
    Command(String),
    /// Starts the node with these flags.
    Serve(Vec<String>),
    /// Sends a request to the node.
    #[serde(rename = "Ask")]
    Send(RecordedRequest),
    /// Sends a request to the second node, which plays the remotes.
    #[serde(rename = "AskFar")]
    SendToRemote(RecordedRequest),
    /// Points the named remote at the second node, and waits until nothing is queued for it.
    Connect(String),
}

#[derive(Serialize, Deserialize)]
pub struct RecordedStep {
    pub step: Step,
    /// Whether only the status and the body are compared, because the rest depends on when the step runs.
    pub is_brief: bool,
    /// Whether the step reads an object that no later step changes, so that it can be repeated at the end.
    pub is_lasting: bool,
    #[serde(rename = "answer")]
    pub output: Vec<String>,
}

impl RecordedRequest {
    pub fn send(&self, node: &Node, body: &[u8]) -> Response {
        let method = ["GET", "HEAD", "PUT", "POST", "DELETE"].into_iter().find(|known| *known == self.method);
        let mut request = Request::new(method.unwrap(), &self.target);
        if !body.is_empty() {
            request = request.body_with_md5(body);
        }
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        if let Some((access_key, secret_key)) = &self.keys {
            request = request.keys(access_key, secret_key);
        }
        match &self.customer_key {
            Some(key) => node.tls().send(request.customer_key(key.as_bytes())),
            None => node.send(request),
        }
    }
}
