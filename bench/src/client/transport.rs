//! A connection's socket, in the clear or through TLS. It never blocks once it is open.

use std::io::{self, BufReader, ErrorKind, IoSlice, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use anyhow::Result;
use rustls::{ClientConfig, ClientConnection};

/// The size of the buffer for TLS records. Without it, rustls would read from the socket 4 KiB at a time.
const RECORDS_LEN: usize = 256 << 10;

pub enum Transport {
    Plain(TcpStream),
    Tls(Box<ClientConnection>, BufReader<TcpStream>),
}

impl Transport {
    /// Does the TLS handshake, if any. `socket` must still be in blocking mode.
    pub fn new(mut socket: TcpStream, tls: Option<Arc<ClientConfig>>) -> Result<Self> {
        let Some(config) = tls else { return Ok(Self::Plain(socket)) };
        let mut session = ClientConnection::new(config, socket.peer_addr()?.ip().into())?;
        session.complete_io(&mut socket)?;
        Ok(Self::Tls(Box::new(session), BufReader::with_capacity(RECORDS_LEN, socket)))
    }

    pub fn socket(&self) -> &TcpStream {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(_, socket) => socket.get_ref(),
        }
    }

    pub fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let (session, socket) = match self {
            Self::Plain(socket) => return socket.read(into),
            Self::Tls(session, socket) => (session, socket),
        };
        let mut len = 0;
        while len < into.len() {
            let step = match session.reader().read(&mut into[len..]) {
                Ok(0) => break,
                Err(error) if error.kind() == ErrorKind::WouldBlock => session
                    .read_tls(socket)
                    .and_then(|_| session.process_new_packets().map(|_| 0).map_err(io::Error::other)),
                read => read,
            };
            match step {
                Err(_) if len > 0 => break,
                step => len += step?,
            }
        }
        Ok(len)
    }

    /// The last write must be followed by `flush`.
    pub fn write(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.flush()?;
        match self {
            Self::Plain(socket) => socket.write_vectored(slices),
            Self::Tls(session, _) => session.writer().write_vectored(slices),
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        while let Self::Tls(session, socket) = self
            && session.wants_write()
        {
            session.write_tls(socket.get_mut())?;
        }
        Ok(())
    }
}
