//! Simulated equipment on real sockets, for the demo, the examples and the tests.
//!
//! Its parts block, so that a scenario reads from top to bottom. The phone shares no code with
//! the gateway's SIP stack.

mod calls;
mod exchange;
mod media_gateway;
mod pbx;
mod phone;
mod sip_text;

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::time::Duration;

pub use self::calls::CallEvent;
pub use self::exchange::{Behaviour, Reaction, accept, react};
pub use self::media_gateway::MediaGateway;
pub use self::pbx::{Framing, Invoked, Pbx, read_message};
pub use self::phone::{Phone, Request};
pub use self::sip_text::{SipText, digest_authorization};

/// How long the equipment waits for what it expects: more than any service timer.
pub const PATIENCE: Duration = Duration::from_secs(40);

/// The first of `ports` that TCP and UDP both have free on loopback. With 0, the system chooses.
pub fn free_address(ports: impl IntoIterator<Item = u16>) -> io::Result<SocketAddr> {
    let free = |port: u16| {
        let address = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok()?.local_addr().ok()?;
        UdpSocket::bind(address).ok().map(|_| address)
    };
    ports.into_iter().find_map(free).ok_or_else(|| io::Error::other("loopback has no free port"))
}
