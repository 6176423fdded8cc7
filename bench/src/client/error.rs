//! The two ways in which a server can fail a request that reached it.

/// An answer that claimed success and was wrong, as opposed to a refusal or a broken connection.
#[derive(Debug, thiserror::Error)]
#[error("wrong answer: {0}")]
pub struct WrongAnswer(pub String);

/// An answer whose status is not 2xx.
#[derive(Debug, thiserror::Error)]
#[error("{request} was answered with {status}: {document:.300}")]
pub struct ErrorResponse {
    pub request: String,
    pub status: u16,
    pub document: String,
}
