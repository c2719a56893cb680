//! Signalling connections, remote operations, transit and the window (ECMA-165).

mod connections;
mod operations;
mod transit;
mod window;

use sipinx_codec::q931::{CallReference, Cause, Element, ElementId, Message, MessageType};
use sipinx_codec::{Apdu, Argument, Dialect, InvokeId, mcm};
use sipinx_mappings::{LinkLoad, LinkName};

use crate::harness::*;
use crate::sip::Phone;

/// Gateway 7000 with users 2001 to 2999, whose home is the PBX `hq`.
fn site() -> Pisn {
    let mut pisn = Pisn::new();
    let users = (2001..3000).map(|digits| user(&digits.to_string())).collect();
    pisn.add_node("gw", settings("7000", "71000-71999", &[]), users);
    pisn.add_pbx("hq", "2000");
    pisn.link("gw", &["2"], "hq", &[]);
    pisn.start();
    pisn
}

fn lamp_on(user: &str) -> Argument {
    Argument::McmNewMsg(mcm::NewMsgArg::new(user, mcm::MessageType::Speech))
}

fn facility(apdu: Apdu) -> Element {
    Dialect::default().facility([apdu]).unwrap()
}

fn invoke(argument: Argument) -> Element {
    facility(Apdu::invoke(InvokeId(7), argument))
}

/// A Facility element from its contents in hex.
fn raw_facility(contents: &str) -> Element {
    Element::new(ElementId::Facility, hex::decode(contents.replace(' ', "")).unwrap()).unwrap()
}

fn setup(called: &str) -> Message {
    let called = Element::called_number(&called.into()).unwrap();
    Message::signalling_setup(CallReference::new(9)).with(called)
}

/// The PBX sends a message. Returns all that then reaches it.
fn exchange(pisn: &mut Pisn, pbx: Name, message: &Message) -> Vec<Message> {
    pisn.take_crossings();
    pisn.send(pbx, message);
    pisn.settle();
    heard_by(pisn, pbx)
}

fn heard_by(pisn: &mut Pisn, pbx: Name) -> Vec<Message> {
    pisn.take_crossings().iter().filter(|c| c.to == pbx).map(Crossing::message).collect()
}

fn outline(messages: &[Message]) -> Vec<(MessageType, Option<Cause>)> {
    messages.iter().map(|message| (message.message_type, message.cause())).collect()
}

fn load(pisn: &Pisn, node: Name, link: Name) -> LinkLoad {
    pisn.node(node).link_load(&LinkName::new(link))
}

/// A phone whose REGISTER has reached the gateway.
fn registering(pisn: &mut Pisn, user: u32) -> Phone {
    let mut phone = Phone::new(&user.to_string());
    pisn.deliver("gw", phone.register());
    phone
}

/// Hands the gateway's answers to the phones.
fn hear(pisn: &mut Pisn, phones: &mut [Phone]) {
    for effect in pisn.take_sip("gw") {
        phones.iter_mut().for_each(|phone| drop(phone.receive(&effect)));
    }
}

fn status_of(pisn: &mut Pisn, phone: &mut Phone) -> Option<u16> {
    hear(pisn, std::slice::from_mut(phone));
    phone.status()
}
