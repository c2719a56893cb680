//! What goes into a [`crate::Node`], and what comes out.

use crate::{Change, LinkName, PisnNumber, Transaction, sip};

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

/// All that a node has produced since it was last asked.
#[derive(Debug, Default)]
pub struct Output {
    pub changes: Vec<Change>,
    /// To be released, in order, only after `changes` and all earlier ones are durable.
    pub effects: Vec<Effect>,
}
