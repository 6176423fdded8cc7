//! One HTTP/1.1 connection, a step at a time.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustls::SupportedProtocolVersion;

use super::request::Request;
use super::response::Response;
use crate::harness::certificates::tls_client;
use crate::harness::wait::TIMEOUT;

trait Duplex: Read + Write + Send {}
impl<T: Read + Write + Send> Duplex for T {}

/// A connection to a node: its byte stream, which may be TLS, and the socket under that stream.
pub struct Connection(BufReader<Box<dyn Duplex>>, TcpStream);

impl Connection {
    pub(super) fn open(port: u16, tls: Option<&'static SupportedProtocolVersion>) -> io::Result<Self> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        let bytes: Box<dyn Duplex> = match tls {
            Some(version) => Box::new(tls_client(stream.try_clone()?, version)),
            None => Box::new(stream.try_clone()?),
        };
        Ok(Self(BufReader::new(bytes), stream))
    }

    #[track_caller]
    pub fn send(&mut self, request: Request) -> Response {
        self.try_send(request).expect("the node responds")
    }

    pub fn try_send(&mut self, request: Request) -> io::Result<Response> {
        let line = format!("{} {}", request.method, request.target);
        let wire = request.wire();
        // A node may refuse a request and stop reading it. Its response then says more than the failed write.
        let _ = self.try_write(wire.head).and_then(|()| self.try_write(wire.body));
        let mut response = self.try_read_head()?;
        if !line.starts_with("HEAD") {
            self.read_body(&mut response)?;
        }
        Ok(Response { request: line, ..response })
    }

    #[track_caller]
    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.try_write(bytes).expect("the node takes the bytes");
    }

    pub fn try_write(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        self.0.get_mut().write_all(bytes.as_ref())
    }

    #[track_caller]
    pub fn read_response(&mut self) -> Response {
        let mut response = self.read_head();
        self.read_body(&mut response).expect("the whole body arrives");
        response
    }

    #[track_caller]
    pub fn read_head(&mut self) -> Response {
        self.try_read_head().expect("the node responds")
    }

    #[track_caller]
    pub fn read_bytes(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.0.read_exact(&mut bytes).expect("the bytes arrive");
        bytes
    }

    pub fn finish_sending(&self) {
        self.1.shutdown(Shutdown::Write).expect("the connection is open");
    }

    /// Whether a read would return at once, because the node has responded or closed the connection.
    pub fn is_readable(&self) -> bool {
        let mut socket = [PollFd::new(&self.1, PollFlags::IN)];
        !self.0.buffer().is_empty() || poll(&mut socket, Some(&Timespec::default())) == Ok(1)
    }

    /// Reads until the node closes the connection. The test fails if the node leaves it open.
    #[track_caller]
    pub fn read_until_closed(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut rest) {
            assert_eq!(error.kind(), ErrorKind::ConnectionReset, "the connection was left open");
        }
        rest
    }

    #[track_caller]
    pub fn expect_closed(&mut self) {
        assert_eq!(String::from_utf8_lossy(&self.read_until_closed()), "");
    }

    fn try_read_head(&mut self) -> io::Result<Response> {
        let status_line = self.read_line()?;
        let status = status_line.strip_prefix("HTTP/1.1 ").and_then(|rest| rest.get(..3)?.parse().ok());
        let status = status.unwrap_or_else(|| panic!("{status_line:.200} is not a status line"));
        let mut headers = Vec::new();
        loop {
            let line = self.read_line()?;
            if line.is_empty() {
                return Ok(Response { request: "a raw request".into(), status, headers, body: Vec::new() });
            }
            let (name, value) = line.split_once(':').expect("a header has a colon");
            headers.push((name.into(), value.trim_ascii().into()));
        }
    }

    fn read_body(&mut self, response: &mut Response) -> io::Result<()> {
        if matches!(response.status, 100 | 204 | 304) {
            return Ok(());
        }
        if response.find_header("transfer-encoding") != Some("chunked") {
            response.body = vec![0; response.header("content-length").parse().unwrap()];
            return self.0.read_exact(&mut response.body);
        }
        loop {
            let size = u64::from_str_radix(&self.read_line()?, 16).unwrap();
            self.0.by_ref().take(size).read_to_end(&mut response.body)?;
            assert_eq!(self.read_line()?, "");
            if size == 0 {
                return Ok(());
            }
        }
    }

    fn read_line(&mut self) -> io::Result<String> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line)?;
        let line = line.strip_suffix(b"\r\n").ok_or(ErrorKind::UnexpectedEof)?;
        Ok(String::from_utf8_lossy(line).into())
    }
}
