//! Voicemail servers push to a running gateway, and its PBX and phones show the lamps.

mod asterisk;
mod configuration;
mod doubt;
mod http;
mod notify;
mod sipp;

use sipinx::lab::Pbx;
use sipinx_codec::mcm::NewMsgArg;
use sipinx_codec::{Argument, Operation};

use crate::support::*;

/// A desk of the PBX, and no user of the gateway.
const DESK: &str = "4100";

/// A site with the voicemail server `vm`, number 7900, which has these further keys.
fn site_with_server(keys: &str) -> (Gateway, Pbx) {
    site_with(|config| format!("{config}[[voicemail]]\nname = 'vm'\nnumber = '7900'\n{keys}\n"))
}

#[track_caller]
fn lit(pbx: &Pbx) -> NewMsgArg {
    match pbx.expect(Operation::McmNewMsg).unwrap().argument {
        Argument::McmNewMsg(lamp) => lamp,
        other => panic!("{other:?}"),
    }
}

/// How many new messages the gateway has stored for [`DESK`].
#[track_caller]
fn stored(gateway: &Gateway) -> u64 {
    let mailboxes = gateway.show("mailboxes");
    let desk = mailboxes.iter().find(|mailbox| mailbox["number"] == DESK).unwrap();
    desk["new"].as_u64().unwrap()
}
