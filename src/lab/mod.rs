//! Simulated equipment on real sockets, for the demo, the examples and the tests.
//!
//! Both parts block, so that a scenario reads from top to bottom. The phone shares no code with
//! the gateway's SIP stack.

mod exchange;
mod pbx;
mod phone;
mod sip_text;

use std::time::Duration;

pub use self::exchange::{Behaviour, Reaction, accept, react, read_message};
pub use self::pbx::{Framing, Invoked, Pbx};
pub use self::phone::{Phone, Request};
pub use self::sip_text::{SipText, digest_authorization};

/// How long the equipment waits for what it expects: more than any service timer.
pub const PATIENCE: Duration = Duration::from_secs(40);
