//! The program, driven from outside: real processes and sockets on loopback.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod clock;
mod cluster;
mod links;
mod manual;
mod operator;
mod phones;
mod roaming;
mod sip;
mod spine;
mod store;
mod support;
mod trace;
mod voicemail;
