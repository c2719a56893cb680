//! Calls by redirection.

use sipinx_codec::{Argument, BasicService, pum};
use sipinx_mappings::CallOption;

use super::Phone;
use super::site::*;
use crate::harness::*;

fn call(pisn: &mut Pisn, caller: &mut Phone, number: &str) -> u16 {
    pisn.with(caller, |it| it.dial(number))
}

#[test]
fn a_user_or_their_hosting_address_leads_to_all_their_contacts() {
    let (mut pisn, mut caller) = (site(), Phone::new("2002"));
    for user in ["2001", "4001", "5001"] {
        let (desk, laptop) = (pisn.registered(user), pisn.registered(user));
        for dialled in [user, &pisn.address_of(user)] {
            assert_eq!(call(&mut pisn, &mut caller, dialled), 302);
            assert_eq!(caller.listed(), [&laptop.uri, &desk.uri]);
        }
    }
}

#[test]
fn a_contact_behind_proxies_carries_its_path() {
    let (mut pisn, mut desk, mut caller) = (site(), Phone::new("2001"), Phone::new("2002"));
    desk.path.route = vec!["<sip:a.test;lr>".into(), "<sip:t@b.test:5070;lr>".into()];
    pisn.with(&mut desk, Phone::register);
    call(&mut pisn, &mut caller, "2001");
    let route = "%3Csip:a.test%3Blr%3E%2C%3Csip:t%40b.test:5070%3Blr%3E";
    assert_eq!(caller.listed(), [format!("{}?Route={route}", desk.uri)]);
}

#[test]
fn whoever_is_in_the_pisn_is_reached_at_the_trunk() {
    let (mut pisn, mut caller) = (site(), Phone::new("2002"));
    let at_a_desk = pum::RegistrArg {
        pin: Some(pum::UserPin::PumUser("8642".into())),
        ..pum::RegistrArg::new("5001", BasicService::AllServices, "2345")
    };
    assert!(pisn.ask("hq", "5001", Argument::PumRegistr(at_a_desk)).is_result());
    // A home user at a desk, a stranger, and a user of ours whose home knows better.
    for (dialled, target) in [("5001", "2345"), ("2777", "2777"), ("2001", "2001")] {
        assert_eq!(call(&mut pisn, &mut caller, dialled), 302);
        assert_eq!(caller.listed(), [format!("sip:{target}@trunk.test:5080")]);
    }

    pisn.set(|sip| sip.trunk = None);
    assert_eq!(call(&mut pisn, &mut caller, "5001"), 480);
    assert!(caller.warning().contains("no trunk"));
}

#[test]
fn no_location_gives_480_and_an_unknown_number_404() {
    let (mut pisn, mut caller) = (site(), Phone::new("2002"));
    for (dialled, status) in [("5001", 480), ("7150", 480), ("5999", 404), ("9", 404), ("x", 404)] {
        assert_eq!(call(&mut pisn, &mut caller, dialled), status, "{dialled}");
        assert!(!caller.warning().is_empty());
    }
}

#[test]
fn an_out_call_registration_takes_no_calls() {
    let (mut pisn, mut caller) = (site(), Phone::new("2002"));
    pisn.configure_user("gw", "5001", |user| user.option = CallOption::OutCall);
    let mut desk = pisn.registered("5001");
    for dialled in ["5001", &pisn.address_of("5001")] {
        assert_eq!(call(&mut pisn, &mut caller, dialled), 480);
    }
    assert_eq!(call(&mut pisn, &mut desk, "2777"), 302);
}

#[test]
fn calls_that_are_placed_count_against_the_session_until_it_is_over() {
    let mut pisn = site();
    pisn.script("hq", limited(None, Some(2)));
    let mut desk = pisn.registered("2001");
    assert_eq!(call(&mut pisn, &mut desk, "9"), 404);
    assert_eq!(call(&mut pisn, &mut desk, "2777"), 302);
    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200, "which gives no fresh allowance");
    pisn.restart("gw");
    assert_eq!(call(&mut pisn, &mut desk, "2777"), 302);
    assert_eq!(call(&mut pisn, &mut desk, "2777"), 403);
    assert!(pisn.bound("2001").is_empty());

    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200, "the home grants another");
    assert_eq!(call(&mut pisn, &mut desk, "2777"), 302);
}

#[test]
fn trunk_routes_need_no_link_and_hide_no_user() {
    let (mut pisn, mut caller) = (site(), Phone::new("2002"));
    pisn.configure_options("gw", |it| it.calls.trunk_routes = numbers(&["0", "5"]));
    assert_eq!(call(&mut pisn, &mut caller, "0301234"), 302);
    assert_eq!(caller.listed(), ["sip:0301234@trunk.test:5080"]);
    assert_eq!(call(&mut pisn, &mut caller, "5001"), 480);
    assert_eq!(call(&mut pisn, &mut caller, "9"), 404);
}

#[test]
fn an_emergency_call_needs_no_session_and_uses_none_up() {
    let mut pisn = site();
    pisn.configure_options("gw", |it| it.calls.emergency = numbers(&["112"]));
    pisn.script("hq", limited(None, Some(1)));
    let mut desk = pisn.registered("2001");
    for (dialled, status) in [("112", 302), ("2777", 302), ("2777", 403), ("112", 302)] {
        assert_eq!(call(&mut pisn, &mut desk, dialled), status, "{dialled}");
    }
    assert_eq!(desk.listed(), ["sip:112@trunk.test:5080"]);
}

#[test]
fn the_message_key_reaches_the_voicemail_server() {
    let (mut pisn, mut caller) = (site(), Phone::new("2002"));
    let server = sipinx_mappings::mailbox::VoicemailServer::new("vm", number("7900"));
    pisn.configure("gw", |settings, _| settings.messages.servers.push(server));
    assert_eq!(call(&mut pisn, &mut caller, "7900"), 480);
    assert!(caller.warning().contains("`server`"));
    let host = (number("7900"), "vm.test:5070".into());
    pisn.configure_options("gw", |it| it.calls.voicemail_hosts.push(host));
    assert_eq!(call(&mut pisn, &mut caller, "7900"), 302);
    assert_eq!(caller.listed(), ["sip:7900@vm.test:5070"]);
}
