//! A link with `mobility = "none"`: its users register here alone.

use sipinx_codec::mcm;
use sipinx_codec::q931::Cause;
use sipinx_mappings::LinkName;

use super::*;

fn set(pisn: &mut Pisn, without: &[&str]) {
    let links = without.iter().map(|name| LinkName::new(name)).collect();
    pisn.configure_options("gw", |options| options.links_without_mobility = links);
}

fn plain_site() -> Pisn {
    let mut pisn = agreeable_site();
    set(&mut pisn, &["hq"]);
    pisn
}

#[test]
fn a_refusal_by_a_pbx_that_does_not_know_the_operation_names_the_setting() {
    for user in ["2001", "2101"] {
        for (answer, is_named) in [
            (Reply::UNKNOWN, true),
            (Reply::Clear(Cause::FacilityNotImplemented), true),
            (Reply::Error(ErrorCode::Unspecified), false),
        ] {
            let mut pisn = site();
            let (mut phone, invoked) = registering(&mut pisn, user);
            pisn.reply(&invoked, answer);
            assert_eq!(status(&mut pisn, "gw", &mut phone), Some(502));
            let warning = phone.answer().unwrap().warning.as_deref().unwrap();
            assert_eq!(warning.contains(r#"set mobility = "none" on link hq"#), is_named);
        }
    }
}

#[test]
fn its_users_register_here_alone_even_with_the_link_down() {
    for user in ["2001", "2101"] {
        let mut pisn = plain_site();
        assert_eq!(call(&mut pisn, user), Err(480), "the PBX would only send it back");
        let mut phone = registered(&mut pisn, "gw", user);
        assert_eq!(call(&mut pisn, user), Ok(phone.uri.clone()));
        assert!(pisn.act("gw", |node| node.audit()));
        pisn.advance(seconds(1));
        assert_eq!(pisn.phone("gw", &mut phone, Phone::unregister), Some(200));
        pisn.cut("gw", "hq");
        assert_eq!(pisn.phone("gw", &mut phone, Phone::register), Some(200));
        pisn.mend("gw", "hq");
        pisn.restart("gw");
        assert_eq!(call(&mut pisn, user), Ok(phone.uri.clone()));
        assert_eq!(call(&mut pisn, "2777").unwrap(), "sip:2777@trunk.test");
        assert_eq!(received(&mut pisn, "hq"), []);
    }
}

#[test]
fn their_lamps_end_here_whichever_link_brings_them() {
    for pbx in ["hq", "branch"] {
        let mut pisn = plain_site();
        let lamp = mcm::NewMsgArg::new("2001", mcm::MessageType::Speech);
        assert!(pisn.ask(pbx, "2001", Argument::McmNewMsg(lamp)).is_result());
        pisn.act("gw", |node| node.set_lamp(number("2002"), None)).unwrap();
        for user in ["2001", "2002"] {
            let mut phone = registered(&mut pisn, "gw", user);
            pisn.phone("gw", &mut phone, Phone::subscribe);
            assert!(phone.lamp().unwrap().waiting);
        }
        pisn.advance(seconds(60));
        assert_eq!(received(&mut pisn, "hq"), []);
    }
}

#[test]
fn a_user_here_may_be_a_guest_but_nothing_is_asked_about_any_other() {
    let mut pisn = plain_site();
    pisn.configure_user("gw", "2002", |user| user.pin = Some(Secret::new("1")));
    let mut desk = registered(&mut pisn, "gw", "2001");
    assert_eq!(pisn.phone("gw", &mut desk, log_in("2002", "1")), LOGGED_IN);
    assert_eq!(pisn.phone("gw", &mut desk, log_in("2009", "1")), Some(502));
    assert!(request(&mut pisn, "gw", about(Action::Interrogate, "2009")).error.is_some());
    let in_transit = pisn.ask("branch", "2009", pum_registr("2009", "4050", InCall));
    assert_eq!(in_transit, Reply::Clear(Cause::FacilityNotImplemented));
    assert_eq!(received(&mut pisn, "hq"), []);
}

#[test]
fn a_link_turns_to_none_and_back_without_a_phone_noticing() {
    let mut pisn = agreeable_site();
    let [mut phone, _, mut leaving] =
        ["2001", "2101", "2002"].map(|it| registered(&mut pisn, "gw", it));
    assert_eq!(pisn.phone("gw", &mut phone, log_in("2009", "1")), LOGGED_IN);
    pisn.script("hq", |_| Reply::Error(ErrorCode::TemporarilyUnavailable));
    pisn.phone("gw", &mut leaving, Phone::unregister);
    pisn.take_invokes("hq");

    set(&mut pisn, &["hq"]);
    pisn.advance(seconds(60));
    assert_eq!((received(&mut pisn, "hq"), pisn.node("gw").mobility_counts().owed), (vec![], 0));
    assert_eq!(vdb(&pisn, "gw", "2009"), NONE, "a guest who is no user here has no home left");
    assert_eq!(call(&mut pisn, "2001"), Ok(phone.uri.clone()));

    pisn.script("hq", Reply::agree);
    set(&mut pisn, &[]);
    let expected = [pum_registr("2001", "7100", AllCall), loc_update("2101", "7000")];
    assert_eq!(received(&mut pisn, "hq"), expected);
    assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
}

#[test]
fn a_user_who_is_removed_leaves_nothing_and_the_pbx_hears_nothing() {
    let mut pisn = plain_site();
    registered(&mut pisn, "gw", "2001");
    pisn.configure("gw", |_, users| users.retain(|user| user.number != number("2001")));
    assert_eq!((received(&mut pisn, "hq"), pisn.store("gw").len()), (vec![], 0));
}
