//! What goes into a [`crate::Node`], and what comes out.

use std::time::Duration;

use sipinx_codec::Operation;

use crate::{Change, LinkName, PisnNumber, sip};

/// Something that happened outside.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "it is served at once, and never queued")]
pub enum Event {
    LinkUp(LinkName),
    /// Every signalling connection on the link is gone.
    LinkDown(LinkName),
    /// One whole Q.931 message.
    Qsig {
        link: LinkName,
        message: Vec<u8>,
    },
    /// An admitted SIP request, or the fate of one that we sent.
    Sip(sip::Event),
}

/// Something for the program to do, once the changes that came with it are on disk.
#[derive(Debug)]
pub enum Effect {
    /// Send one Q.931 message.
    Qsig { link: LinkName, message: Vec<u8> },
    /// Answer a SIP request, or send one.
    Sip(sip::Effect),
    /// Something failed for this number, and an operator may want to know why.
    Failure { number: PisnNumber, cause: String },
    /// An operation has ended.
    Transaction(Transaction),
}

/// The end of one QSIG operation, for the metrics.
#[derive(Debug, Clone)]
pub struct Transaction {
    /// None when both roles are on this node, or no link could take it.
    pub link: Option<LinkName>,
    pub operation: Operation,
    /// Whether this node invoked it, rather than performed it.
    pub invoked_here: bool,
    /// `result`, an error's name in the standard, `reject`, `timeout`, `cleared`, `link-lost`,
    /// `no-route`, `link-down`, `overload`, `unencodable` or `sent`.
    pub outcome: &'static str,
    pub took: Duration,
}

impl Transaction {
    pub fn succeeded(&self) -> bool {
        matches!(self.outcome, "result" | "sent")
    }
}

/// All that a node has produced since it was last asked.
#[derive(Debug, Default)]
pub struct Output {
    pub changes: Vec<Change>,
    /// To be released, in order, only after `changes` and all earlier ones are durable.
    pub effects: Vec<Effect>,
}
