//! Traces of the signalling that crosses the gateway.

use std::net::SocketAddr;

use sipinx_mappings::LinkName;

/// Which way a message went.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Received,
    Sent,
}

/// Where transports report each message. Clones share one trace.
#[derive(Clone, Default)]
pub struct Tap {}

impl Tap {
    /// One SIP message. `transport` is `udp`, `tcp` or `tls`.
    pub fn sip(
        &self,
        _direction: Direction,
        _transport: &'static str,
        _local: SocketAddr,
        _remote: SocketAddr,
        _message: &[u8],
    ) {
    }

    /// One whole Q.931 message.
    pub fn qsig(&self, _direction: Direction, _link: &LinkName, _message: &[u8]) {}
}
