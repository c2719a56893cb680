//! PUM registration and WTM location registration.

mod annex_pum;
mod annex_wtm;
mod checks;
mod conformance;
mod enquiries;
mod identity;
mod limits;
mod order;
mod owed;
mod pins;
mod pum_home;
mod pum_visitor;
mod races;
mod reconciliation;
mod refreshes;
mod requests;
mod rest;
mod wireless_calls;
mod without_mobility;
mod wtm_roles;

use sipinx_codec::BasicService::AllServices;
use sipinx_codec::pum::ServiceOption::{self, AllCall, InCall, OutCall};
use sipinx_codec::pum::{self, SessionParams, UserPin};
use sipinx_codec::{Argument, BasicService, ErrorCode, Operation, Response, UserId, wtm};
use sipinx_mappings::mobility::{self, Action, Request};
use sipinx_mappings::{CallOption, Mobility, Secret, User};

use crate::harness::*;
use crate::sip::Phone;

const NONE: [&str; 0] = [];

/// The gateway `gw` between the PBXs `hq` (2...) and `branch` (4...). It is the home of 5....
/// The users 2101 and 5101 are wireless.
fn site() -> Pisn {
    let mut users = ["2001", "2002", "5001", "5002"].map(user).to_vec();
    users.extend(["2101", "5101"].map(wireless));
    let mut pisn = Pisn::new();
    pisn.add_node("gw", settings("7000", "7100-7199", &["5"]), users);
    for (pbx, own, prefix) in [("hq", "2000", "2"), ("branch", "4000", "4")] {
        pisn.add_pbx(pbx, own);
        pisn.link("gw", &[prefix], pbx, &[]);
    }
    pisn.start();
    pisn
}

/// A node for each role in the standards' figures, each linked to every other.
///
/// `home` keeps 5101 and the wireless 5102, who have a phone at `visitor` and at `previous`.
/// Those two keep a desk each, 7101 and 6101. Only `directory` knows the identifiers.
fn roles() -> Pisn {
    let exchanges = [("home", 5), ("previous", 6), ("visitor", 7), ("remote", 8), ("directory", 9)];
    let mut pisn = Pisn::new();
    for (name, n) in exchanges {
        let (own, pool, home) = (format!("{n}000"), format!("{n}500-{n}599"), format!("{n}1"));
        let mut users = vec![user("5101"), wireless("5102"), user("6101"), user("7101")];
        for (user, id) in users.iter_mut().zip(["0031", "0032"]) {
            user.pin = Some(Secret::new("1234"));
            user.alternative_id = (name == "directory").then(|| id.into());
        }
        let mut settings = settings(&own, &pool, &[&home]);
        settings.mobility.directories = numbers(if n == 9 { &[] } else { &["9000"] });
        pisn.add_node(name, settings, users);
    }
    for (at, (a, a_digit)) in exchanges.into_iter().enumerate() {
        for (b, b_digit) in &exchanges[..at] {
            pisn.link(a, &[&b_digit.to_string()], b, &[&a_digit.to_string()]);
        }
    }
    pisn.start();
    pisn
}

fn wireless(number: &str) -> User {
    User { mobility: Mobility::Wtm, ..user(number) }
}

/// A phone that is registered, with the record of how it came to be left behind.
#[track_caller]
fn registered(pisn: &mut Pisn, node: Name, number: &str) -> Phone {
    let mut phone = Phone::new(number);
    if pisn.phone(node, &mut phone, Phone::register).is_none() {
        pisn.agree("hq");
    }
    assert_eq!(status(pisn, node, &mut phone), Some(200));
    pisn.take_crossings();
    phone
}

/// A phone at `gw` whose REGISTER waits for `hq`, and the invoke that `hq` has got.
#[track_caller]
fn registering(pisn: &mut Pisn, number: &str) -> (Phone, Invoked) {
    let mut phone = Phone::new(number);
    assert_eq!(pisn.phone("gw", &mut phone, Phone::register), None);
    (phone, pisn.expect("hq"))
}

fn status(pisn: &mut Pisn, node: Name, phone: &mut Phone) -> Option<u16> {
    pisn.serve(node, &mut [phone]);
    phone.status()
}

/// What a guest dials, and the status that says that they are logged in.
fn log_in(guest: &str, pin: &str) -> impl FnOnce(&mut Phone) -> sipinx_mappings::Event {
    let code = sipinx_mappings::sip::SipSettings::default().login_code.unwrap();
    let dialled = format!("{code}*{guest}*{pin}");
    move |phone| phone.dial(&dialled)
}
const LOGGED_IN: Option<u16> = Some(603);

/// The addresses of a user's sessions in a node's HDB.
fn hdb(pisn: &Pisn, node: Name, user: &str) -> Vec<String> {
    let sessions = pisn.node(node).mobility_of(number(user)).sessions;
    sessions.iter().map(|session| session.address.to_string()).collect()
}

/// The hosting addresses of a user's visits in a node's VDB.
fn vdb(pisn: &Pisn, node: Name, user: &str) -> Vec<String> {
    let visits = pisn.node(node).mobility_of(number(user)).visits;
    visits.iter().map(|visit| visit.session.address.to_string()).collect()
}

/// What `gw` owes about a user: each operation and its state.
fn owed(pisn: &Pisn, user: &str) -> Vec<String> {
    let owed = pisn.node("gw").mobility_of(number(user)).owed;
    owed.iter().map(|owed| format!("{} {}", owed.operation, owed.state)).collect()
}

/// An operator's request, and its reply, which must have come by the time the network settles.
#[track_caller]
fn request(pisn: &mut Pisn, node: Name, request: Request) -> mobility::Reply {
    let ticket = pisn.act(node, |node| node.request(request)).unwrap();
    pisn.node(node).reply(ticket).expect("the reply has come").clone()
}

fn about(action: Action, user: &str) -> Request {
    Request::new(action, Some(number(user)))
}

fn registration(user: &str, address: &str, option: ServiceOption) -> pum::RegistrArg {
    pum::RegistrArg { option, ..pum::RegistrArg::new(user, AllServices, address) }
}

fn deregistration(user: &str, address: Option<&str>, option: ServiceOption) -> pum::DeRegArg {
    let hosting_addr = address.map(Into::into);
    pum::DeRegArg { hosting_addr, option, ..pum::DeRegArg::new(user, AllServices) }
}

fn pum_registr(user: &str, address: &str, option: ServiceOption) -> Argument {
    Argument::PumRegistr(registration(user, address, option))
}

fn pum_de_reg(user: &str, address: Option<&str>, option: ServiceOption) -> Argument {
    Argument::PumDeReg(deregistration(user, address, option))
}

fn pum_del_reg(user: &str, address: &str, option: ServiceOption) -> Argument {
    Argument::PumDelReg(pum::DelRegArg::new(user, AllServices, address, option))
}

fn interrogation(user: &str) -> Argument {
    Argument::PumInterrog(pum::InterrogArg::new(user, AllServices))
}

fn enquiry(user: &str) -> Argument {
    Argument::PumiEnquiry(pum::EnquiryArg::new(user))
}

pub fn loc_update(user: &str, visitor: &str) -> Argument {
    Argument::LocUpdate(wtm::LocationArg::new(user, visitor))
}

fn loc_info_check(user: &str, visitor: &str) -> Argument {
    Argument::LocInfoCheck(wtm::LocationArg::new(user, visitor))
}

fn loc_delete(user: &str) -> Argument {
    Argument::LocDelete(wtm::UserArg::new(user))
}

fn loc_de_reg(user: &str) -> Argument {
    Argument::LocDeReg(wtm::UserArg::new(user))
}

fn check_result(result: wtm::CheckResult) -> Reply {
    Reply::Result(Response::LocInfoCheck(wtm::LocInfoCheckRes::new(result)))
}

fn limits(seconds: Option<u32>, outgoing_calls: Option<u32>) -> Option<SessionParams> {
    Some(SessionParams { seconds, outgoing_calls })
}

fn granted(user: &str, option: ServiceOption, session: Option<SessionParams>) -> Reply {
    let result = pum::RegistrRes { option: Some(option), session, ..pum::RegistrRes::new(user) };
    Reply::Result(Response::PumRegistr(result))
}

fn own_pin(pin: &str) -> Option<UserPin> {
    Some(UserPin::PumUser(pin.into()))
}

/// A PBX registers a home user of `gw` at one of its own desks.
#[track_caller]
fn roam(pisn: &mut Pisn, pbx: Name, user: &str, address: &str, option: ServiceOption) {
    assert!(pisn.ask(pbx, user, pum_registr(user, address, option)).is_result());
}

/// The result of a `pumInterrog` that finds one session.
fn session_at(address: &str) -> Reply {
    let entry = pum::InterrogEntry { hosting_addr: Some(address.into()), ..Default::default() };
    Reply::Result(Response::PumInterrog(pum::InterrogRes(vec![entry])))
}

/// [`site`], with a trunk and with PBXs that agree to everything.
fn agreeable_site() -> Pisn {
    let mut pisn = site();
    pisn.configure("gw", |settings, _| settings.sip.trunk = Some("trunk.test".into()));
    pisn.script("hq", Reply::agree);
    pisn.script("branch", Reply::agree);
    pisn
}

/// Where a SIP call to `dialled` is sent, or the status that refuses it.
fn call(pisn: &mut Pisn, dialled: &str) -> Result<String, u16> {
    let mut caller = Phone::new("5002");
    pisn.phone("gw", &mut caller, |phone| phone.dial(dialled));
    let answer = caller.answer().expect("an answer");
    answer.contacts.first().map(|contact| contact.uri.clone()).ok_or(answer.status)
}

/// The arguments that a PBX has received since it was last asked.
fn received(pisn: &mut Pisn, pbx: Name) -> Vec<Argument> {
    pisn.take_invokes(pbx).into_iter().map(|invoked| invoked.argument).collect()
}

/// Checks that `ended` comes true when the service timer expires, and not before.
#[track_caller]
fn assert_timer(pisn: &mut Pisn, duration: u64, mut ended: impl FnMut(&mut Pisn) -> bool) {
    pisn.advance(seconds(duration) - millis(1));
    assert!(!ended(pisn), "it ended early");
    pisn.advance(millis(1));
    assert!(ended(pisn), "it has not ended");
}
