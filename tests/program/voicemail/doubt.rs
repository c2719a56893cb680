//! `sipinx explain` says when a lamp may be out of date.

use sipinx::lab::Behaviour;
use sipinx_codec::ErrorCode;
use sipinx_codec::mcm::{MailboxArg, MessageType};

use super::*;

#[test]
fn a_mailbox_is_in_doubt_after_a_restart_until_its_centre_speaks() {
    let (mut gateway, pbx) = site_with(|config| with(&config, "node", "message_centre = '2900'"));
    let off = || Argument::McmNoNewMsg(MailboxArg::new("2001", MessageType::Speech));
    let explain = |gateway: &Gateway| {
        String::from_utf8(gateway.command(&["explain", "2001"]).stdout).unwrap()
    };
    pbx.invoke("7000", off()).unwrap();
    assert!(!explain(&gateway).contains("in doubt"));

    pbx.behave(|_| Behaviour::Error(ErrorCode::Unspecified));
    gateway.kill();
    gateway.run();
    let doubt = "The mailbox is in doubt: the last request failed (mCMUpdateReq: unspecified)";
    wait_until("the doubt", || explain(&gateway).contains(doubt));
    pbx.invoke("7000", off()).unwrap();
    assert!(!explain(&gateway).contains("in doubt"));
}
