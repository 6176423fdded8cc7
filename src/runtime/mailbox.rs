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
use std::task::Poll;

use atomic_waker::AtomicWaker;
use crossbeam_queue::ArrayQueue;
use futures_util::FutureExt;
use slab::Slab;

use super::sync::{Semaphore, oneshot};
use super::task::{spawn, yield_now};

const MESSAGES_PER_YIELD: u64 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CoreId(pub usize);

enum Message<Request, Reply> {
    Request { from: CoreId, call_id: usize, request: Request },
    Reply { call_id: usize, reply: Reply },
}

struct Inbox<Request, Reply> {
    messages: ArrayQueue<Box<Message<Request, Reply>>>,
    reader: AtomicWaker,
}

/// One core's end of a set of mailboxes. It can be sent to that core's thread, which makes a [`Mailbox`] of
/// it.
pub struct Endpoint<Request, Reply> {
    core: CoreId,
    credits: usize,
    inboxes: Arc<[Inbox<Request, Reply>]>,
}

/// Returns an endpoint for each of `cores` cores. Each core may have `credits` calls in flight to each core.
pub fn connect<Request, Reply>(cores: usize, credits: usize) -> Vec<Endpoint<Request, Reply>> {
    let inbox = |_| Inbox { messages: ArrayQueue::new(2 * cores * credits), reader: AtomicWaker::new() };
    let inboxes: Arc<[_]> = (0..cores).map(inbox).collect();
    (0..cores).map(|core| Endpoint { core: CoreId(core), credits, inboxes: inboxes.clone() }).collect()
}

impl<Request, Reply> Endpoint<Request, Reply> {
    fn send(&self, to: CoreId, message: Message<Request, Reply>) {
        let inbox = &self.inboxes[to.0];
        assert!(inbox.messages.push(Box::new(message)).is_ok(), "credits limit the messages");
        inbox.reader.wake();
    }

    async fn next_message(&self) -> Message<Request, Reply> {
        let inbox = &self.inboxes[self.core.0];
        poll_fn(|context| {
            let message = inbox.messages.pop().or_else(|| {
                inbox.reader.register(context.waker());
                inbox.messages.pop()
            });
            message.map_or(Poll::Pending, |message| Poll::Ready(*message))
        })
        .await
    }
}

/// Makes calls to other cores, and answers their calls to this core.
pub struct Mailbox<Request, Reply> {
    endpoint: Endpoint<Request, Reply>,
    /// This core's credits, by the core that is called.
    credits: Vec<Semaphore>,
    /// The calls that wait for a reply, by call id.
    callers: RefCell<Slab<oneshot::Sender<Reply>>>,
}

impl<Request: 'static, Reply: 'static> Mailbox<Request, Reply> {
    pub fn new(endpoint: Endpoint<Request, Reply>) -> Rc<Self> {
        let credits = endpoint.inboxes.iter().map(|_| Semaphore::new(endpoint.credits)).collect();
        Rc::new(Self { endpoint, credits, callers: RefCell::default() })
    }

    pub fn core(&self) -> CoreId {
        self.endpoint.core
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
                        mailbox.callers.borrow_mut().remove(call_id).send(reply)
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

    /// Sends `request` to core `to`, and returns its reply. The future must not be cancelled: that would
    /// return the credit while the reply still needs its place in the inbox.
    pub async fn call(&self, to: CoreId, request: Request) -> Reply {
        let _credit = self.credits[to.0].acquire().await;
        let (sender, reply) = oneshot::channel();
        let call_id = self.callers.borrow_mut().insert(sender);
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
