//! The links to other exchanges: whole Q.931 messages in and out, whatever carries them.
//!
//! Each transport (`tpkt`, `iua`, `lapd`, `sip`) is a state machine that fills an `Output`, run by a
//! task that meets [`Links`] at a `Port`. Segmentation and tracing are done once, in `slot`.

mod back_off;
mod iua;
mod lapd;
mod port;
mod protocol;
mod reference;
mod security;
mod sip;
mod slot;
mod stream;
mod tpkt;
mod watchdog;

use std::collections::VecDeque;
use std::net::SocketAddr;

use anyhow::{Context, Result};
use futures_util::future::BoxFuture;
use sipinx_codec::q931::CallReference;
use sipinx_codec::tunnel::Envelope;
use sipinx_config::{Config, HostPort, LinkConfig, LinkTransport};
use sipinx_mappings::{Event, LinkName, calls};
use tokio::sync::{mpsc, watch};
use tracing::{Instrument, info_span};

use crate::input::Input;
use crate::trace::Tap;
use port::{Notice, Outgoing, Port, RunId};
use security::Security;
pub use sip::{CISCO_ORDER, tunnels_signalling};
pub use slot::LinkStatus;
use slot::Slot;

/// The most that all links together may have received before the gateway reads it.
const RECEIVE_QUEUE: usize = 4096;

/// The life of one link. It ends only by being dropped.
type Task = BoxFuture<'static, ()>;

/// Every configured link. Dropping this closes them.
pub struct Links {
    /// In the order of the configuration.
    slots: Vec<Slot>,
    notices: mpsc::Receiver<(RunId, Notice)>,
    notifier: mpsc::Sender<(RunId, Notice)>,
    /// Links that a reload took down.
    stopped: VecDeque<Event>,
    runs: u64,
    tap: Tap,
}

impl Links {
    /// Fails if a certificate cannot be loaded or an address cannot be bound. A peer that cannot be
    /// reached is no failure: its link keeps trying.
    pub async fn start(config: &Config, tap: Tap) -> Result<Links> {
        // The tasks of an earlier `Links` close their sockets when they are next scheduled.
        tokio::task::yield_now().await;
        let (notifier, notices) = mpsc::channel(RECEIVE_QUEUE);
        let mut links =
            Links { slots: Vec::new(), notices, notifier, stopped: VecDeque::new(), runs: 0, tap };
        links.reload(config).await?;
        Ok(links)
    }

    /// The next `LinkUp`, `LinkDown` or `Qsig`. Cancel-safe.
    pub async fn next(&mut self) -> Event {
        loop {
            if let Input::Node(event) = self.next_input().await {
                return event;
            }
        }
    }

    /// The same, or the media of a call. Cancel-safe.
    pub async fn next_input(&mut self) -> Input {
        if let Some(event) = self.stopped.pop_front() {
            return Input::Node(event);
        }
        while let Some((run, notice)) = self.notices.recv().await {
            let is_sender = |slot: &&mut Slot| slot.run.as_ref().is_some_and(|(id, _)| *id == run);
            let Some(slot) = self.slots.iter_mut().find(is_sender) else { continue };
            if let Notice::Media(reference, media) = notice {
                let link = slot.config.name.clone();
                return Input::Call(calls::Event::Media { link, reference, media });
            }
            if let Some(event) = slot.take(notice, &self.tap) {
                return Input::Node(event);
            }
        }
        // We hold a sender ourselves, so the queue never closes.
        std::future::pending().await
    }

    /// Queues a message for the connection of the last `LinkUp`. If that has ended, it is dropped.
    pub fn send(&mut self, link: &LinkName, message: Vec<u8>) {
        if let Some(slot) = self.slots.iter_mut().find(|slot| slot.config.name == *link) {
            slot.send(message, &self.tap);
        }
    }

    /// Queues what goes beside a call's messages, in order with them.
    pub fn send_media(&mut self, link: &LinkName, reference: CallReference, media: calls::Media) {
        if let Some(slot) = self.slots.iter_mut().find(|slot| slot.config.name == *link) {
            slot.enqueue(Outgoing::Media(reference, media));
        }
    }

    /// Restarts only the links whose connection is now configured differently; the others use new
    /// certificates from their next connection. A bad file or a taken address changes nothing.
    pub async fn reload(&mut self, config: &Config) -> Result<()> {
        let (domain, mut wanted) = (&config.sip.domain, Vec::new());
        for link in &config.links {
            let security =
                self.dry_run(link, domain).with_context(|| format!("link {}", link.name))?;
            wanted.push((link, security));
        }

        let mut kept = Vec::new();
        for mut slot in std::mem::take(&mut self.slots) {
            let link = config.links.iter().find(|link| link.name == slot.config.name);
            if link.is_some_and(|link| link.tunnel.connects_like(&slot.config.tunnel)) {
                kept.push(slot);
            } else {
                self.stopped.extend(slot.stop("its configuration has changed").await);
            }
        }

        let mut outcome = Ok(());
        for (link, security) in wanted {
            let mut slot = match kept.iter().position(|slot| slot.config.name == link.name) {
                Some(index) => kept.swap_remove(index),
                None => Slot::new(link.clone()),
            };
            slot.config = link.clone();
            slot.security.send_replace(security);
            if let Err(error) = self.ensure_running(&mut slot, domain) {
                slot.go_down(format!("{error:#}"));
                outcome = Err(error.context(format!("link {}", link.name)));
            }
            self.slots.push(slot);
        }
        outcome
    }

    pub fn status(&self) -> Vec<LinkStatus> {
        self.slots.iter().map(|slot| slot.status.clone()).collect()
    }

    /// Does all that could fail in starting `link`, and keeps only its certificates.
    fn dry_run(&self, link: &LinkConfig, domain: &str) -> Result<Security> {
        let security = Security::load(&link.tunnel)?;
        let port = |link: &LinkConfig| link.tunnel.listen.map(|address| address.port());
        if self.slots.iter().all(|slot| port(&slot.config) != port(link)) {
            let port = Port::new(RunId(0), self.notifier.clone());
            drop(open(link, domain, watch::channel(security.clone()).1, port)?);
        }
        Ok(security)
    }

    fn ensure_running(&mut self, slot: &mut Slot, domain: &str) -> Result<()> {
        if slot.run.is_none() {
            self.runs += 1;
            let run = RunId(self.runs);
            let port = Port::new(run, self.notifier.clone());
            let task = open(&slot.config, domain, slot.security.subscribe(), port)?;
            let span = info_span!(parent: None, "link", name = %slot.config.name);
            slot.run = Some((run, tokio::spawn(task.instrument(span))));
        }
        Ok(())
    }
}

/// Reads the link's certificates as starting it would, and binds nothing.
pub fn check_certificates(link: &LinkConfig) -> Result<()> {
    Security::load(&link.tunnel).map(drop)
}

/// Binds the link's sockets. Nothing is sent until the task runs.
fn open(
    link: &LinkConfig,
    domain: &str,
    security: watch::Receiver<Security>,
    port: Port,
) -> Result<Task> {
    let (tunnel, references) = (&link.tunnel, link.dialect.call_reference_length);
    let keep_alive = tunnel.keep_alive;
    let tpkt = move |envelope| tpkt::Tpkt::new(envelope, references, keep_alive);
    match tunnel.transport {
        LinkTransport::Tpkt => stream::open(tunnel, security, tpkt(Envelope::Tpkt), port),
        LinkTransport::Ecma336 if tunnel.listen.is_some() => {
            stream::open_multiplexed(tunnel, security, move || tpkt(Envelope::Qpkt), port)
        }
        LinkTransport::Ecma336 => stream::open(tunnel, security, tpkt(Envelope::Qpkt), port),
        LinkTransport::Iua => stream::open(
            tunnel,
            security,
            iua::Iua::new(tunnel.interface, tunnel.tei, keep_alive),
            port,
        ),
        LinkTransport::Lapd => lapd::open(tunnel, port),
        LinkTransport::Sip => sip::open(tunnel, domain, security, port),
    }
}

/// The first address of `peer` that a socket at `local` can send to.
async fn resolve(peer: &HostPort, local: SocketAddr) -> Result<SocketAddr> {
    tokio::net::lookup_host((peer.host.as_str(), peer.port))
        .await
        .with_context(|| format!("cannot resolve {peer}"))?
        .find(|address| address.is_ipv4() == local.is_ipv4())
        .with_context(|| format!("{peer} has no address of the same IP version as {local}"))
}
