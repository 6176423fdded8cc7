//! Calls between cores, over bounded lock-free queues.
//!
//! A caller takes a *credit* for each call. The credit reserves one place in the callee's inbox for the
//! request, and one in the caller's own inbox for the reply. So a push never fails, and two busy cores can't
//! block each other. A core that is awake is not signalled: it finds its messages in the next iteration of
//! its event loop.

use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::FutureExt;
use slab::Slab;

use super::inbox::Inbox;
use super::sync::{Permit, Semaphore, oneshot};
use super::task::{spawn, yield_now};

const MESSAGES_PER_YIELD: u64 = 256;

#[cfg(test)]
thread_local! {
    /// How many messages the simulated cores of this thread have sent to each other.
    pub static MESSAGES_SENT: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CoreId(pub usize);

enum Message<Request, Reply> {
    Request { from: CoreId, call_id: usize, request: Request },
    Reply { call_id: usize, reply: Reply },
}

type Inboxes<Request, Reply> = Arc<[Inbox<Box<Message<Request, Reply>>>]>;

/// One core's end of a set of mailboxes. It can be sent to that core's thread, which makes a [`Mailbox`] of
/// it.
pub struct Endpoint<Request, Reply> {
    core: CoreId,
    credits: usize,
    inboxes: Inboxes<Request, Reply>,
}

/// The most credits, from 4 up to `wanted`, with which each inbox of `cores` cores takes no more than
/// `bytes`.
pub fn credits_within(bytes: usize, cores: usize, wanted: usize) -> usize {
    /// A place in an inbox holds a pointer and a sequence number.
    const PLACE_BYTES: usize = 2 * size_of::<usize>();
    (bytes / (2 * cores * PLACE_BYTES)).clamp(4, wanted)
}

/// Returns an endpoint for each of `cores` cores. Each core may have `credits` calls in flight to each core.
pub fn connect<Request, Reply>(cores: usize, credits: usize) -> Vec<Endpoint<Request, Reply>> {
    let inboxes: Arc<[_]> = (0..cores).map(|_| Inbox::new(2 * cores * credits)).collect();
    (0..cores).map(|core| Endpoint { core: CoreId(core), credits, inboxes: inboxes.clone() }).collect()
}

impl<Request, Reply> Endpoint<Request, Reply> {
    fn send(&self, to: CoreId, message: Message<Request, Reply>) {
        #[cfg(test)]
        MESSAGES_SENT.set(MESSAGES_SENT.get() + u64::from(to != self.core));
        self.inboxes[to.0].push(Box::new(message));
    }

    async fn next_message(&self) -> Message<Request, Reply> {
        *poll_fn(|context| self.inboxes[self.core.0].poll_pop(context)).await
    }
}

/// Makes calls to other cores, and answers their calls to this core.
pub struct Mailbox<Request, Reply> {
    endpoint: Endpoint<Request, Reply>,
    /// This core's credits, by the core that is called.
    credits: Vec<Semaphore>,
    /// The calls that wait for a reply, by call id. Each keeps its credit here, since its reply needs a place
    /// in the inbox even if the caller has been dropped.
    callers: RefCell<Slab<(oneshot::Sender<Reply>, Permit)>>,
}

impl<Request: 'static, Reply: 'static> Mailbox<Request, Reply> {
    pub fn new(endpoint: Endpoint<Request, Reply>) -> Rc<Self> {
        let credits = endpoint.inboxes.iter().map(|_| Semaphore::new(endpoint.credits)).collect();
        Rc::new(Self { endpoint, credits, callers: RefCell::default() })
    }

    pub fn core(&self) -> CoreId {
        self.endpoint.core
    }

    /// How many calls this core may have in flight to each core.
    pub fn credits(&self) -> usize {
        self.endpoint.credits
    }

    pub fn cores(&self) -> impl ExactSizeIterator<Item = CoreId> + use<Request, Reply> {
        (0..self.credits.len()).map(CoreId)
    }

    /// Starts the task that reads this core's inbox. It hands replies to their callers, and runs `handle` for
    /// each request, concurrently. No [`Self::call`] returns until this has been called.
    pub fn serve<Handling>(self: &Rc<Self>, handle: impl Fn(Request) -> Handling + 'static)
    where
        Handling: Future<Output = Reply> + 'static,
    {
        let mailbox = self.clone();
        spawn(async move {
            for served in 1u64.. {
                // Without the yield, a stream of messages from another core could keep this task running for
                // ever.
                if served.is_multiple_of(MESSAGES_PER_YIELD) {
                    yield_now().await;
                }
                match mailbox.endpoint.next_message().await {
                    Message::Reply { call_id, reply } => {
                        let (caller, _credit) = mailbox.callers.borrow_mut().remove(call_id);
                        caller.send(reply);
                    }
                    Message::Request { from, call_id, request } => {
                        let (mailbox, mut handling) = (mailbox.clone(), Box::pin(handle(request)));
                        // Most lookups finish at their first poll, which saves spawning a task for them.
                        match handling.as_mut().now_or_never() {
                            Some(reply) => mailbox.endpoint.send(from, Message::Reply { call_id, reply }),
                            None => spawn(async move {
                                let reply = handling.await;
                                mailbox.endpoint.send(from, Message::Reply { call_id, reply });
                            }),
                        }
                    }
                }
            }
        });
    }

    /// Sends `request` to core `to`, and returns its reply. If the future is dropped, a request that has been
    /// sent is still carried out.
    pub async fn call(&self, to: CoreId, request: Request) -> Reply {
        let credit = self.credits[to.0].acquire().await;
        let (sender, reply) = oneshot::channel();
        let call_id = self.callers.borrow_mut().insert((sender, credit));
        self.endpoint.send(to, Message::Request { from: self.endpoint.core, call_id, request });
        reply.await
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::time::Duration;

    use super::*;
    use crate::runtime::{Executor, clock, join_all};

    #[test]
    fn calls_that_are_dropped_overfill_no_inbox_and_lose_no_credit() {
        Executor::simulated(0).run(async {
            let mailbox = Mailbox::new(connect::<u32, u32>(1, 1).remove(0));
            assert!((0..10).all(|number| mailbox.call(CoreId(0), number).now_or_never().is_none()));
            mailbox.serve(async |number| number + 1);
            assert_eq!(mailbox.call(CoreId(0), 20).await, 21);
        });
    }

    #[test]
    fn cores_that_flood_each_other_get_every_reply() {
        let finished = Arc::new(AtomicUsize::new(0));
        let threads = connect::<u32, u32>(2, 2).into_iter().map(|endpoint| {
            let finished = finished.clone();
            std::thread::spawn(move || {
                Executor::new(1, 0).unwrap().run(async move {
                    let mailbox = Mailbox::new(endpoint);
                    mailbox.serve(async |number| number + 1);
                    let other = CoreId(1 - mailbox.core().0);
                    let replies = join_all((0..2000).map(|number| mailbox.call(other, number))).await;
                    finished.fetch_add(1, Ordering::SeqCst);
                    while finished.load(Ordering::SeqCst) < 2 {
                        clock::sleep(Duration::from_millis(1)).await;
                    }
                    replies
                })
            })
        });
        for thread in threads.collect::<Vec<_>>() {
            assert_eq!(thread.join().unwrap(), (1..=2000).collect::<Vec<_>>());
        }
    }
}
