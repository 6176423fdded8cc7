//! A message's way to another core: through that core's inbox, and then out of its sleep.

use std::future::poll_fn;
use std::sync::Arc;

use loom::future::block_on;
use loom::sync::Notify;

use crate::inbox::Inbox;
use crate::runtime::{model, on_threads};
use crate::wake_queue::WakeQueue;

fn receive(inbox: &Inbox<u16>) -> u16 {
    block_on(poll_fn(|context| inbox.poll_pop(context)))
}

#[test]
fn the_reader_of_an_inbox_gets_every_message() {
    model(|| {
        on_threads(3, &Arc::new(Inbox::new(2)), |inbox, number| match number {
            0 => assert_eq!(receive(inbox) + receive(inbox), 1 + 2),
            _ => inbox.push(number),
        });
    });
}

#[test]
fn two_cores_that_call_each_other_need_no_more_room_than_their_credits() {
    const REPLY: u16 = 100;
    model(|| {
        // Each has one credit, so an inbox has room for one request and one reply.
        on_threads(2, &Arc::new([Inbox::new(2), Inbox::new(2)]), |inboxes, number| {
            let (own, other) = (&inboxes[usize::from(number)], &inboxes[usize::from(1 - number)]);
            other.push(number);
            for _ in 0..2 {
                match receive(own) {
                    request @ ..REPLY => other.push(REPLY + request),
                    reply => assert_eq!(reply, REPLY + number),
                }
            }
        });
    });
}

#[test]
fn a_core_never_sleeps_through_a_task_that_another_has_woken() {
    model(|| {
        on_threads(3, &Arc::new((WakeQueue::new(), Notify::new())), |(queue, eventfd), number| {
            if number > 0 {
                if queue.push(number) {
                    eventfd.notify();
                }
                return;
            }
            let mut woken = 0;
            while woken < 1 + 2 {
                if queue.prepare_to_sleep() {
                    eventfd.wait();
                }
                queue.end_sleep();
                woken += std::iter::from_fn(|| queue.pop()).sum::<u16>();
            }
        });
    });
}
