//! Random secrets that stand for something for a while: a session, or one download.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::time::Duration;

use crate::cipher;
use crate::digest::Sha256;
use crate::runtime::clock::{self, Instant};

/// Past this many, the oldest ends. As many that have ended are remembered.
pub const MOST: usize = 256;

/// Why a secret stands for nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EndReason {
    Taken,
    Expired,
    /// Newer ones have taken its place.
    Displaced,
    Revoked,
    /// It was not issued since the start, or ended too long ago.
    Unknown,
}

struct Token<T> {
    /// The secret's hash, so that the time a search takes tells nothing of it.
    hash: [u8; 32],
    ends: Instant,
    meaning: T,
}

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
    pub fn issue(&self, meaning: T, life: Duration) -> String {
        let (secret, mut passes) = (hex::encode(cipher::random::<32>()), self.valid.borrow_mut());
        if passes.len() == MOST
            && let Some(oldest) = passes.pop_front()
        {
            self.end(oldest, EndReason::Displaced);
        }
        passes.push_back(Token { hash: Sha256::of(secret.as_bytes()), ends: clock::now() + life, meaning });
        secret
    }

    fn end(&self, pass: Token<T>, ending: EndReason) -> T {
        let mut ended = self.ended.borrow_mut();
        if ended.len() == MOST {
            ended.pop_front();
        }
        ended.push_back((pass.hash, if clock::now() < pass.ends { ending } else { EndReason::Expired }));
        pass.meaning
    }

    fn position(&self, secret: &[u8]) -> Result<usize, EndReason> {
        let (hash, valid, ended) = (Sha256::of(secret), self.valid.borrow(), self.ended.borrow());
        match valid.iter().position(|pass| pass.hash == hash) {
            Some(position) if clock::now() < valid[position].ends => Ok(position),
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

    pub fn take(&self, secret: &[u8]) -> Option<T> {
        let position = self.position(secret).ok()?;
        self.valid.borrow_mut().remove(position).map(|pass| self.end(pass, EndReason::Taken))
    }

    pub fn end_all(&self) {
        for pass in self.valid.take() {
            self.end(pass, EndReason::Revoked);
        }
    }
}

#[test]
fn a_pass_ends_with_its_time_or_its_use_and_says_which() {
    crate::runtime::Executor::simulated(0).run(async {
        let (passes, minute) = (Tokens::default(), Duration::from_secs(60));
        let [used, unused] = [1, 2].map(|meaning| passes.issue(meaning, minute).into_bytes());
        assert_eq!([passes.take(&used), passes.take(&used), passes.take(b"")], [Some(1), None, None]);
        assert_eq!([passes.check(&used), passes.check(&unused)], [Err(EndReason::Taken), Ok(())]);
        clock::sleep(minute).await;
        assert_eq!(passes.check(&unused), Err(EndReason::Expired));
        passes.end_all();
        assert_eq!(
            [passes.check(&unused), passes.check(b"")],
            [Err(EndReason::Expired), Err(EndReason::Unknown)]
        );
    });
}
