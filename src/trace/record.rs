//! One message that crossed the gateway, and how it is described.

use std::net::SocketAddr;

use chrono::{DateTime, Utc};
use serde::Serialize;
use sipinx_codec::explain::explain;
use sipinx_codec::q931::{Bearer, Cause, Message};
use sipinx_mappings::LinkName;

use super::{mask, sip};

/// Which way a message went.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Received,
    Sent,
}

/// What carried a message.
#[derive(Debug, Clone)]
pub enum Path {
    Sip { transport: &'static str, local: SocketAddr, remote: SocketAddr },
    Qsig { link: LinkName },
}

/// A message as it travelled. It has no `Debug`, for it may hold a secret.
#[derive(Clone)]
pub struct Record {
    pub at: DateTime<Utc>,
    pub direction: Direction,
    pub path: Path,
    pub octets: Box<[u8]>,
}

/// A message in words: one rung of a ladder.
#[derive(Debug, Clone, Serialize)]
pub struct Step {
    pub at: DateTime<Utc>,
    /// `sip` or `qsig`.
    pub protocol: &'static str,
    pub direction: Direction,
    /// An address, or a link's name.
    pub peer: String,
    /// Such as `REGISTER 2001`, `200 OK` or `SETUP pumRegistr 2001`.
    pub summary: String,
    /// Why it refuses or clears, in words, unless that is a challenge or normal clearing.
    pub cause: Option<String>,
    /// The whole SIP message, or the QSIG message explained.
    pub detail: String,
}

impl Record {
    /// A message that is crossing now.
    pub fn new(direction: Direction, path: Path, octets: &[u8]) -> Self {
        Self { at: Utc::now(), direction, path, octets: octets.into() }
    }

    /// A copy without its PINs, passwords and digests.
    pub fn masked(&self) -> Self {
        let mut copy = self.clone();
        match self.path {
            Path::Sip { .. } => mask::sip(&mut copy.octets),
            Path::Qsig { .. } => mask::qsig(&mut copy.octets),
        }
        copy
    }

    /// Describes the message as it stands, so mask it first.
    pub fn step(&self) -> Step {
        let (protocol, peer, summary, cause, detail) = match &self.path {
            Path::Sip { remote, .. } => {
                let text = sip::printable(&self.octets);
                ("sip", remote.to_string(), sip::summary(&text), sip::cause(&text), text)
            }
            Path::Qsig { link } => {
                let explanation = explain(&self.octets);
                let tree = explanation.to_string();
                let fields = tree.lines().skip(1).map(str::to_owned);
                let errors = explanation.errors.iter().map(ToString::to_string);
                let octets = format!("octets: {}", hex::encode(&self.octets));
                let detail = fields.chain(errors).chain([octets]).map(|line| line + "\n").collect();
                let message = Message::decode(&self.octets).ok();
                let summary =
                    explanation.summary + &message.as_ref().and_then(callee).unwrap_or_default();
                let cause = message.and_then(|it| it.cause()).and_then(unusual);
                ("qsig", link.to_string(), summary, cause, detail)
            }
        };
        Step { at: self.at, protocol, direction: self.direction, peer, summary, cause, detail }
    }
}

/// Whom a call's SETUP is for. A signalling connection names its user in its operation.
fn callee(setup: &Message) -> Option<String> {
    setup.bearer().filter(|bearer| *bearer != Bearer::Signalling)?;
    Some(format!(" to {:.32}", setup.called_number()?.digits.escape_default().to_string()))
}

/// The name of a cause that tells of a failure.
pub(super) fn unusual(cause: Cause) -> Option<String> {
    let usual = [Cause::NormalClearing, Cause::NormalUnspecified, Cause::ResponseToStatusEnquiry];
    (!usual.contains(&cause)).then(|| cause.name().into())
}
