//! The SIP side against software that we did not write, and against bad input.

mod asterisk;
mod baresip;
mod guards;
mod habits;
pub mod harness;
mod kamailio;
pub mod linphone;
mod reconnecting;
mod refusals;
mod reload;
mod sipp;
pub mod softphone;
mod transfers;
