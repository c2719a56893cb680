//! A media gateway for calls: a PBX's D channel on one side, and ECMA-355 with RTP on the other.
//!
//! It has one speech path, on which the PBX's party is a tone.

use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use super::{Lapd, Shared, Sip, TURN, Tunnel};
use crate::support::{Tone, free_address};

const PACKET: Duration = Duration::from_millis(20);
const SAMPLES: usize = 160;
const RTP_HEADER: usize = 12;
const PCMA: u8 = 8;

pub struct MediaGateway {
    /// Where the PBX sends its frames, as the user side.
    pub d_channel: SocketAddr,
    pub tunnel: SocketAddr,
    heard: Arc<Mutex<Vec<bool>>>,
    shared: Arc<Shared>,
}

impl MediaGateway {
    pub const TONE: Tone = Tone(1000);

    pub fn between(pbx: SocketAddr, sipinx: SocketAddr) -> Self {
        let [line, link, speech] = [(); 3].map(|()| UdpSocket::bind(free_address()).unwrap());
        [&line, &link, &speech].iter().for_each(|socket| socket.set_nonblocking(true).unwrap());
        let [d_channel, tunnel, port] = [&line, &link, &speech].map(|it| it.local_addr().unwrap());
        let gateway = Self { d_channel, tunnel, heard: Arc::default(), shared: Arc::default() };
        let (heard, shared) = (gateway.heard.clone(), gateway.shared.clone());
        thread::spawn(move || {
            let (mut lapd, mut sip) = (Lapd::default(), Sip::with_speech_at(port));
            let (mut due, mut sequence) = (Instant::now(), 0);
            while !shared.stopped.load(Ordering::Relaxed) {
                let (mut to_pbx, mut to_sipinx) = (Vec::new(), Vec::new());
                for frame in datagrams(&line) {
                    let message = lapd.receive(&frame, &mut to_pbx);
                    to_sipinx.extend(message.and_then(|message| sip.frame(&message)));
                }
                for frame in datagrams(&link) {
                    let message = sip.receive(&frame, &mut to_sipinx);
                    to_pbx.extend(message.and_then(|message| lapd.frame(&message)));
                    shared.frames.lock().unwrap().push(frame);
                }
                to_pbx.iter().for_each(|frame| _ = line.send_to(frame, pbx));
                to_sipinx.iter().for_each(|frame| _ = link.send_to(frame, sipinx));

                for packet in datagrams(&speech).filter(|packet| packet[1] & 0x7f == PCMA) {
                    let signs = packet[RTP_HEADER..].iter().map(|sample| sample & 0x80 != 0);
                    heard.lock().unwrap().extend(signs);
                }
                while due <= Instant::now() {
                    sip.listener.inspect(|listener| _ = speech.send_to(&rtp(sequence), listener));
                    (due, sequence) = (due + PACKET, sequence + 1);
                }
                thread::sleep(TURN);
            }
        });
        gateway
    }

    #[track_caller]
    pub fn hears(&self, tone: Tone) {
        tone.wait_in(|| self.heard.lock().unwrap().clone());
    }

    /// Every SIP message from sipinx so far.
    pub fn frames(&self) -> Vec<Vec<u8>> {
        self.shared.frames.lock().unwrap().clone()
    }
}

impl Drop for MediaGateway {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::Relaxed);
    }
}

fn datagrams(socket: &UdpSocket) -> impl Iterator<Item = Vec<u8>> {
    let mut buffer = [0; 4096];
    std::iter::from_fn(move || socket.recv(&mut buffer).ok().map(|length| buffer[..length].into()))
}

/// One packet of the tone, in A-law (RFC 3550, 5.1).
fn rtp(sequence: u16) -> Vec<u8> {
    let time = u32::try_from(usize::from(sequence) * SAMPLES).unwrap();
    let samples = MediaGateway::TONE.signs().take(SAMPLES).map(|up| if up { 0xb5 } else { 0x35 });
    let header = [&[0x80, PCMA][..], &sequence.to_be_bytes(), &time.to_be_bytes(), b"gate"];
    header.concat().into_iter().chain(samples).collect()
}
