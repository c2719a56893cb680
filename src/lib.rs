//! The sipinx program: everything that touches a socket, a clock or a disk.
//!
//! The protocol logic is in `sipinx-mappings`; `gateway` joins it to the rest. This library exists
//! for the program, its tests and its examples, and is no interface of its own: the libraries are
//! `sipinx-codec`, `sipinx-mappings` and `sipinx-config`.
#![doc(hidden)]

pub mod admin;
pub mod call_log;
pub mod cli;
pub mod faults;
pub mod front;
pub mod gateway;
pub mod input;
pub mod lab;
pub mod link;
mod log;
pub mod probe;
pub mod sip;
pub mod store;
mod systemd;
mod timer;
pub mod tls;
pub mod trace;
