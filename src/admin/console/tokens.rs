//! Random tokens that expire, each of which stands for a session or for one download.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::time::Duration;

use crate::cipher;
use crate::digest::Sha256;
use crate::runtime::clock::{self, Instant};

/// The most tokens that can be valid. Issuing another ends the oldest. The same number of ended tokens is
/// remembered, in order to say why they ended.
pub const MAX_TOKENS: usize = 256;

/// Why a token is not valid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EndReason {
    /// It was used up by `take`, as at a logout or a download.
    Taken,
    Expired,
    /// It was the oldest when `MAX_TOKENS` was reached.
    Displaced,
    Revoked,
    /// It was not issued since the node started, or ended too long ago to be remembered.
    Unknown,
}

struct Token<T> {
    /// The secret's SHA-256. Comparing hashes means that a lookup's timing reveals nothing about the secret.
    hash: [u8; 32],
    expires: Instant,
    value: T,
}

/// A set of tokens, each of which stands for a `T`.
pub struct Tokens<T> {
    valid: RefCell<VecDeque<Token<T>>>,
    ended: RefCell<VecDeque<([u8; 32], EndReason)>>,
}

impl<T> Default for Tokens<T> {
    fn default() -> Self {
        Self { valid: RefCell::default(), ended: RefCell::default() }
    }
}

impl<T> Tokens<T> {
    /// Returns the secret of a new token that stands for `value`.
    pub fn issue(&self, value: T, lifetime: Duration) -> String {
        let (secret, mut tokens) = (hex::encode(cipher::random::<32>()), self.valid.borrow_mut());
        if tokens.len() == MAX_TOKENS
            && let Some(oldest) = tokens.pop_front()
        {
            self.end(oldest, EndReason::Displaced);
        }
        tokens.push_back(Token {
            hash: Sha256::of(secret.as_bytes()),
            expires: clock::now() + lifetime,
            value,
        });
        secret
    }

    fn end(&self, token: Token<T>, reason: EndReason) -> T {
        let mut ended = self.ended.borrow_mut();
        if ended.len() == MAX_TOKENS {
            ended.pop_front();
        }
        ended.push_back((token.hash, if clock::now() < token.expires { reason } else { EndReason::Expired }));
        token.value
    }

    fn position(&self, secret: &[u8]) -> Result<usize, EndReason> {
        let (hash, valid, ended) = (Sha256::of(secret), self.valid.borrow(), self.ended.borrow());
        match valid.iter().position(|token| token.hash == hash) {
            Some(position) if clock::now() < valid[position].expires => Ok(position),
            Some(_) => Err(EndReason::Expired),
            None => Err(ended
                .iter()
                .find(|(known, _)| *known == hash)
                .map_or(EndReason::Unknown, |ended| ended.1)),
        }
    }

    pub fn check(&self, secret: &[u8]) -> Result<(), EndReason> {
        self.position(secret).map(drop)
    }

    /// Uses a token up, and returns what it stood for.
    pub fn take(&self, secret: &[u8]) -> Option<T> {
        let position = self.position(secret).ok()?;
        self.valid.borrow_mut().remove(position).map(|token| self.end(token, EndReason::Taken))
    }

    pub fn revoke_all(&self) {
        for token in self.valid.take() {
            self.end(token, EndReason::Revoked);
        }
    }
}

#[test]
fn a_token_ends_when_it_expires_or_is_used_and_says_which() {
    crate::runtime::Executor::simulated(0).run(async {
        let (tokens, minute) = (Tokens::default(), Duration::from_secs(60));
        let [used, unused] = [1, 2].map(|value| tokens.issue(value, minute).into_bytes());
        assert_eq!([tokens.take(&used), tokens.take(&used), tokens.take(b"")], [Some(1), None, None]);
        assert_eq!([tokens.check(&used), tokens.check(&unused)], [Err(EndReason::Taken), Ok(())]);
        clock::sleep(minute).await;
        assert_eq!(tokens.check(&unused), Err(EndReason::Expired));
        tokens.revoke_all();
        assert_eq!(
            [tokens.check(&unused), tokens.check(b"")],
            [Err(EndReason::Expired), Err(EndReason::Unknown)]
        );
    });
}
