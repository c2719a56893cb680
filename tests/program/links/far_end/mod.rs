//! A media gateway in front of the simulated PBX. It speaks one tunnel towards sipinx, in octets
//! written out here rather than by the codec, and keeps every frame that sipinx sent.

mod framings;
mod media_gateway;
mod sip;

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use sipinx::lab::Pbx;

pub use self::framings::{Iua, Lapd, Qpkt, Tpkt};
pub use self::media_gateway::MediaGateway;
pub use self::sip::Sip;
use crate::support::free_address;

/// How long each socket is listened to in its turn.
const TURN: Duration = Duration::from_millis(5);

pub trait Tunnel: Send + 'static {
    /// The length of the frame that opens `stream`.
    fn length(&self, stream: &[u8]) -> Option<usize> {
        Some(stream.len()).filter(|length| *length > 0)
    }

    /// The Q.931 message in a frame, if any. Frames to send back go in `replies`.
    fn receive(&mut self, frame: &[u8], replies: &mut Vec<Vec<u8>>) -> Option<Vec<u8>>;

    fn frame(&mut self, message: &[u8]) -> Option<Vec<u8>>;
}

pub struct FarEnd {
    pub address: SocketAddr,
    pub pbx: Pbx,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    frames: Mutex<Vec<Vec<u8>>>,
    stopped: AtomicBool,
}

impl FarEnd {
    pub fn on_tcp(tunnel: impl Tunnel) -> Self {
        Self::on_stream(TcpListener::bind(free_address()).unwrap(), tunnel)
    }

    pub fn on_stream(listener: TcpListener, tunnel: impl Tunnel) -> Self {
        Self::start(listener.local_addr().unwrap(), tunnel, move || {
            let (stream, _) = listener.accept().unwrap();
            stream.set_read_timeout(Some(TURN)).unwrap();
            stream
        })
    }

    pub fn on_udp(tunnel: impl Tunnel) -> Self {
        let socket = UdpSocket::bind(free_address()).unwrap();
        Self::start(socket.local_addr().unwrap(), tunnel, move || {
            socket.connect(socket.peek_from(&mut [0; 1]).unwrap().1).unwrap();
            socket.set_read_timeout(Some(TURN)).unwrap();
            Datagrams(socket)
        })
    }

    /// Every frame from sipinx so far.
    pub fn frames(&self) -> Vec<Vec<u8>> {
        self.shared.frames.lock().unwrap().clone()
    }

    fn start<S: Read + Write>(
        address: SocketAddr,
        mut tunnel: impl Tunnel,
        meet: impl FnOnce() -> S + Send + 'static,
    ) -> Self {
        let far_end = Self { address, pbx: super::pbx(), shared: Arc::default() };
        let mut pbx = TcpStream::connect(far_end.pbx.address()).unwrap();
        pbx.set_read_timeout(Some(TURN)).unwrap();
        let shared = far_end.shared.clone();
        thread::spawn(move || -> Option<()> {
            let (mut gateway, mut from_gateway, mut from_pbx) = (meet(), Vec::new(), Vec::new());
            while !shared.stopped.load(Ordering::Relaxed) {
                let mut replies = Vec::new();
                read(&mut gateway, &mut from_gateway)?;
                while let Some(frame) = cut(&tunnel, &mut from_gateway) {
                    shared.frames.lock().unwrap().push(frame.clone());
                    if let Some(message) = tunnel.receive(&frame, &mut replies) {
                        pbx.write_all(&Tpkt.frame(&message)?).ok()?;
                    }
                }
                read(&mut pbx, &mut from_pbx)?;
                while let Some(packet) = cut(&Tpkt, &mut from_pbx) {
                    replies.extend(tunnel.frame(&packet[4..]));
                }
                replies.iter().try_for_each(|frame| gateway.write_all(frame)).ok()?;
            }
            None
        });
        far_end
    }
}

impl Drop for FarEnd {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::Relaxed);
    }
}

/// None once the source has closed.
fn read(source: &mut impl Read, buffer: &mut Vec<u8>) -> Option<()> {
    let mut chunk = [0; 4096];
    match source.read(&mut chunk) {
        Ok(length @ 1..) => buffer.extend(&chunk[..length]),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
        _ => return None,
    }
    Some(())
}

fn cut(tunnel: &impl Tunnel, buffer: &mut Vec<u8>) -> Option<Vec<u8>> {
    let length = tunnel.length(buffer).filter(|length| *length <= buffer.len())?;
    Some(buffer.drain(..length).collect())
}

struct Datagrams(UdpSocket);

impl Read for Datagrams {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0.recv(buffer)
    }
}

impl Write for Datagrams {
    fn write(&mut self, datagram: &[u8]) -> std::io::Result<usize> {
        self.0.send(datagram)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
