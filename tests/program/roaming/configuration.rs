//! The keys that say where a user's home is, and what it is told, against a PBX.

use sipinx::lab::{Behaviour, Pbx, Phone};
use sipinx_codec::{Apdu, Argument, Operation, mcm};

use crate::support::*;

const NO_MOBILITY: &str = "mobility = \"none\"";

#[track_caller]
fn registered(gateway: &Gateway, number: &str) -> Phone {
    let mut phone = gateway.phone(number);
    assert_eq!(phone.register(600).unwrap().status(), 200);
    phone
}

/// The status and the Contact that a call to `number` gets.
fn call(caller: &mut Phone, number: &str) -> (u16, String) {
    let response = caller.send(caller.request("INVITE", number)).unwrap();
    (response.status(), response.header("Contact").into())
}

fn visit_pinx(pbx: &Pbx) -> String {
    match pbx.expect(Operation::LocUpdate).unwrap().argument {
        Argument::LocUpdate(update) => update.visit_pinx.digits,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_pbx_with_no_mobility_is_named_as_the_cause_and_then_hears_none() {
    let site = with(SITE, "sip", "trunk = \"127.0.0.1:5080\"");
    let (gateway, pbx) = site_with(|config| with(&config, "sip", "trunk = \"127.0.0.1:5080\""));
    pbx.behave(|_| Behaviour::Reject);
    for user in ["2001", "4001"] {
        let refusal = gateway.phone(user).register(600).unwrap();
        assert_eq!(refusal.status(), 502);
        assert!(refusal.header("Warning").replace('\\', "").contains(NO_MOBILITY), "{refusal:?}");
        wait_until("explain to name the setting", || {
            let story = gateway.command(&["explain", user]).stdout;
            String::from_utf8_lossy(&story).contains(NO_MOBILITY)
        });
    }

    assert!(gateway.reload(&with(&linked(&site, &pbx), "link", NO_MOBILITY)));
    pbx.take_invokes();
    let mut caller = registered(&gateway, "5001");
    for user in ["2001", "4001"] {
        assert_eq!(call(&mut caller, user).0, 480, "the PBX would only send it back");
        let mut phone = registered(&gateway, user);
        assert!(call(&mut caller, user).1.contains(&phone.contact()));

        assert_eq!(phone.subscribe(600).unwrap().status(), 200);
        phone.notify().unwrap();
        let lamp = Argument::McmNewMsg(mcm::NewMsgArg::new(user, mcm::MessageType::Speech));
        assert!(matches!(pbx.invoke(user, lamp), Ok(Apdu::ReturnResult(_))));
        assert!(format!("{:?}", phone.notify().unwrap()).contains("Messages-Waiting: yes"));
        assert_eq!(phone.register(0).unwrap().status(), 200);
    }
    assert!(call(&mut caller, "2777").1.contains("sip:2777@127.0.0.1:5080"));
    assert_eq!((pbx.take_invokes().len(), gateway.show("owed").len()), (0, 0));
}

#[test]
fn a_prefix_that_leaves_home_while_sipinx_is_stopped_takes_its_phones_to_the_pbx() {
    let (mut gateway, pbx) = site();
    let mut phone = registered(&gateway, "5001");
    gateway.stop();
    let config =
        linked(SITE, &pbx).replace("home = [\"5\"]", "").replace("\"4\"]", "\"4\", \"5\"]");
    gateway.configure(&config);
    gateway.run();
    assert_eq!(hosting_address(&pbx), "710000");
    wait_until("the registration to end", || gateway.show("owed").is_empty());
    assert_eq!((gateway.show("hdb").len(), gateway.show("vdb").len()), (0, 1));
    assert_eq!(phone.register(600).unwrap().status(), 200);
}

#[test]
fn with_visit_pinx_at_the_hosting_address_a_call_finds_the_handset() {
    let (gateway, pbx) = site();
    let handset = registered(&gateway, "4001");
    assert_eq!(visit_pinx(&pbx), "7000");
    let keys = "[mobility]\nvisit_pinx = \"hosting-address\"\n";
    assert!(gateway.reload(&(linked(SITE, &pbx) + keys)));
    let roaming_number = visit_pinx(&pbx);
    let mut caller = registered(&gateway, "5001");
    assert!(call(&mut caller, &roaming_number).1.contains(&handset.contact()));
}
