//! IUA on an SCTP association (RFC 4233, 4.1.1, 4.3.3 and 7.1): management on stream 0, the
//! D channel on stream 1, and all of it under IUA's payload protocol identifier.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use sipinx_codec::tunnel::iua::Kind;
use socket2::{MsgHdr, SockRef};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;

const IPPROTO_SCTP: i32 = 132;
/// Linux's number for the ancillary data of RFC 6458, 5.3.4.
const SCTP_SNDINFO: i32 = 2;
const IUA: u32 = 1;

/// A socket in the one-to-one style takes the same system calls as TCP (RFC 6458, 4). Each write
/// must be one IUA message.
pub(super) struct Association {
    socket: TcpStream,
    d_channel_stream: u16,
}

impl Association {
    pub fn new(socket: TcpStream) -> Self {
        Self { socket, d_channel_stream: 1 }
    }

    fn send(&self, message: &[u8], stream: u16) -> io::Result<usize> {
        let (buffers, control) = ([IoSlice::new(message)], send_info(stream));
        let header = MsgHdr::new().with_buffers(&buffers).with_control(&control);
        let send = || SockRef::from(&self.socket).sendmsg(&header, 0);
        self.socket.try_io(Interest::WRITABLE, send)
    }
}

/// A `cmsghdr` and its `sctp_sndinfo`. The kernel puts the identifier on the wire as it is given.
fn send_info(stream: u16) -> Vec<u8> {
    let info = [&stream.to_ne_bytes()[..], &[0; 2], &IUA.to_be_bytes(), &[0; 8]].concat();
    let length = size_of::<usize>() + 2 * size_of::<i32>() + info.len();
    [&length.to_ne_bytes()[..], &IPPROTO_SCTP.to_ne_bytes(), &SCTP_SNDINFO.to_ne_bytes(), &info]
        .concat()
}

impl AsyncWrite for Association {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        message: &[u8],
    ) -> Poll<io::Result<usize>> {
        let is_primitive =
            matches!(*message, [_, _, class, kind, ..] if Kind(class, kind).is_primitive());
        loop {
            ready!(self.socket.poll_write_ready(context))?;
            let stream = if is_primitive { self.d_channel_stream } else { 0 };
            match self.send(message, stream) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                // The gateway has allowed us one stream only.
                Err(error) if error.kind() == io::ErrorKind::InvalidInput && stream != 0 => {
                    self.d_channel_stream = 0;
                }
                outcome => return Poll::Ready(outcome),
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

impl AsyncRead for Association {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}
