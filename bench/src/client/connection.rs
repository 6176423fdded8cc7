//! The client's side of one HTTP/1.1 keep-alive connection.

use std::io::{ErrorKind, IoSlice};
use std::net::TcpStream;
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use httparse::Status;

use super::transport::Transport;
use super::{Endpoint, reactor};
use crate::interrupt;

const INPUT_LEN: usize = 256 << 10;
/// How long a server may go without accepting or sending a byte.
const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Response {
    pub status: u16,
    pub content_length: Option<u64>,
    /// The ETag, if it has the form of an MD5.
    pub etag: Option<[u8; 16]>,
    pub encrypted: bool,
    pub closes: bool,
    chunked: bool,
}

pub struct Connection {
    transport: Transport,
    input: Vec<u8>,
    unread: Range<usize>,
    /// Whether the task has been woken since the last response. If so, the epoll event that announces the
    /// next response may be used up already, and the task must read before it waits.
    woken: bool,
}

impl Connection {
    pub fn open(endpoint: &Endpoint) -> Result<Self> {
        let address = endpoint.address;
        let socket = TcpStream::connect_timeout(&address, TIMEOUT)
            .with_context(|| format!("cannot connect to {address}"))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        let transport = Transport::new(socket, endpoint.tls.clone())?;
        transport.socket().set_nonblocking(true)?;
        reactor::watch(transport.socket())?;
        Ok(Self { transport, input: vec![0; INPUT_LEN], unread: 0..0, woken: false })
    }

    /// Sends all of `slices`. If `more` of the body follows, it then lets the other connections run.
    pub async fn send(&mut self, mut slices: &mut [IoSlice<'_>], more: bool) -> Result<()> {
        let mut stalled = None;
        loop {
            let written = if slices.is_empty() {
                self.transport.flush().map(|()| None)
            } else {
                self.transport.write(slices).map(Some)
            };
            match written {
                Ok(None) => break,
                Ok(Some(sent)) => IoSlice::advance_slices(&mut slices, sent),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.wait(&mut stalled).await?,
                Err(error) => return Err(error).context("cannot send the request"),
            }
        }
        if more {
            self.woken = true;
            reactor::yield_now().await;
        }
        Ok(())
    }

    pub async fn receive_head(&mut self) -> Result<Response> {
        if !self.woken {
            // Waiting first saves a read that would find nothing.
            reactor::event().await;
        }
        let response = self.parse(parse_head).await;
        self.woken = false;
        response
    }

    pub async fn receive_body(&mut self, response: &Response, mut sink: impl FnMut(&[u8])) -> Result<()> {
        if response.chunked {
            let chunk_size =
                |bytes: &[u8]| httparse::parse_chunk_size(bytes).map_err(|_| anyhow!("bad chunk size"));
            loop {
                let len = self.parse(chunk_size).await?;
                self.take(len, &mut sink).await?;
                self.take(2, |_| ()).await?;
                if len == 0 {
                    break;
                }
            }
        } else {
            self.take(response.content_length.unwrap_or(0), sink).await?;
        }
        self.woken = false;
        Ok(())
    }

    async fn parse<T>(&mut self, parser: impl Fn(&[u8]) -> Result<Status<(usize, T)>>) -> Result<T> {
        loop {
            if !self.unread.is_empty()
                && let Status::Complete((len, value)) = parser(&self.input[self.unread.clone()])?
            {
                self.unread.start += len;
                return Ok(value);
            }
            self.fill().await?;
        }
    }

    async fn take(&mut self, mut len: u64, mut sink: impl FnMut(&[u8])) -> Result<()> {
        while len > 0 {
            if self.unread.is_empty() {
                if self.unread.end == INPUT_LEN {
                    reactor::yield_now().await;
                }
                self.fill().await?;
            }
            let taken = len.min(self.unread.len() as u64) as usize;
            sink(&self.input[self.unread.start..][..taken]);
            self.unread.start += taken;
            len -= taken as u64;
        }
        Ok(())
    }

    async fn fill(&mut self) -> Result<()> {
        self.input.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        ensure!(self.unread.end < INPUT_LEN, "the response's head is too long");
        let mut stalled = None;
        loop {
            match self.transport.read(&mut self.input[self.unread.end..]) {
                Ok(0) => bail!("the server closed the connection"),
                Ok(received) => {
                    self.unread.end += received;
                    return Ok(());
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.wait(&mut stalled).await?,
                Err(error) => return Err(error).context("cannot receive the response"),
            }
        }
    }

    async fn wait(&mut self, stalled: &mut Option<Instant>) -> Result<()> {
        interrupt::check()?;
        let stalled = stalled.get_or_insert_with(Instant::now).elapsed();
        ensure!(stalled < TIMEOUT, "the server has been silent for {TIMEOUT:?}");
        self.woken = true;
        reactor::event().await;
        Ok(())
    }
}

fn parse_head(bytes: &[u8]) -> Result<Status<(usize, Response)>> {
    let mut headers = [httparse::EMPTY_HEADER; 48];
    let mut head = httparse::Response::new(&mut headers);
    let Status::Complete(len) = head.parse(bytes)? else { return Ok(Status::Partial) };
    let mut response = Response { status: head.code.unwrap_or(0), ..Response::default() };
    for &httparse::Header { name, value } in &*head.headers {
        let is = |wanted| name.eq_ignore_ascii_case(wanted);
        if is("content-length") {
            response.content_length = Some(str::from_utf8(value)?.parse()?);
        } else if is("etag") {
            let digits = value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\""));
            response.etag = hex::FromHex::from_hex(digits.unwrap_or(value)).ok();
        } else if is("transfer-encoding") {
            response.chunked = true;
        } else if is("connection") {
            response.closes = value.eq_ignore_ascii_case(b"close");
        } else if is("x-amz-server-side-encryption") {
            response.encrypted = true;
        }
    }
    Ok(Status::Complete((len, response)))
}
