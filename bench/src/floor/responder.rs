//! One connection to the floor: PUT, GET, HEAD and DELETE of a path, with no pipelining.

use std::collections::VecDeque;
use std::io::Write;
use std::mem::take;
use std::ops::Range;
use std::rc::Rc;

use anyhow::{Result, ensure};
use httparse::Status;

use super::deadline;
use super::store::{Content, Extent, Store};
use crate::runtime::{ALIGNMENT, Arena, Buffer, Direction, SharedBuffer, Socket, spawn_with_result};

/// A body up to this length shares a receive or a send with its head.
const SMALL: usize = 16 << 10;
const INPUT_LEN: usize = 2 * SMALL;
/// How many reads or writes of one request are at the drive at once.
const IN_FLIGHT: usize = 10;

/// Sends all of `memory[..len]`. It is a macro because the runtime doesn't export the trait that a generic
/// function would need.
macro_rules! send_all {
    ($socket:expr, $memory:ident, $len:expr, $more:expr) => {{
        let (mut done, len) = (0, $len);
        while done < len {
            let sent;
            (sent, $memory) = $socket.send($memory, done..len, $more, deadline()).await;
            done += sent?;
        }
    }};
}

enum Action {
    Put { path: String, body: Range<usize> },
    Get(Extent),
    Answer { status: &'static str, len: usize },
}

pub struct Responder {
    socket: Socket,
    store: Rc<Store>,
    input: Vec<u8>,
    received: usize,
    output: Vec<u8>,
}

impl Responder {
    pub fn new(socket: Socket, store: Rc<Store>) -> Self {
        Self { socket, store, input: vec![0; INPUT_LEN], received: 0, output: Vec::new() }
    }

    pub async fn run(mut self) -> Result<()> {
        while self.receive().await? {
            match self.parse()? {
                None => continue,
                Some(Action::Put { path, body }) => self.put(path, body).await?,
                Some(Action::Get(extent)) => self.get(extent).await?,
                Some(Action::Answer { status, len }) => self.answer(status, len, &[], false).await?,
            }
            self.received = 0;
        }
        Ok(())
    }

    /// Returns whether the client is still there.
    async fn receive(&mut self) -> Result<bool> {
        let len;
        (len, self.input) =
            self.socket.receive(take(&mut self.input), self.received..INPUT_LEN, deadline()).await;
        let len = len?;
        self.received += len;
        Ok(len > 0)
    }

    fn parse(&self) -> Result<Option<Action>> {
        let mut headers = [httparse::EMPTY_HEADER; 24];
        let mut request = httparse::Request::new(&mut headers);
        let Status::Complete(head_len) = request.parse(&self.input[..self.received])? else {
            return Ok(None);
        };
        let (method, path) = (request.method.unwrap_or_default(), request.path.unwrap_or_default());
        if method == "PUT" {
            let header =
                request.headers.iter().find(|header| header.name.eq_ignore_ascii_case("content-length"));
            let len: usize = str::from_utf8(header.map_or(b"0", |header| header.value))?.parse()?;
            return Ok(Some(Action::Put { path: path.into(), body: head_len..head_len + len }));
        }
        let mut extents = self.store.extents.borrow_mut();
        Ok(Some(match (method, extents.get(path).copied()) {
            ("GET", Some(extent)) => Action::Get(extent),
            ("HEAD", Some(extent)) => Action::Answer { status: "200 OK", len: extent.len },
            ("DELETE", _) => {
                extents.remove(path);
                Action::Answer { status: "204 No Content", len: 0 }
            }
            _ => Action::Answer { status: "404 Not Found", len: 0 },
        }))
    }

    async fn put(&mut self, path: String, body: Range<usize>) -> Result<()> {
        let content = if body.len() <= SMALL {
            while self.received < body.end {
                ensure!(self.receive().await?, "a body was cut short");
            }
            Content::Small(self.input[body].to_vec())
        } else {
            Content::Written(self.write_large(body).await?)
        };
        self.store.commit(path, content).await;
        self.answer("200 OK", 0, &[], false).await
    }

    async fn write_large(&self, body: Range<usize>) -> Result<Extent> {
        let extent = self.store.reserve(body.len())?;
        let mut early = &self.input[body.start..self.received.min(body.end)];
        let mut writes = VecDeque::new();
        for piece in pieces(extent) {
            let mut buffer = Buffer::new(Arena::LARGE);
            buffer.extend_from_slice(take(&mut early));
            let mut filled = buffer.len();
            buffer.set_len(piece.len);
            while filled < piece.len {
                let len;
                (len, buffer) = self.socket.receive(buffer, filled..piece.len, deadline()).await;
                let len = len?;
                ensure!(len > 0, "a body was cut short");
                filled += len;
            }
            buffer.pad();
            let (file, whole) = (self.store.file.clone(), 0..buffer.len());
            writes.push_back(spawn_with_result(async move {
                file.transfer(Direction::Write, piece.offset, &SharedBuffer::new(buffer), whole).await
            }));
            if writes.len() == IN_FLIGHT
                && let Some(oldest) = writes.pop_front()
            {
                oldest.await?;
            }
        }
        for write in writes {
            write.await?;
        }
        Ok(extent)
    }

    async fn get(&mut self, extent: Extent) -> Result<()> {
        if extent.len <= SMALL {
            let buffer = read(self.store.clone(), extent).await?;
            return self.answer("200 OK", extent.len, &buffer, false).await;
        }
        let store = self.store.clone();
        let mut unread = pieces(extent).map(|piece| spawn_with_result(read(store.clone(), piece)));
        let mut reads: VecDeque<_> = unread.by_ref().take(IN_FLIGHT).collect();
        self.answer("200 OK", extent.len, &[], true).await?;
        while let Some(oldest) = reads.pop_front() {
            let mut buffer = oldest.await?;
            reads.extend(unread.next());
            send_all!(self.socket, buffer, buffer.len(), false);
        }
        Ok(())
    }

    async fn answer(&mut self, status: &str, len: usize, body: &[u8], more: bool) -> Result<()> {
        let mut output = take(&mut self.output);
        output.clear();
        write!(output, "HTTP/1.1 {status}\r\ncontent-length: {len}\r\n\r\n")?;
        output.extend_from_slice(body);
        send_all!(self.socket, output, output.len(), more);
        self.output = output;
        Ok(())
    }
}

fn pieces(extent: Extent) -> impl Iterator<Item = Extent> {
    let piece =
        move |at: usize| Extent { offset: extent.offset + at as u64, len: Arena::LARGE.min(extent.len - at) };
    (0..extent.len).step_by(Arena::LARGE).map(piece)
}

async fn read(store: Rc<Store>, extent: Extent) -> std::io::Result<Buffer> {
    let mut buffer = Buffer::new(extent.len);
    buffer.set_len(extent.len.next_multiple_of(ALIGNMENT));
    let (whole, buffer) = (0..buffer.len(), SharedBuffer::new(buffer));
    store.file.transfer(Direction::Read, extent.offset, &buffer, whole).await?;
    let mut buffer = buffer.into_buffer();
    buffer.set_len(extent.len);
    Ok(buffer)
}
