//! A simulated media gateway, which puts a [`Pbx`](super::Pbx) at the far end of a `sip` link.
//!
//! It tunnels with sipinx's own code, so it proves nothing about the tunnel. Its media is an echo.

use std::io::{self, BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::thread;

use anyhow::Result;
use sipinx_codec::q931::{Message, MessageType};
use sipinx_codec::sdp::Description;
use sipinx_config::Config;
use sipinx_mappings::calls::{self, Media};
use sipinx_mappings::{Event, LinkName};
use tokio::net::UdpSocket;
use tokio::sync::{mpsc, oneshot};

use super::calls::is_speech_setup;
use super::{Framing, react, read_message, sip_text};
use crate::input::Input;
use crate::link::Links;
use crate::trace::Tap;

/// Dropping it closes its sockets.
pub struct MediaGateway {
    _stop: oneshot::Sender<()>,
}

impl MediaGateway {
    /// Takes a `sip` link at `address`. While that is up, it has a `tpkt` link to the PBX.
    pub fn start(address: SocketAddr, pbx: SocketAddr) -> Result<Self> {
        let ((stop, stopped), (report, started)) = (oneshot::channel(), std::sync::mpsc::channel());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        thread::spawn(move || {
            runtime.block_on(async {
                let relay = match Relay::bind(address, pbx).await {
                    Ok(relay) => relay,
                    Err(error) => return drop(report.send(Err(error))),
                };
                report.send(Ok(())).ok();
                tokio::select! {
                    () = relay.run() => {}
                    _ = stopped => {}
                }
            });
        });
        started.recv()?.map(|()| Self { _stop: stop })
    }
}

struct Relay {
    tunnel: Links,
    name: LinkName,
    rtp: UdpSocket,
    description: Description,
    pbx: SocketAddr,
    to_pbx: Option<TcpStream>,
}

impl Relay {
    async fn bind(address: SocketAddr, pbx: SocketAddr) -> Result<Self> {
        let config = format!(
            "[node]\nnumber = '1'\ndata_dir = 'unused'\nhosting_pool = '10-19'\n\
             [sip]\ndomain = 'pbx.test'\nlisten = ['udp://127.0.0.1:1']\n\
             [[link]]\nname = 'tunnel'\ntransport = 'sip'\nlisten = '{address}'\n\
             allow = ['0.0.0.0/0', '::/0']\nroutes = ['7']\n"
        );
        let tunnel = Links::start(&Config::parse(&config, "pbx.toml")?, Tap::default()).await?;
        let rtp = UdpSocket::bind((address.ip(), 0)).await?;
        let description = Description::parse(sip_text::sdp(rtp.local_addr()?).as_bytes())?;
        Ok(Self { tunnel, name: LinkName::new("tunnel"), rtp, description, pbx, to_pbx: None })
    }

    async fn run(mut self) {
        let ((sender, mut from_pbx), mut packet) = (mpsc::unbounded_channel(), [0; 1500]);
        loop {
            tokio::select! {
                input = self.tunnel.next_input() => self.on_input(input, &sender),
                Some(message) = from_pbx.recv() => self.on_pbx(message),
                Ok((length, source)) = self.rtp.recv_from(&mut packet) => {
                    // Version 2 (RFC 3550, 5.1).
                    if let Some(rtp @ [0x80..=0xBF, ..]) = packet.get(..length) {
                        self.rtp.try_send_to(rtp, source).ok();
                    }
                }
            }
        }
    }

    fn on_input(&mut self, input: Input, from_pbx: &mpsc::UnboundedSender<Vec<u8>>) {
        match input {
            Input::Node(Event::LinkUp(_)) => self.to_pbx = connect(self.pbx, from_pbx.clone()).ok(),
            Input::Node(Event::LinkDown(_)) => {
                self.to_pbx.take().map(|link| link.shutdown(Shutdown::Both));
            }
            Input::Node(Event::Qsig { message, .. }) => self.tell_pbx(&message),
            Input::Call(calls::Event::Media { reference, media: Media::Offer(_), .. }) => {
                let answer = Media::Answer(self.description.clone());
                self.tunnel.send_media(&self.name, reference, answer);
            }
            _ => {}
        }
    }

    fn on_pbx(&mut self, octets: Vec<u8>) {
        let Ok(message) = Message::decode(&octets) else { return };
        // No dialog could carry it.
        if message.call_reference.is_global() {
            let replies = react(&message, super::accept).replies;
            return replies.iter().for_each(|reply| self.tell_pbx(&reply.encode()));
        }
        // The link discards this for a signalling connection.
        if is_speech_setup(&message) || message.message_type == MessageType::Connect {
            let offer = Media::Offer(self.description.clone());
            self.tunnel.send_media(&self.name, message.call_reference, offer);
        }
        self.tunnel.send(&self.name, octets);
    }

    fn tell_pbx(&mut self, message: &[u8]) {
        if let Some((link, packet)) = self.to_pbx.as_mut().zip(Framing::Tpkt.encode(message).ok()) {
            link.write_all(&packet).ok();
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.to_pbx.take().map(|link| link.shutdown(Shutdown::Both));
    }
}

fn connect(pbx: SocketAddr, messages: mpsc::UnboundedSender<Vec<u8>>) -> io::Result<TcpStream> {
    let link = TcpStream::connect(pbx)?;
    link.set_nodelay(true)?;
    let mut reader = BufReader::new(link.try_clone()?);
    thread::spawn(move || {
        let read = std::iter::from_fn(|| read_message(Framing::Tpkt, &mut reader).ok());
        read.into_iter().try_for_each(|message| messages.send(message))
    });
    Ok(link)
}
