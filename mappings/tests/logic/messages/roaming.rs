//! A lamp follows its user (ECMA-282 6.11.24, ECMA-302 6.9.20), and never bounces.

use sipinx_codec::{BasicService, Operation, pum, wtm};
use sipinx_mappings::{LinkName, Mobility};

use super::*;

const SERVICES: [Mobility; 2] = [Mobility::Pum, Mobility::Wtm];

fn site_of(service: Mobility) -> Pisn {
    let mut pisn = site();
    pisn.configure("gw", |_, users| users.iter_mut().for_each(|user| user.mobility = service));
    pisn
}

/// Our home user registers at a desk, or an exchange, behind the PBX.
fn moves_to(pisn: &mut Pisn, service: Mobility, place: &str) {
    let registration = match service {
        Mobility::Pum => {
            Argument::PumRegistr(pum::RegistrArg::new("5001", BasicService::AllServices, place))
        }
        Mobility::Wtm => Argument::LocUpdate(wtm::LocationArg::new("5001", place)),
    };
    assert!(pisn.ask("hq", "5001", registration).is_result());
}

/// The lamps that the PBX has been sent, each with its called number.
fn lamps(pisn: &mut Pisn) -> Vec<(String, Argument)> {
    let invokes = pisn.take_invokes("hq").into_iter();
    let is_lamp =
        |it: &Invoked| matches!(it.argument, Argument::McmNewMsg(_) | Argument::McmNoNewMsg(_));
    invokes.filter(is_lamp).map(|it| (it.called, it.argument)).collect()
}

fn is_deletion(argument: &Argument) -> bool {
    matches!(argument.operation(), Operation::PumDelReg | Operation::LocDelete)
}

/// 5001 moves from 4100 to 4200, and the old place hands `lamp` back with its result.
fn move_with_hand_back(pisn: &mut Pisn, service: Mobility, lamp: Argument) {
    pisn.script("hq", |it| if is_deletion(it) { Reply::Silence } else { Reply::agree(it) });
    sent(pisn);
    moves_to(pisn, service, "4200");
    let invokes = pisn.take_invokes("hq");
    let deletion = invokes.iter().find(|it| is_deletion(&it.argument)).unwrap();
    let handed = pisn.invoke_on("hq", deletion.connection, lamp);
    pisn.reply(deletion, Reply::agree(&deletion.argument));
    assert!(pisn.reply_to(handed).is_result());
}

/// A phone of 2001 registers, its lamp is lit, and the home deletes the visit.
fn displaced(pisn: &mut Pisn, service: Mobility) -> Asked {
    let mut phone = Phone::new("2001");
    assert_eq!(pisn.phone("gw", &mut phone, Phone::register), Some(200));
    tell(pisn, on("2001", 2));
    let deletion = match (service, pisn.expect("hq").argument) {
        (Mobility::Pum, Argument::PumRegistr(it)) => Argument::PumDelReg(pum::DelRegArg::new(
            "2001",
            it.basic_service,
            it.hosting_addr,
            it.option,
        )),
        _ => Argument::LocDelete(wtm::UserArg::new("2001")),
    };
    pisn.take_crossings();
    let asked = pisn.invoke("hq", "7000", deletion);
    pisn.settle();
    asked
}

#[test]
fn the_home_sends_the_stored_lamp_after_the_registration_result() {
    for service in SERVICES {
        let mut pisn = site_of(service);
        push(&mut pisn, "5001", "yes|Voice-Message: 2/0");
        assert_eq!(pisn.sequence(), [""; 0]);
        moves_to(&mut pisn, service, "4100");
        assert!(pisn.sequence()[1].ends_with(".res"));
        assert_eq!(lamps(&mut pisn), [("4100".into(), our_on("5001", 2))]);

        moves_to(&mut pisn, service, "4200");
        push(&mut pisn, "5001", "no");
        let there = [our_on("5001", 2), our_off("5001")].map(|lamp| ("4200".into(), lamp));
        assert_eq!(lamps(&mut pisn), there);
    }
}

#[test]
fn the_home_passes_on_what_a_centre_in_the_pisn_says() {
    let mut pisn = site();
    moves_to(&mut pisn, Mobility::Pum, "4100");
    assert!(pisn.ask("hq", "5001", on("5001", 2)).is_result());
    assert_eq!(lamps(&mut pisn), [("4100".into(), on_at(centre("2900"), "5001", 2))]);

    let mut phone = watching(&mut pisn, "5001");
    pisn.phone("gw", &mut phone, Phone::refresh);
    assert!(pisn.ask("hq", "5001", on("5001", 3)).is_result());
    assert_eq!((lamp(&mut pisn, &mut phone), lamps(&mut pisn)), ("yes 3/0 (0/0)".into(), vec![]));
}

#[test]
fn a_lamp_that_is_owed_goes_to_the_new_place_and_not_the_old() {
    let mut pisn = site();
    moves_to(&mut pisn, Mobility::Pum, "4100");
    pisn.script("hq", |_| Reply::Silence);
    push(&mut pisn, "5001", "yes|Voice-Message: 2/0");
    let at_old_desk = pisn.expect("hq");
    pisn.script("hq", Reply::agree);
    moves_to(&mut pisn, Mobility::Pum, "4200");
    pisn.reply(&at_old_desk, Reply::Error(ErrorCode::InvalidServedUserNr));
    assert_eq!(lamps(&mut pisn), [("4200".into(), our_on("5001", 2))]);
    assert_eq!(view(&pisn, "5001").delivery, Delivery::Delivered);
}

#[test]
fn a_previous_visitor_hands_lit_lamps_back_with_its_result() {
    for service in SERVICES {
        let mut pisn = site_of(service);
        let deletion = displaced(&mut pisn, service);
        let ladder = pisn.ladder();
        let together = |line: &String| line.contains(".res") && line.ends_with("mCMNewMsg.inv");
        assert!(ladder.iter().any(together), "{ladder:?}");
        let handed = pisn.expect("hq");
        assert_eq!((handed.connection, handed.argument), (deletion.connection, on("2001", 2)));
        // The home would light it again on a return, but never put it out.
        assert!(!view(&pisn, "2001").waiting);
    }
}

#[test]
fn a_lamp_that_the_home_does_not_take_back_is_kept_and_asked_about() {
    let mut pisn = site_with(|messages| messages.message_centre = Some(number("2900")));
    pisn.script("hq", |argument| match argument {
        Argument::McmNewMsg(_) => Reply::UNKNOWN,
        other => Reply::agree(other),
    });
    displaced(&mut pisn, Mobility::Pum);
    sent(&mut pisn);
    let mut phone = watching(&mut pisn, "2001");
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/0 (0/0)");
    assert_eq!(sent(&mut pisn), [update_req("2001", Speech)]);
}

#[test]
fn the_home_forwards_a_lamp_that_is_handed_back() {
    for service in SERVICES {
        let mut pisn = site_of(service);
        moves_to(&mut pisn, service, "4100");
        move_with_hand_back(&mut pisn, service, on_at(centre("4900"), "5001", 3));
        assert_eq!(lamps(&mut pisn), [("4200".into(), on_at(centre("4900"), "5001", 3))]);
    }
}

#[test]
fn a_lamp_that_is_handed_back_may_be_of_a_named_mailbox() {
    let (lit, dark) = (on_at(centre("2900"), "5001", 2), off_at(centre("2900"), "5001"));
    for service in SERVICES {
        for (indication, expected) in [(&lit, 2), (&dark, 0)] {
            let mut pisn = site_of(service);
            moves_to(&mut pisn, service, "4100");
            move_with_hand_back(&mut pisn, service, lit.clone());
            tell_of(&mut pisn, "sales", indication.clone());
            assert_eq!(view(&pisn, "5001").new, expected);
            tell_of(&mut pisn, "sales", dark.clone());
            assert!(!view(&pisn, "5001").waiting);
        }
    }
}

#[test]
fn a_stale_lamp_that_is_handed_back_does_not_light_again() {
    for handed_back in [on("5001", 2), on_at(centre("2900"), "5001", 2)] {
        let mut pisn = site();
        moves_to(&mut pisn, Mobility::Pum, "4100");
        tell(&mut pisn, on("5001", 2));
        pisn.script("hq", |_| Reply::Error(ErrorCode::TemporarilyUnavailable));
        tell(&mut pisn, off("5001"));
        move_with_hand_back(&mut pisn, Mobility::Pum, handed_back);
        assert!(!view(&pisn, "5001").waiting);
    }
}

#[test]
fn a_visitors_lamp_goes_to_the_home_when_they_leave() {
    let mut pisn = site();
    let mut phone = Phone::new("2001");
    pisn.phone("gw", &mut phone, Phone::register);
    push(&mut pisn, "2001", "yes|Voice-Message: 2/0");
    assert_eq!(lamps(&mut pisn), []);
    pisn.phone("gw", &mut phone, Phone::unregister);
    assert_eq!(lamps(&mut pisn), [("2001".into(), our_on("2001", 2))]);

    // What the home has been shown is kept true, even while the user is here.
    pisn.phone("gw", &mut phone, Phone::register);
    push(&mut pisn, "2001", "no");
    assert_eq!(lamps(&mut pisn), [("2001".into(), our_off("2001"))]);
}

#[test]
fn our_own_lamp_is_not_counted_twice_when_the_home_sends_it_on_to_us() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    push(&mut pisn, "2001", "yes|Voice-Message: 2/0");
    pisn.phone("gw", &mut phone, Phone::refresh);
    tell(&mut pisn, our_on("2001", 2));
    assert!(pisn.ask_from("hq", SERVER, "7000", on("2001", 2)).is_result());
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/0 (0/0)");
    tell(&mut pisn, our_off("2001"));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/0 (0/0)");
}

#[test]
fn an_exchange_that_sends_every_lamp_back_to_the_home_starts_no_loop() {
    let mut pisn = site();
    moves_to(&mut pisn, Mobility::Pum, "4100");
    pisn.script("hq", |_| Reply::Silence);
    tell(&mut pisn, on("5001", 2));
    let forwarded = pisn.expect("hq");
    assert!(pisn.ask("hq", "5001", forwarded.argument.clone()).is_result());
    pisn.reply(&forwarded, Reply::agree(&forwarded.argument));
    pisn.advance(seconds(600));
    assert_eq!(sent(&mut pisn), []);

    // Much later, the same words are the centre's audit.
    tell(&mut pisn, on("5001", 2));
    assert_eq!(sent(&mut pisn), [forwarded.argument]);
}

#[test]
fn the_centre_is_asked_again_after_a_visit_has_ended() {
    for expires in [false, true] {
        let mut pisn = site_with(|messages| messages.message_centre = Some(number("2900")));
        let mut phone = Phone::new("2001");
        pisn.phone("gw", &mut phone, Phone::register);
        tell(&mut pisn, on("2001", 2));
        if expires {
            pisn.advance(seconds(3 * 3600));
        } else {
            pisn.phone("gw", &mut phone, Phone::unregister);
        }
        pisn.phone("gw", &mut phone, Phone::register);
        sent(&mut pisn);
        watching(&mut pisn, "2001");
        assert_eq!(sent(&mut pisn), [update_req("2001", Speech)]);

        // What comes while the phone is away waits for it.
        pisn.phone("gw", &mut phone, Phone::unregister);
        tell(&mut pisn, on("2001", 5));
        pisn.phone("gw", &mut phone, Phone::register);
        let mut phone = watching(&mut pisn, "2001");
        assert_eq!(lamp(&mut pisn, &mut phone), "yes 5/0 (0/0)");
    }
}

#[test]
fn our_own_home_takes_back_more_lamps_than_fit_beside_the_result() {
    let mut pisn = Pisn::new();
    pisn.add_node("home", settings("5000", "5500-5599", &["51"]), vec![user("5101")]);
    pisn.add_node("gw", settings("7000", "7100-7199", &[]), vec![user("5101")]);
    pisn.add_pbx("hq", "2900");
    pisn.link("gw", &["5"], "home", &["7"]);
    pisn.link("gw", &["2"], "hq", &[]);
    pisn.start();
    pisn.phone("gw", &mut Phone::new("5101"), Phone::register);
    for id in 1..=12 {
        tell(&mut pisn, on_at(MsgCentreId::Integer(id), "5101", 1));
    }
    pisn.phone("home", &mut Phone::new("5101"), Phone::register);
    pisn.advance(seconds(1));
    assert_eq!(pisn.node("home").mailbox(number("5101")).unwrap().new, 12);
    assert!(!view(&pisn, "5101").waiting);
}

#[test]
fn a_named_mailbox_reaches_the_new_place_if_the_user_moves_while_it_is_being_named() {
    let mut pisn = site();
    moves_to(&mut pisn, Mobility::Pum, "4100");
    pisn.script("hq", |_| Reply::Silence);
    push_to(&mut pisn, "5001", Some("sales"), "yes|Voice-Message: 2/0");
    let naming = pisn.expect("hq");
    pisn.script("hq", Reply::agree);
    moves_to(&mut pisn, Mobility::Pum, "4200");
    pisn.reply(&naming, Reply::agree(&naming.argument));
    assert_eq!(lamps(&mut pisn).last(), Some(&("4200".into(), our_on("5001", 2))));
}

/// The PBX registers 2777, who is no user here, at the phone of 2002, and later ends that.
fn with_guest(pisn: &mut Pisn, visit: impl FnOnce(&mut Pisn, &mut Phone)) {
    let mut phone = watching(pisn, "2002");
    pisn.phone("gw", &mut phone, Phone::refresh);
    let address = pisn.node("gw").mobility_of(number("2002")).visits[0].session.address.to_string();
    let login = pum::RegistrArg::new("2777", BasicService::AllServices, &*address);
    let option = login.option;
    assert!(pisn.ask("hq", &address, Argument::PumRegistr(login)).is_result());
    visit(pisn, &mut phone);
    let logout = pum::DelRegArg::new("2777", BasicService::AllServices, &*address, option);
    assert!(pisn.ask("hq", &address, Argument::PumDelReg(logout)).is_result());
}

/// 6.5.2.1.5.
#[test]
fn whatever_answer_comes_after_a_guest_has_left_ends_the_request() {
    let answers =
        [holds(None, 3), Reply::Bare, Reply::UNKNOWN, Reply::Error(ErrorCode::Unspecified)];
    for (answer, plain_mwi) in answers.iter().flat_map(|it| [(it, false), (it, true)]) {
        let mut pisn = site_with_centre();
        pisn.configure_link("gw", "hq", |link| link.plain_mwi = plain_mwi);
        centre_answers(&mut pisn, Reply::Silence);
        tell(&mut pisn, off("2002"));
        with_guest(&mut pisn, |_, _| {});
        let invokes = pisn.take_invokes("hq");
        let asked = invokes.iter().find(|it| it.argument == update_req("2777", Speech)).unwrap();
        centre_answers(&mut pisn, answer.clone());
        pisn.reply(asked, answer.clone());
        pisn.advance(seconds(60));
        pisn.restart("gw");
        pisn.advance(seconds(60));
        assert!(!sent(&mut pisn).contains(&update_req("2777", Speech)));
        assert!(!pisn.store("gw").contains_key("mailbox/2777"));
    }
}

/// ECMA-282 6.11.24.1.
#[test]
fn a_guest_who_left_with_the_lamp_lit_returns_to_a_dark_one() {
    let mut pisn = site();
    pisn.script("hq", |argument| match argument {
        Argument::McmNewMsg(_) => Reply::UNKNOWN,
        other => Reply::agree(other),
    });
    with_guest(&mut pisn, |pisn, phone| {
        tell(pisn, on("2777", 2));
        assert_eq!(lamp(pisn, phone), "yes 2/0 (0/0)");
    });
    assert_eq!(pisn.ask("hq", "7000", off("2777")), Reply::Error(ErrorCode::InvalidServedUserNr));
    with_guest(&mut pisn, |pisn, phone| assert_eq!(lamp(pisn, phone), "no 0/0 (0/0)"));
}

/// ECMA-282 6.11.24.1, ECMA-302 6.9.20.
#[test]
fn a_new_visit_begins_dark_and_asks_for_a_phone_that_is_still_subscribed() {
    for (service, has_centre) in SERVICES.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let mut pisn = site_of(service);
        pisn.configure("gw", |it, _| {
            it.messages.message_centre = has_centre.then(|| number("2900"))
        });
        let mut phone = watching(&mut pisn, "2001");
        pisn.phone("gw", &mut phone, Phone::refresh);
        tell(&mut pisn, on("2001", 2));
        pisn.phone("gw", &mut phone, Phone::unregister);
        pisn.restart("gw");
        centre_answers(&mut pisn, holds(None, 1));
        pisn.phone("gw", &mut phone, Phone::refresh);
        let shown = if has_centre { "yes 1/0 (0/0)" } else { "no 0/0 (0/0)" };
        assert_eq!(lamp(&mut pisn, &mut phone), shown);
    }
}

#[test]
fn the_home_puts_a_lamp_out_under_each_name_that_it_has_lit_it_by() {
    for service in SERVICES {
        let mut pisn = site_of(service);
        moves_to(&mut pisn, service, "4100");
        let id = || MsgCentreId::Integer(1);
        for word in
            [on("5001", 3), on_of(Telephony, "5001", 4), on_at(id(), "5001", 5), off("5001")]
        {
            tell(&mut pisn, word);
        }
        let bare = || centre("2900");
        let passed_on = [
            on_at(bare(), "5001", 3),
            on_at(bare(), "5001", 4),
            off_at(bare(), "5001"),
            on_at(id(), "5001", 5),
            off_at(id(), "5001"),
        ];
        assert_eq!(lamps(&mut pisn), passed_on.map(|lamp| ("4100".into(), lamp)));
    }
}

#[test]
fn behind_a_link_without_mobility_a_users_lamps_end_here_and_outlast_their_visits() {
    let mut pisn = site();
    pisn.configure_options("gw", |it| it.links_without_mobility = vec![LinkName::new("hq")]);
    let mut phone = watching(&mut pisn, "2001");
    pisn.phone("gw", &mut phone, Phone::refresh);
    assert!(pisn.ask("hq", "2001", on("2001", 2)).is_result());
    pisn.phone("gw", &mut phone, Phone::unregister);
    push(&mut pisn, "2001", "yes|Voice-Message: 1/0");
    pisn.phone("gw", &mut phone, Phone::refresh);
    assert_eq!((lamp(&mut pisn, &mut phone), sent(&mut pisn)), ("yes 3/0 (0/0)".into(), vec![]));
}
