//! What the services see of QSIG: an operation to invoke, its outcome, and one to perform.

use std::time::Duration;

use sipinx_codec::{Argument, ErrorCode, InvokeId, Problem, Response};

use crate::{LinkName, PisnNumber, mailbox, mobility};

/// A call-independent signalling connection. Never reused, unlike its call reference.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ConnectionId(pub(super) u64);

/// An operation for another role to perform, on this node or another.
#[derive(Debug)]
pub(crate) struct Request {
    pub argument: Argument,
    /// The service timer, which starts when the invoke is sent. None for an operation that has no
    /// result: that ends as [`Outcome::Sent`] once the far end has accepted the connection.
    pub timer: Option<Duration>,
    pub pending: Pending,
}

/// Which service gets the outcome, and its own note of what it was doing.
#[derive(Debug)]
pub(crate) enum Pending {
    Mobility(mobility::Pending),
    Mailbox(mailbox::Pending),
}

/// The end of a [`Request`]. Each has exactly one, and never inside the call that made it.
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

/// An operation that we are asked to perform. Give it to [`super::answer`], now or later.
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
