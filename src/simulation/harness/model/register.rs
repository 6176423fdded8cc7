//! The values that one key may hold, given writes and reads that overlap and crashes that cut writes short.
//! This is the simulation's check for linearizability.

use std::fmt::Debug;

/// Logical time: a count that the beginning and the end of every operation advance.
pub type Moment = u64;

#[derive(Debug)]
struct Write<T> {
    value: T,
    began: Moment,
    ended: Option<Moment>,
    /// When another write is known to have replaced this one. A read that begins later must not see it.
    replaced: Option<Moment>,
}

/// The writes to one key. Each is identified by the moment at which it began.
#[derive(Debug)]
pub struct Register<T>(Vec<Write<T>>);

impl<T: Default> Default for Register<T> {
    fn default() -> Self {
        Self(vec![Write { value: T::default(), began: 0, ended: Some(0), replaced: None }])
    }
}

impl<T: Clone + Debug> Register<T> {
    pub fn begin(&mut self, value: T, began: Moment) {
        self.0.push(Write { value, began, ended: None, replaced: None });
    }

    pub fn acknowledge(&mut self, began: Moment, ended: Moment) {
        let write = self.0.iter_mut().find(|write| write.began == began).expect("it has begun");
        write.ended = write.ended.or(Some(ended));
        self.replace(began, ended, |_| false);
    }

    /// The write was refused, so no read may see it.
    pub fn refuse(&mut self, began: Moment) {
        self.0.retain(|write| write.began != began);
    }

    /// After a crash, each unfinished write has either happened whole or never will.
    pub fn crash(&mut self, now: Moment) {
        self.0.retain(|write| write.replaced.is_none());
        self.0.iter_mut().for_each(|write| write.ended = write.ended.or(Some(now)));
    }

    /// Records that by moment `now`, the writes that ended before `began` were no longer current, except for
    /// those that `is_spared` picks.
    fn replace(&mut self, began: Moment, now: Moment, is_spared: impl Fn(&Write<T>) -> bool) {
        let earlier = self.0.iter_mut().filter(|write| write.ended.is_some_and(|ended| ended < began));
        earlier
            .filter(|write| !is_spared(write))
            .for_each(|write| write.replaced = write.replaced.or(Some(now)));
    }

    /// Returns the value that a read has seen, or `None` if no write explains it. A write that has been seen
    /// counts as acknowledged from then on.
    pub fn observe(&mut self, began: Moment, ended: Moment, is_seen: impl Fn(&T) -> bool) -> Option<T> {
        let could_be_seen = |write: &Write<T>| {
            write.replaced.is_none_or(|replaced| replaced > began) && is_seen(&write.value)
        };
        let seen: Vec<_> = self
            .0
            .iter()
            .filter(|write| could_be_seen(write))
            .map(|write| (write.began, write.value.clone()))
            .collect();
        match seen[..] {
            [] => return None,
            [(only, _)] => self.acknowledge(only, ended),
            _ => {}
        }
        self.replace(began, ended, |write| is_seen(&write.value));
        seen.into_iter().next().map(|(_, value)| value)
    }
}

#[test]
fn only_a_value_that_could_be_current_may_be_seen() {
    let sees = |register: &mut Register<u8>, at, value| {
        register.observe(at, at + 1, |&held| held == value).is_some()
    };
    let mut register = Register::default();
    register.begin(1, 10);
    assert!(sees(&mut register, 11, 0));
    register.acknowledge(10, 20);
    assert!(!sees(&mut register, 21, 0), "an acknowledged write was lost");
    register.begin(2, 30);
    register.begin(3, 31);
    register.refuse(31);
    assert!(!sees(&mut register, 32, 3), "a refused write took effect");
    assert!(sees(&mut register, 34, 2));
    register.crash(40);
    assert!(!sees(&mut register, 41, 1), "a write that was seen was taken back");
}
