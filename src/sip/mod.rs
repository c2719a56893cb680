//! A SIP stack (RFC 3261) that knows nothing of what the gateway does with it.
//!
//! Three types matter. The codec's [`Message`] reads and builds requests and responses. [`Stack`] carries them:
//! it owns the sockets and the transactions. [`Authenticator`] says who sent a request.
//!
//! A request costs no state until the stack's user asks for a transaction, so unauthenticated peers
//! are answered with [`Stack::reply`], and only those who are admitted with [`Stack::begin`].

mod digest;
mod ext;
mod locate;
mod options;
mod stack;
#[cfg(test)]
mod testing;
mod transaction;
mod transport;
mod via_port;

pub use digest::{Algorithm, Authenticator, Challenge, Refusal, Secret};
pub use ext::{ResponseExt, UriExt, random_token};
pub use options::Options;
pub use sipinx_codec::sip::*;
pub use sipinx_mappings::sip::{Flow, Transport};
pub use stack::{Incoming, Stack, Target};
pub use transaction::{ClientId, Event, Failure, ServerId};
pub use via_port::ViaPort;
