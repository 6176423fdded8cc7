//! The engine for passes. A *pass* is one walk of a background job over the data, a batch at a time.
//!
//! The engine keeps a pass's state in the shard's index, so that a restart repeats only a few seconds of
//! work, and it decides when a new pass has to begin. A [`Scope`] says what the pass walks over. There are
//! two: a whole shard, for healing and the scrub (`shard_scan.rs`), and one bucket of a shard, for lifecycle
//! rules (`lifecycle/versions.rs`).

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::device::Fault;
use crate::runtime::clock::{self, Instant};

/// What a pass was begun for, such as the revision of the rules that it applies.
pub trait Parameters: Serialize + DeserializeOwned {
    /// Whether a pass that was begun for `self` is of no use under `current`, even if it is half done.
    fn is_superseded_by(&self, current: &Self) -> bool;
}

/// How far a pass has come.
pub trait Position: Serialize + DeserializeOwned {
    fn has_ended(&self) -> bool;
}

/// The data that a pass walks over, and the row of the index in which its state is saved.
pub trait Scope {
    type Position: Position;
    /// The shortest time between two saves of a running pass. A restart repeats about this much work.
    const SAVE_INTERVAL: Duration;

    async fn load<State: DeserializeOwned>(&self) -> Result<Option<State>, Fault>;
    async fn save(&self, state: &impl Serialize) -> Result<(), Fault>;
}

/// What is saved of a pass. The order of the fields is the format on the drives, both here and inside each
/// job's parameters and position.
#[derive(Serialize, Deserialize)]
pub struct PassState<P, Position> {
    pub parameters: P,
    pub position: Position,
}

/// The latest pass of one job over one scope. It may be running or have ended.
pub struct Pass<S: Scope, P> {
    pub scope: S,
    /// `None` until the first pass begins.
    pub state: Option<PassState<P, S::Position>>,
    saved_at: Instant,
}

impl<S: Scope, P: Parameters> Pass<S, P> {
    /// Continues from the saved state, if there is one.
    pub async fn resume(scope: S) -> Result<Self, Fault> {
        let state = scope.load().await?;
        Ok(Self { scope, state, saved_at: clock::now() })
    }

    pub fn is_running(&self) -> bool {
        self.state.as_ref().is_some_and(|state| !state.position.has_ended())
    }

    /// Whether a new pass has to begin: there has been none, the latest is superseded, or it has ended and
    /// `should_repeat` says so.
    ///
    /// Only a pass that has ended is repeated. If a daily pass that takes longer than a day began again at
    /// midnight, it would never reach the last keys.
    pub fn is_due(
        &self,
        current: &P,
        should_repeat: impl FnOnce(&PassState<P, S::Position>) -> bool,
    ) -> bool {
        self.state.as_ref().is_none_or(|state| {
            state.parameters.is_superseded_by(current) || (state.position.has_ended() && should_repeat(state))
        })
    }

    /// Replaces the latest pass with a new one. Nothing is saved yet.
    pub fn begin(&mut self, parameters: P, start: S::Position) {
        self.state = Some(PassState { parameters, position: start });
    }

    /// Saves the state if the pass has ended, or if the last save was at least [`Scope::SAVE_INTERVAL`] ago.
    pub async fn save_if_due(&mut self) -> Result<(), Fault> {
        if let Some(state) = &self.state
            && (state.position.has_ended() || clock::now().since(self.saved_at) >= S::SAVE_INTERVAL)
        {
            self.saved_at = clock::now();
            self.scope.save(state).await?;
        }
        Ok(())
    }
}
