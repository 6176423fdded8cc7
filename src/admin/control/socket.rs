//! Serves the control socket. Each connection carries one command and one reply, both in JSON.

use std::io;
use std::rc::Rc;
use std::time::Duration;

use zeroize::Zeroizing;

use super::audit_record::Operator;
use super::dispatch::Control;
use crate::runtime::{Listener, Socket, clock, spawn};

/// Enough for the largest policy, however much of it JSON has to escape.
const MAX_COMMAND_BYTES: usize = 512 << 10;
const IO_TIMEOUT: Duration = Duration::from_secs(10);

/// Spawns a task that serves commands until `listener` is closed. Only the node's own user and root are
/// served.
pub fn serve_socket(control: Rc<Control>, listener: Rc<Listener>) {
    spawn(async move {
        while let Some(socket) = listener.accept_with_retry().await {
            let control = control.clone();
            spawn(async move {
                // A broken connection is not logged here, since the command's own process reports it.
                let _ = serve_connection(&control, socket).await;
            });
        }
    });
}

async fn serve_connection(control: &Control, socket: Socket) -> io::Result<()> {
    let Some(user) = socket.trusted_peer_uid() else { return Ok(()) };
    let (mut bytes, mut len, deadline) = (vec![0; MAX_COMMAND_BYTES], 0, clock::now() + IO_TIMEOUT);
    while len < MAX_COMMAND_BYTES {
        let received;
        (received, bytes) = socket.receive(bytes, len..MAX_COMMAND_BYTES, deadline).await;
        match received? {
            0 => break,
            more => len += more,
        }
    }
    let reply = match serde_json::from_slice(&Zeroizing::new(bytes)[..len]) {
        Ok(command) => control.execute(command, Operator::Local(user)).await,
        Err(_) => Err("the running node doesn't understand the command; it may be of another version".into()),
    };
    let (mut bytes, mut done, deadline) = (serde_json::to_vec(&reply)?, 0, clock::now() + IO_TIMEOUT);
    while done < bytes.len() {
        let sent;
        let rest = done..bytes.len();
        (sent, bytes) = socket.send(bytes, rest, false, deadline).await;
        done += sent?;
    }
    Ok(())
}
