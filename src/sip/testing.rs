//! Messages and flows for the stack's own tests.

#[path = "../../codec/src/sip/tests/messages.rs"]
mod messages;

pub use messages::{read_request, read_response, request, text};

use super::{Flow, Parsed, Request, Response, Transport, parse};

pub fn flow(transport: Transport, remote: &str) -> Flow {
    Flow { transport, local: "192.0.2.1:5060".parse().unwrap(), remote: remote.parse().unwrap() }
}
