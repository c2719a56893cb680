//! The transaction layer (RFC 3261 section 17, with the corrections of RFC 6026).
//!
//! It has no sockets and reads no clock: it is told the time, and writes to a [`Wire`].

mod client;
mod server;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use client::ClientId;
pub(super) use client::Clients;
pub use server::ServerId;
pub(super) use server::Servers;

use super::{Flow, Incoming, Request, Response};

/// The round trip that is assumed, and the first wait before sending again.
const T1: Duration = Duration::from_millis(500);
/// The longest wait before sending again, for all but an INVITE.
const T2: Duration = Duration::from_secs(4);
/// 64 times T1: timers B, D, F, H, J, L and M.
const T1_X_64: Duration = Duration::from_secs(32);
/// How long a final answer may be in coming once work has begun, as timer C has it for a proxy.
const TIMER_C: Duration = Duration::from_secs(180);
/// The most transactions of each side that may be under way.
const MAX_OPEN: usize = 100_000;

/// Where transactions send their messages.
pub(super) trait Wire {
    fn send(&mut self, flow: &Flow, octets: &[u8]);
}

/// What a stack tells its user.
#[derive(Debug)]
pub enum Event {
    /// A new request: never a retransmission of one that has a transaction, an ACK or a CANCEL.
    Request(Incoming),
    /// A request that was malformed, or that there was no room for, has had this answer. Only
    /// after [`Stack::reporting_refusals`](crate::sip::Stack::reporting_refusals).
    Refused(Box<(Incoming, Response)>),
    /// An answer, provisional or final, to a request of ours.
    Response { id: ClientId, response: Response, flow: Flow },
    /// A request of ours will have no final answer.
    Failed { id: ClientId, failure: Failure },
    /// The caller gave up this INVITE. It has been answered 487.
    Cancelled(ServerId),
    /// Our 2xx to this INVITE has had its ACK.
    Acknowledged(ServerId, Box<Request>),
    /// Our 2xx to this INVITE was never acknowledged. Or a reliable provisional response was not,
    /// and the INVITE is still to be refused.
    Unacknowledged(ServerId),
    /// A connection has ended.
    Closed(Flow),
}

/// Why a request has no answer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("no answer came")]
    Timeout,
    #[error("{0}")]
    Transport(String),
    #[error("no address is known for {0}")]
    Unresolved(String),
    #[error("too many requests are under way")]
    Overload,
}
