//! Records the node's trusted time for its next start, and warns when the host's clock jumps away from it.

use std::rc::Rc;
use std::time::Duration;

use crate::catalog::Catalog;
use crate::runtime::clock;

/// How often the clocks are compared. Only the warning depends on this, since each deletion compares the
/// clocks itself.
const CHECK_INTERVAL: Duration = Duration::from_secs(5);
const RECORD_INTERVAL: Duration = Duration::from_secs(3600);
/// After a jump, the node trusts the clock again once it has run for 24 hours. A restart loses at most this
/// much of that wait.
const RECORD_INTERVAL_AFTER_JUMP: Duration = Duration::from_secs(300);
const RETRY_DELAY: Duration = Duration::from_secs(60);

pub async fn run(catalog: Rc<Catalog>) {
    let (mut recorded_at, mut direction) = (clock::now(), None);
    loop {
        let jump = catalog.clock_jump();
        let before = std::mem::replace(&mut direction, jump.map(|jump| jump.is_ahead));
        match jump {
            _ if direction == before => {}
            Some(jump) => tracing::warn!("{jump}"),
            None => tracing::info!("the node trusts the clock again"),
        }
        let interval = if jump.is_some() { RECORD_INTERVAL_AFTER_JUMP } else { RECORD_INTERVAL };
        if catalog.has_unrecorded_jump() || clock::now().since(recorded_at) >= interval {
            recorded_at = clock::now();
            if let Err(error) = catalog.record_time().await {
                tracing::warn!("cannot record the time: {error}");
                clock::sleep(RETRY_DELAY).await;
            }
        }
        clock::sleep(CHECK_INTERVAL).await;
    }
}
