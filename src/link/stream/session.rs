//! The life of one connection: cutting what it reads into frames, and gathering what it writes.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::{Buf, BytesMut};
use sipinx_config::Carrier;
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, timeout};

use super::Connection;
use crate::link::port::Port;
use crate::link::protocol::{Output, StreamProtocol};
use crate::timer::Timer;

/// The longest that a frame may take to arrive, from its first octet.
const HALF_SENT: Duration = Duration::from_secs(10);
/// The longest wait for a peer to take the answer to its broken frame.
const PARTING: Duration = Duration::from_secs(1);
/// The most that is read, or gathered for one write, at a time.
const CHUNK: usize = 32 * 1024;
/// With this many frames unwritten, messages stay in the gateway's queue. With twice as many, the
/// peer is asking for answers and not reading them.
const BACKLOG: usize = 1024;

/// The cause of an orderly end.
pub(super) const CLOSED: &str = "the peer closed the connection";

/// Serves the connection for as long as it lasts, and says why it ended.
pub(super) async fn run(
    connection: Connection,
    protocol: &mut impl StreamProtocol,
    port: &mut Port,
) -> anyhow::Error {
    let (peer, mut out) = (connection.peer, Output::default());
    let Err(error) = serve(connection, protocol, port, &mut out).await;
    // What came before a broken frame was sound.
    port.report(&mut out.reports, peer).await;
    error
}

async fn serve(
    Connection { stream, peer, carrier }: Connection,
    protocol: &mut impl StreamProtocol,
    port: &mut Port,
    out: &mut Output,
) -> Result<Infallible> {
    let (mut reader, mut writer) = tokio::io::split(stream);
    let (mut input, mut output) = (Input::default(), Unwritten::default());
    let mut timer = Timer::new();
    protocol.open(Instant::now(), out)?;
    loop {
        port.report(&mut out.reports, peer).await;
        output.gather(out, carrier);
        ensure!(out.frames.len() < 2 * BACKLOG, "the peer is not reading what we send");
        input.octets.reserve(CHUNK / 2);
        let deadline = protocol.deadline().into_iter().chain(input.complete_by).min();
        // Timers come last: after a pause of our own, the peer's answer may be waiting to be read.
        tokio::select! {
            biased;
            written = output.write(&mut writer), if output.is_due => written.context("cannot send")?,
            message = port.outgoing(out.frames.len() < BACKLOG) => {
                let now = Instant::now();
                protocol.send(&message?, now, out)?;
                while out.frames.len() < BACKLOG && let Some(message) = port.try_outgoing() {
                    protocol.send(&message, now, out)?;
                }
            }
            read = reader.read_buf(&mut input.octets) => {
                input.check_open(read)?;
                if let Err(error) = input.deliver(protocol, out) {
                    out.frames.extend(protocol.last_word(&input.octets));
                    timeout(PARTING, output.drain(out, carrier, &mut writer)).await.ok();
                    return Err(error);
                }
            }
            () = timer.by(deadline) => {
                let now = Instant::now();
                input.check_progress(now)?;
                protocol.wake(now, out)?;
            }
        }
    }
}

#[derive(Default)]
struct Input {
    octets: BytesMut,
    /// Set while `octets` holds part of a frame.
    complete_by: Option<Instant>,
}

impl Input {
    fn check_open(&self, read: io::Result<usize>) -> Result<()> {
        let cause = match read {
            Ok(1..) => return Ok(()),
            // TLS reports a close without its alert as an error. To us it is the same close.
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
                return Err(error).context("the connection failed");
            }
            _ if self.octets.is_empty() => CLOSED,
            _ => "the peer closed the connection with a frame half sent",
        };
        Err(io::Error::new(io::ErrorKind::UnexpectedEof, cause).into())
    }

    fn deliver(&mut self, protocol: &mut impl StreamProtocol, out: &mut Output) -> Result<()> {
        let now = Instant::now();
        while let Some(length) = protocol.frame_length(&self.octets)?
            && let Some(frame) = self.octets.get(..length)
        {
            protocol.receive(frame, now, out)?;
            self.octets.advance(length);
            self.complete_by = None;
        }
        if !self.octets.is_empty() {
            self.complete_by.get_or_insert(now + HALF_SENT);
        }
        Ok(())
    }

    fn check_progress(&self, now: Instant) -> Result<()> {
        ensure!(
            self.complete_by.is_none_or(|by| now < by),
            "a frame has been half sent for {HALF_SENT:?}: the peer has stalled, or counts \
             lengths in another way"
        );
        Ok(())
    }
}

#[derive(Default)]
struct Unwritten {
    octets: BytesMut,
    /// Whether anything is yet to be written or flushed.
    is_due: bool,
}

impl Unwritten {
    /// Takes as many frames as one write may carry. On SCTP that is one: a write is a message.
    fn gather(&mut self, out: &mut Output, carrier: Carrier) {
        let enough = if carrier == Carrier::Sctp { 1 } else { CHUNK };
        while self.octets.len() < enough
            && let Some(frame) = out.frames.pop_front()
        {
            self.octets.extend_from_slice(&frame);
            self.is_due = true;
        }
    }

    /// Writes every frame that is left, for as long as the peer takes them.
    async fn drain(
        &mut self,
        out: &mut Output,
        carrier: Carrier,
        writer: &mut (impl AsyncWrite + Unpin),
    ) {
        self.gather(out, carrier);
        while self.is_due && self.write(writer).await.is_ok() {
            self.gather(out, carrier);
        }
    }

    /// Cancel-safe.
    async fn write(&mut self, writer: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        writer.write_all_buf(&mut self.octets).await?;
        writer.flush().await?;
        self.is_due = false;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use sipinx_codec::q931::CallReferenceLength;
    use sipinx_codec::tunnel::Envelope;
    use sipinx_config::KeepAlive;
    use tokio::io::DuplexStream;
    use tokio::sync::mpsc;
    use tokio::task::JoinHandle;
    use tokio::time::sleep;

    use super::*;
    use crate::link::port::{Notice, RunId, SEND_QUEUE};
    use crate::link::tpkt::Tpkt;

    const PACKET: [u8; 9] = [3, 0, 0, 9, 8, 2, 0, 1, 0x4d];

    /// The peer's end, the gateway's end, and why the session ended.
    fn start() -> (DuplexStream, mpsc::Receiver<(RunId, Notice)>, JoinHandle<String>) {
        let ((ours, theirs), (notifier, notices)) = (tokio::io::duplex(4096), mpsc::channel(16));
        let peer = ([127, 0, 0, 1], 4029).into();
        let connection = Connection { stream: Box::new(ours), peer, carrier: Carrier::Tcp };
        let mut link = Tpkt::new(Envelope::Tpkt, CallReferenceLength::Two, KeepAlive::Off);
        let mut port = Port::new(RunId(1), notifier);
        let end = async move { run(connection, &mut link, &mut port).await.to_string() };
        (theirs, notices, tokio::spawn(end))
    }

    #[tokio::test(start_paused = true)]
    async fn a_frame_may_trickle_in_but_not_for_ever() {
        let (mut peer, mut notices, end) = start();
        for octet in PACKET.repeat(2) {
            peer.write_all(&[octet]).await.unwrap();
            sleep(Duration::from_secs(1)).await;
        }
        let up = notices.try_recv();
        assert!(matches!(up, Ok((_, Notice::Up { .. }))));
        for _ in 0..2 {
            assert!(
                matches!(notices.try_recv(), Ok((_, Notice::Message(it))) if it == PACKET[4..])
            );
        }

        let began = Instant::now();
        peer.write_all(&PACKET[..6]).await.unwrap();
        assert!(end.await.unwrap().contains("half sent"));
        assert_eq!(began.elapsed(), HALF_SENT);
    }

    #[tokio::test(start_paused = true)]
    async fn a_peer_that_reads_nothing_costs_a_bounded_queue_and_then_its_link() {
        let (_peer, mut notices, end) = start();
        let Some((_, Notice::Up { queue, .. })) = notices.recv().await else { panic!("not up") };
        let mut taken = 0;
        while queue.offer(crate::link::port::Outgoing::Message(PACKET[4..].to_vec())) {
            taken += 1;
            tokio::task::yield_now().await;
        }
        assert!((SEND_QUEUE..2 * SEND_QUEUE).contains(&taken), "{taken}");
        drop(queue);
        assert!(end.await.unwrap().contains("not taking them"));
    }
}
