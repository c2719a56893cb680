//! Traces of the signalling that crosses the gateway.
//!
//! Transports report each message to the [`Tap`], which only copies it. All reading, masking and
//! drawing is done later, on the thread of whoever asked.

mod filter;
pub mod ladder;
mod legs;
mod mask;
mod pcap;
mod record;
mod sip;
mod tap;
mod writer;

pub use filter::Filter;
pub use mask::mask_dialled_pin;
pub use record::{Direction, Path, Record, Step};
pub use tap::{Follower, Tap};
pub use writer::{Format, Writer};
