//! What the services see of QSIG: an operation to invoke, its outcome, and one to perform.

use std::time::Duration;

use sipinx_codec::{ErrorCode, InvokeId, Operation, Problem, Response};

use crate::{LinkName, PisnNumber};

/// A call-independent signalling connection. Never reused, unlike its call reference.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ConnectionId(pub(super) u64);

/// The users of this layer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Service {
    Mobility,
    Messages,
}

impl Service {
    /// The one that performs `operation`.
    pub fn of(operation: Operation) -> Self {
        use Operation::*;
        match operation {
            McmNewMsg | McmNoNewMsg | McmUpdateReq | McmUpdate | McmService | McmInterrogate
            | McMailboxFull | MidMailboxAuth | MidMailboxId => Self::Messages,
            _ => Self::Mobility,
        }
    }
}

/// The end of an operation that we invoked. Each has exactly one.
#[derive(Debug)]
pub(crate) struct Ended {
    pub outcome: Outcome,
    /// The connection, if it is still open. We clear our own once nothing is outstanding on it.
    pub connection: Option<ConnectionId>,
    /// None when both roles are here, or no link took it.
    pub link: Option<LinkName>,
}

#[derive(Debug, Clone)]
pub(crate) enum Outcome {
    /// None when the result came without its value, as some exchanges send a dummy one.
    Result(Option<Response>),
    Error(ErrorCode),
    Rejected(Problem),
    /// An operation without a result has been sent.
    Sent,
    /// The service timer expired. The far end may have performed the operation.
    TimedOut,
    /// The link was lost with the operation in flight. The far end may have performed it.
    LinkLost,
    /// The connection was cleared with no answer, perhaps with this Q.850 cause value.
    Cleared(Option<u8>),
    /// Nothing left this node.
    Unsent(Unsent),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Unsent {
    NoRoute,
    LinkDown,
    /// The window and the queue are full. Retrying after this long spreads the load.
    Overloaded {
        retry_after: Duration,
    },
    /// The argument is invalid or too large for a Facility element.
    Unencodable,
}

/// An operation that we are asked to perform. Give it to [`super::Sap::answer`], now or later.
#[derive(Debug, Clone)]
pub(crate) struct Invocation {
    pub connection: ConnectionId,
    /// None when the invoker is on this node.
    pub link: Option<LinkName>,
    /// Whether this node set up the connection.
    pub ours: bool,
    /// The numbers of the connection's SETUP.
    pub called: Option<PisnNumber>,
    pub calling: Option<PisnNumber>,
    pub(super) id: InvokeId,
}

impl Outcome {
    /// Its name in logs and metrics.
    pub(super) fn label(&self) -> &'static str {
        match self {
            Self::Result(_) => "result",
            Self::Error(error) => error.name(),
            Self::Rejected(_) => "reject",
            Self::Sent => "sent",
            Self::TimedOut => "timeout",
            Self::LinkLost => "link-lost",
            Self::Cleared(_) => "cleared",
            Self::Unsent(Unsent::NoRoute) => "no-route",
            Self::Unsent(Unsent::LinkDown) => "link-down",
            Self::Unsent(Unsent::Overloaded { .. }) => "overload",
            Self::Unsent(Unsent::Unencodable) => "unencodable",
        }
    }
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
