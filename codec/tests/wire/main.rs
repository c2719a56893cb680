//! The codec, as a user of the library sees it.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod ber;
mod dialect;
mod dissection;
mod explain;
mod messages;
mod properties;
mod random;
mod rose;
mod samples;
mod summary;
mod tshark;

use sipinx_codec::q931::{CallReference, Message};
use sipinx_codec::{Apdu, Dialect};

/// Hexadecimal, in which spaces mean nothing.
fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.split_whitespace().collect::<String>()).unwrap()
}

/// A SETUP from 7000 to 2001 that carries one APDU.
fn setup(dialect: &Dialect, apdu: Apdu) -> Message {
    Message::signalling_setup(CallReference::new(1))
        .with(dialect.called_number("2001").unwrap())
        .with(dialect.calling_number("7000").unwrap())
        .with(dialect.facility([apdu]).unwrap())
}
