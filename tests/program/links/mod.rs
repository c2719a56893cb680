//! The links, from the far end.

mod bad_input;
mod calls;
mod dialects;
mod ecma336;
mod fail_over;
mod far_end;
mod libpri;
mod libpri_calls;
mod reload;
mod sip_cisco;
mod sip_peer;
mod sip_tunnel;
mod sipp;
mod tls;
mod transports;

use std::net::SocketAddr;

use sipinx::lab::{Framing, Pbx};
use sipinx_codec::{Apdu, Argument, Operation, mcm};

use crate::support::*;

/// A `[[link]]`, with keys separated by semicolons.
fn link(name: &str, routes: &str, keys: &str) -> String {
    format!("\n[[link]]\nname = '{name}'\nroutes = [{routes}]\n{}\n", keys.replace("; ", "\n"))
}

/// The usual site, with a link `hq` of these keys.
fn site_on(keys: &str) -> String {
    SITE.to_owned() + &link("hq", "'2', '4'", keys)
}

fn tpkt_to(address: SocketAddr) -> String {
    format!("transport = 'tpkt'; connect = '{address}'")
}

fn pbx() -> Pbx {
    Pbx::listen(free_address(), Framing::Tpkt).unwrap()
}

/// A second sipinx, as the transit exchange between the site (by these keys) and the PBX.
fn transit(pbx: &Pbx, keys: &str) -> Gateway {
    let node = "[node]\nnumber = '8000'\ndata_dir = 'data'\nhosting_pool = '81000-81999'\n\
                [sip]\ndomain = 'transit.test'\nlisten = ['udp://{sip}']\n";
    let links = link("pbx", "'2', '4'", &tpkt_to(pbx.address())) + &link("site", "'7'", keys);
    let gateway = Gateway::start(&(node.to_owned() + &links));
    pbx.wait_for_link().unwrap();
    gateway
}

/// Waits until the link has come up this many times.
#[track_caller]
fn wait_for_link(gateway: &Gateway, name: &str, times: usize) {
    wait_until(&format!("link {name} to come up"), || times_up(gateway, name) >= times);
}

fn times_up(gateway: &Gateway, name: &str) -> usize {
    gateway.log().matches(&format!("link up link={name} ")).count()
}

fn new_message(user: &str) -> Argument {
    Argument::McmNewMsg(mcm::NewMsgArg::new(user, mcm::MessageType::Speech))
}

/// The story that every transport must carry: connections in both directions, and their clearing.
#[track_caller]
fn a_phone_registers_and_its_lamp_follows(gateway: &Gateway, pbx: &Pbx) {
    wait_for_link(gateway, "hq", 1);
    let mut phone = gateway.phone("2001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    let Argument::PumRegistr(visit) = pbx.expect(Operation::PumRegistr).unwrap().argument else {
        panic!("not a registration");
    };
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    assert!(!phone.notify().unwrap().lights_lamp());

    let none = Argument::McmNoNewMsg(mcm::MailboxArg::new("2001", mcm::MessageType::Speech));
    for (indication, lit) in [(new_message("2001"), true), (none, false)] {
        let answer = pbx.invoke(&visit.hosting_addr.digits, indication).unwrap();
        assert!(matches!(answer, Apdu::ReturnResult(_)), "{answer:?}");
        phone.lamp(lit).unwrap();
    }

    assert_eq!(phone.register(0).unwrap().status(), 200);
    pbx.expect(Operation::PumDeReg).unwrap();
}
