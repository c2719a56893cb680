//! What a phone sees of the running gateway.

mod admission;
mod answers;
mod bridging;
mod calls;
mod chatter;
mod configuration;
mod habits;
mod hot_desking;
mod moving;
mod restarts;
mod return_path;

use std::time::Duration;

use sipinx::lab::{Pbx, Phone, SipText};
use sipinx_codec::{Apdu, Argument, BasicService, Operation, mcm, pum};

use crate::support::*;

/// The usual site, with these `[phones]` keys and exact expiries.
fn site_for_phones(keys: &str) -> (Gateway, Pbx) {
    site_with(|config| format!("{config}\n[phones]\nexpiry_spread = 0\n{keys}\n"))
}

/// Runs `test` at a new site for each transport, with a way to connect a user's phone over it.
fn over_udp_and_tcp(
    edit: impl Fn(&str) -> String,
    test: impl Fn(&Gateway, &Pbx, &dyn Fn(&str) -> Phone),
) {
    for connect in [Phone::udp, Phone::tcp] {
        let (gateway, pbx) = site_with(|config| edit(&config));
        test(&gateway, &pbx, &|number| connect(gateway.sip, number, "secret").unwrap());
    }
}

/// The response, once it is seen to have this status and, if it is a refusal, a Warning.
#[track_caller]
fn expect(status: u16, response: std::io::Result<SipText>) -> SipText {
    let response = response.unwrap();
    assert_eq!(response.status(), status, "{response:?}");
    let names_its_cause = response.header("Warning").starts_with("399 ");
    assert!(status <= 302 || status == 401 || names_its_cause, "{response:?}");
    response
}

#[track_caller]
fn registered(gateway: &Gateway, number: &str) -> Phone {
    let mut phone = gateway.phone(number);
    expect(200, phone.register(600));
    phone
}

/// Registered and subscribed, with the first NOTIFY taken.
#[track_caller]
fn subscribed(gateway: &Gateway, number: &str) -> Phone {
    let mut phone = registered(gateway, number);
    expect(200, phone.subscribe(600));
    phone.notify().unwrap();
    phone
}

fn dial(phone: &mut Phone, digits: &str) -> std::io::Result<SipText> {
    phone.send(phone.request("INVITE", digits))
}

/// The URI in a 302's first Contact.
#[track_caller]
fn redirected(response: std::io::Result<SipText>) -> String {
    expect(302, response).header("Contact").split(['<', '>']).nth(1).unwrap().into()
}

#[track_caller]
fn ask(pbx: &Pbx, called: &str, argument: Argument) {
    let answer = pbx.invoke(called, argument);
    assert!(matches!(answer, Ok(Apdu::ReturnResult(_))), "{answer:?}");
}

/// The PBX says that messages wait for a user.
#[track_caller]
fn waiting(pbx: &Pbx, user: &str, count: u16) {
    let plain = mcm::NewMsgArg::new(user, mcm::MessageType::Speech);
    ask(pbx, "7000", Argument::McmNewMsg(mcm::NewMsgArg { count: Some(count), ..plain }));
}

#[track_caller]
fn displace(pbx: &Pbx, user: &str, address: &str) {
    let option = pum::ServiceOption::AllCall;
    let moved = pum::DelRegArg::new(user, BasicService::AllServices, address, option);
    ask(pbx, address, Argument::PumDelReg(moved));
}
