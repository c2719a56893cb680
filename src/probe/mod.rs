//! One operation on one signalling connection (ECMA-165 7.3), with no gateway behind it.

mod dialects;
mod discovery;
mod outcome;
mod question;

use std::time::Duration;

use anyhow::{Result, bail};
pub use dialects::survey;
pub use discovery::discover;
pub use outcome::Outcome;
pub use question::Question;
use sipinx_codec::q931::{CallReference, Cause, Element, Message, MessageType};
use sipinx_codec::{Apdu, Argument, Dialect, InvokeId};
use sipinx_config::Config;
use sipinx_mappings::{Event, LinkName};
use tokio::time::{Instant, timeout_at};

use crate::link::{CISCO_ORDER, Links};
use crate::trace::{Direction, Path, Record, Tap};

const INVOKE_ID: InvokeId = InvokeId(1);
/// How long a RELEASE waits for its RELEASE COMPLETE.
const T308: Duration = Duration::from_secs(4);
/// Time for a link to write our last message before it is closed.
const LINGER: Duration = Duration::from_millis(200);

/// One link, and a watcher of every message on it.
pub struct Probe<W> {
    links: Links,
    link: LinkName,
    up: bool,
    /// Whether the peer of a `sip` link has answered in Cisco's order, against the link's `tunnel`.
    is_cisco: bool,
    calling: String,
    patience: Duration,
    last_reference: u16,
    watcher: W,
}

impl<W: FnMut(Record)> Probe<W> {
    /// Opens `link` alone. `patience` is for the link to come up, and for each answer.
    pub async fn open(
        mut config: Config,
        link: LinkName,
        patience: Duration,
        watcher: W,
    ) -> Result<Self> {
        config.links.retain(|other| other.name == link);
        let links = Links::start(&config, Tap::default()).await?;
        let calling = config.node.number.to_string();
        Ok(Self {
            links,
            link,
            up: false,
            is_cisco: false,
            calling,
            patience,
            last_reference: 0,
            watcher,
        })
    }

    /// Opens a connection to `called` with the invoke, waits for the answer, and clears.
    pub async fn ask(
        &mut self,
        dialect: &Dialect,
        called: &str,
        argument: &Argument,
    ) -> Result<Outcome> {
        self.last_reference = self.last_reference % 0x7F + 1;
        let length = dialect.call_reference_length;
        let reference = CallReference { length, ..CallReference::new(self.last_reference) };
        let setup = Message::signalling_setup(reference)
            .with(dialect.facility([Apdu::invoke(INVOKE_ID, argument.clone())])?)
            .with(dialect.calling_number(&self.calling)?)
            .with(dialect.called_number(called)?);
        self.wait_for_link().await?;
        self.send(&setup);

        let deadline = Instant::now() + self.patience;
        let is_answered = argument.operation().is_answered();
        let outcome = loop {
            let Some(message) = self.receive(reference, deadline).await else {
                break if self.up { Outcome::Silence } else { Outcome::LinkLost };
            };
            let answer = answer_in(&message);
            match message.message_type {
                MessageType::Release | MessageType::ReleaseComplete => {
                    let unanswered = match message.cause() {
                        Some(Cause::NormalClearing) if !is_answered => Outcome::Delivered,
                        cause => Outcome::Cleared(cause),
                    };
                    return Ok(answer.unwrap_or(unanswered));
                }
                MessageType::Disconnect => {
                    break answer.unwrap_or(Outcome::Cleared(message.cause()));
                }
                MessageType::Connect if !is_answered => break answer.unwrap_or(Outcome::Delivered),
                _ => {}
            }
            if let Some(answer) = answer {
                break answer;
            }
        };
        self.release(reference).await;
        Ok(outcome)
    }

    pub async fn close(self) {
        tokio::time::sleep(LINGER).await;
    }

    async fn wait_for_link(&mut self) -> Result<()> {
        let deadline = Instant::now() + self.patience;
        while !self.up {
            let Ok(event) = timeout_at(deadline, self.links.next()).await else {
                let cause = self.links.status().pop().and_then(|status| status.last_error);
                bail!(
                    "link {} did not come up: {}",
                    self.link,
                    cause.as_deref().unwrap_or("no peer")
                );
            };
            self.take(event, None);
        }
        Ok(())
    }

    async fn release(&mut self, reference: CallReference) {
        if self.up {
            let release = Message::new(reference, MessageType::Release);
            self.send(&release.with(Element::cause(Cause::NormalClearing)));
        }
        let deadline = Instant::now() + T308.min(self.patience);
        while let Some(message) = self.receive(reference, deadline).await
            && !matches!(message.message_type, MessageType::Release | MessageType::ReleaseComplete)
        {
        }
    }

    /// The next message on our connection, unless time runs out or the link is lost.
    async fn receive(&mut self, ours: CallReference, deadline: Instant) -> Option<Message> {
        while self.up {
            let event = timeout_at(deadline, self.links.next()).await.ok()?;
            if let Some(message) = self.take(event, Some(ours)) {
                return Some(message);
            }
        }
        None
    }

    /// Shows a message, acknowledges it if it needs that, and passes it on if it is ours.
    fn take(&mut self, event: Event, ours: Option<CallReference>) -> Option<Message> {
        let mut errors = self.links.status().into_iter().filter_map(|status| status.last_error);
        self.is_cisco |= errors.any(|error| error == CISCO_ORDER);
        let Event::Qsig { link, message } = event else {
            self.up = matches!(event, Event::LinkUp(_));
            return None;
        };
        (self.watcher)(Record::new(Direction::Received, Path::Qsig { link }, &message));
        let message = Message::decode(&message).ok()?;
        let reference = message.call_reference.reply();
        let is_ours =
            ours.is_some_and(|it| (it.value, it.sender) == (reference.value, reference.sender));
        let reply = |message_type| Message::new(reference, message_type);
        match message.message_type {
            MessageType::Connect if is_ours => self.send(&reply(MessageType::ConnectAcknowledge)),
            MessageType::Release => self.send(&reply(MessageType::ReleaseComplete)),
            // Nothing can be stored now, so the peer should come back later.
            MessageType::Setup => self.send(
                &reply(MessageType::ReleaseComplete).with(Element::cause(Cause::TemporaryFailure)),
            ),
            MessageType::Restart => {
                let elements = message.elements.clone();
                self.send(&Message { elements, ..reply(MessageType::RestartAcknowledge) });
            }
            _ => {}
        }
        is_ours.then_some(message)
    }

    fn send(&mut self, message: &Message) {
        let (octets, path) = (message.encode(), Path::Qsig { link: self.link.clone() });
        (self.watcher)(Record::new(Direction::Sent, path, &octets));
        self.links.send(&self.link, octets);
    }
}

fn answer_in(message: &Message) -> Option<Outcome> {
    message.facilities().flatten().find_map(|facility| {
        let readable = facility.apdus.iter().find_map(|apdu| match apdu {
            _ if apdu.id().is_some_and(|id| id != INVOKE_ID) => None,
            Apdu::Invoke(_) => None,
            Apdu::ReturnResult(_) => Some(Outcome::Result),
            Apdu::ReturnError(error) => Some(Outcome::Error(error.error)),
            Apdu::Reject(reject) => Some(Outcome::Reject(reject.problem)),
        });
        let mut unreadable = facility.unreadable.iter().filter(|apdu| {
            apdu.id == Some(INVOKE_ID) && apdu.kind != Some(sipinx_codec::ApduKind::Invoke)
        });
        readable
            .or_else(|| unreadable.next().map(|apdu| Outcome::Unreadable(apdu.error.cause.clone())))
    })
}
