//! The protocol logic, tested as whole networks on a simulated clock.

// A harness that cannot go on should say so by panicking, as a test does.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod calls;
mod foreign;
pub mod harness;
mod layers;
mod messages;
mod mobility;
mod qsig;
mod simulation;
mod sip;
