//! Waiting for several futures at once, within one task.
#![allow(unsafe_code)]

use std::pin::Pin;

use futures_util::future::{self, JoinAll, maybe_done};

type ErasedFuture<'a> = Pin<&'a mut dyn Future<Output = ()>>;

/// Runs the futures concurrently, and returns their outputs in the order of the futures.
///
/// Use this in place of the `join_all` of `futures_util`, whose large machinery is compiled anew for each type
/// of future. This function hands it trait objects, so that it is compiled only once.
pub fn join_all<F: Future>(futures: impl IntoIterator<Item = F>) -> impl Future<Output = Vec<F::Output>> {
    let mut slots = Box::into_pin(futures.into_iter().map(maybe_done).collect::<Box<[_]>>());
    async move {
        let joined = join_erased(&mut each_pinned(slots.as_mut()).map(|slot| slot as ErasedFuture));
        joined.await;
        each_pinned(slots.as_mut()).map(|slot| slot.take_output().expect("every future has ended")).collect()
    }
}

fn join_erased<'a>(futures: &mut dyn Iterator<Item = ErasedFuture<'a>>) -> JoinAll<ErasedFuture<'a>> {
    future::join_all(futures)
}

fn each_pinned<T>(slice: Pin<&mut [T]>) -> impl Iterator<Item = Pin<&mut T>> {
    // SAFETY: The elements of a pinned slice stay where they are until it is dropped. Each is pinned again
    // before the caller sees it, so nothing can move it.
    unsafe { slice.get_unchecked_mut().iter_mut().map(|element| Pin::new_unchecked(element)) }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;
    use std::rc::Rc;

    use futures_util::FutureExt;

    use super::*;
    use crate::runtime::oneshot;

    /// `futures_util` polls up to 30 futures in one way, and more in another.
    const COUNTS: [usize; 4] = [1, 2, 30, 31];

    #[test]
    fn outputs_keep_the_order_of_the_futures_whichever_ends_first() {
        for count in COUNTS {
            let (senders, receivers): (Vec<_>, Vec<_>) = (0..count).map(|_| oneshot::channel()).unzip();
            let mut joined = pin!(join_all(receivers));
            for (number, sender) in senders.into_iter().enumerate().rev() {
                assert_eq!(joined.as_mut().now_or_never(), None);
                sender.send(number);
            }
            assert_eq!(joined.now_or_never(), Some((0..count).collect()));
        }
    }

    #[test]
    fn a_dropped_join_drops_its_outputs_and_its_unfinished_futures() {
        for count in COUNTS {
            let shared = Rc::new(());
            let hold = |(number, held)| async move {
                if number % 2 == 0 {
                    future::pending::<()>().await;
                }
                held
            };
            let mut joined =
                Box::pin(join_all(vec![shared.clone(); count].into_iter().enumerate().map(hold)));
            assert!(joined.as_mut().now_or_never().is_none());
            assert_eq!(Rc::strong_count(&shared), 1 + count);
            drop(joined);
            assert_eq!(Rc::strong_count(&shared), 1);
        }
    }
}
