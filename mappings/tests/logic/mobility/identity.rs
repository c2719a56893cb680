//! Which session an operation speaks of, across calling numbers, options and basic services.

use sipinx_codec::BasicService::{Speech, TelefaxGroup23 as Fax, Telephony};
use sipinx_codec::enquiry::{EmbeddedElements, EnquiryArg};

use super::*;

const NOT_REGISTERED: Reply = Reply::Error(ErrorCode::PumUserNotRegistered);
const SPEECH: &[u8] = &[0x04, 0x02, 0x80, 0x90];
const AUDIO: &[u8] = &[0x04, 0x02, 0x90, 0x90];
const FAX: &[u8] = &[0x04, 0x02, 0x90, 0x90, 0x7D, 0x02, 0x91, 0x84];

fn register_for(pisn: &mut Pisn, user: &str, service: BasicService, place: &str) {
    let argument = match user {
        "5101" => Argument::LocUpdate(wtm::LocationArg {
            basic_service: service,
            ..wtm::LocationArg::new(user, place)
        }),
        _ => Argument::PumRegistr(pum::RegistrArg::new(user, service, place)),
    };
    assert!(
        pisn.ask(if place.starts_with('2') { "hq" } else { "branch" }, user, argument).is_result()
    );
}

/// Where the home tells a PBX to send a call with these elements.
fn enquire(pisn: &mut Pisn, user: &str, elements: &[u8]) -> String {
    let arg = EnquiryArg { elements: EmbeddedElements(elements.into()), ..EnquiryArg::new(user) };
    match pisn.ask("hq", user, Argument::WtmiEnquiry(arg)) {
        Reply::Result(Response::WtmiEnquiry(wtm::EnquiryRes::CurrLocation(at))) => {
            at.visit_pinx.digits
        }
        other => panic!("{other:?}"),
    }
}

/// A guest, 2009, at the phone of 5001, by a Remote PINX.
fn begin_guest(pisn: &mut Pisn, option: ServiceOption) -> Invoked {
    pisn.invoke("branch", "7100", pum_registr("2009", "7100", option));
    pisn.settle();
    pisn.expect("hq")
}

fn guests_options(pisn: &Pisn) -> Vec<CallOption> {
    pisn.node("gw").mobility_of(number("2009")).visits.iter().map(|it| it.session.option).collect()
}

#[test]
fn a_late_de_registration_from_the_last_desk_is_refused_whatever_the_pbx_calls_from() {
    for option in [InCall, AllCall] {
        for (first, second) in [("2501", "2502"), ("2000", "2502"), ("", ""), ("5001", "2100")] {
            let mut pisn = agreeable_site();
            pisn.ask_from("hq", first, "5001", pum_registr("5001", "2501", option));
            pisn.ask_from("hq", second, "5001", pum_registr("5001", "2502", option));
            pisn.restart("gw");
            let leave = pum_de_reg("5001", None, option);
            assert_eq!(pisn.ask_from("hq", "2501", "5001", leave.clone()), NOT_REGISTERED);
            assert_eq!(hdb(&pisn, "gw", "5001"), ["2502"]);
            assert!(pisn.ask_from("hq", "2502", "5001", leave).is_result());
            assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2501", option)]);
        }
    }
}

#[test]
fn a_late_loc_de_reg_from_the_last_visitor_is_refused_whatever_it_called_from() {
    for (first, second) in [("2100", "2200"), ("5101", "5101"), ("", "")] {
        let mut pisn = agreeable_site();
        pisn.ask_from("hq", first, "5101", loc_update("5101", "2100"));
        pisn.ask_from("hq", second, "5101", loc_update("5101", "2200"));
        assert!(!pisn.ask_from("hq", "2100", "5101", loc_de_reg("5101")).is_result());
        assert!(pisn.ask_from("hq", "2200", "5101", loc_de_reg("5101")).is_result());
    }
}

#[test]
fn a_de_registration_whose_sender_is_in_doubt_needs_the_pin_and_the_visitor_is_told() {
    // From a number that is new to us, or from none while the last desk has yet to hear.
    for calling in ["2777", "", "5001"] {
        let mut pisn = site();
        for desk in ["2501", "2502"] {
            pisn.ask_from("hq", desk, "5001", pum_registr("5001", desk, InCall));
        }
        pisn.expect("hq");
        pisn.configure_user("gw", "5001", |user| user.pin = Some(Secret::new("12")));
        let mut leave = |pin| {
            let arg = pum::DeRegArg { pin, ..deregistration("5001", None, InCall) };
            pisn.ask_from("hq", calling, "5001", Argument::PumDeReg(arg))
        };
        assert_eq!(leave(None), Reply::Error(ErrorCode::PumUserFailedAuthentication));
        assert!(leave(own_pin("12")).is_result());
        assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2502", InCall)]);
    }
}

#[test]
fn the_deletion_of_a_guests_old_option_leaves_the_new_one_in_either_order() {
    for (old, new, kept) in
        [(InCall, AllCall, CallOption::AllCall), (AllCall, InCall, CallOption::InCall)]
    {
        for is_result_first in [true, false] {
            let mut pisn = site();
            registered(&mut pisn, "gw", "5001");
            let first = begin_guest(&mut pisn, old);
            pisn.reply(&first, Reply::Bare);
            let second = begin_guest(&mut pisn, new);
            for is_result in [is_result_first, !is_result_first] {
                match is_result {
                    true => pisn.reply(&second, Reply::Bare),
                    false => assert!(
                        pisn.ask("hq", "7100", pum_del_reg("2009", "7100", old)).is_result()
                    ),
                }
            }
            assert_eq!((guests_options(&pisn), received(&mut pisn, "hq")), (vec![kept], vec![]));
            pisn.ask("hq", "7100", pum_del_reg("2009", "7100", new));
            assert_eq!(guests_options(&pisn), []);
        }
    }
}

#[test]
fn the_deleted_option_ends_after_all_if_the_new_one_is_refused() {
    let mut pisn = site();
    registered(&mut pisn, "gw", "5001");
    let first = begin_guest(&mut pisn, InCall);
    pisn.reply(&first, Reply::Bare);
    let second = begin_guest(&mut pisn, AllCall);
    pisn.ask("hq", "7100", pum_del_reg("2009", "7100", InCall));
    pisn.reply(&second, Reply::Error(ErrorCode::NotAuthorized));
    assert_eq!(guests_options(&pisn), []);
}

#[test]
fn a_guest_whose_home_is_here_changes_option_too() {
    let mut pisn = site();
    registered(&mut pisn, "gw", "5002");
    for option in [InCall, AllCall, InCall] {
        assert!(pisn.ask("hq", "7100", pum_registr("5001", "7100", option)).is_result());
        assert_eq!([hdb(&pisn, "gw", "5001"), vdb(&pisn, "gw", "5001")], [["7100"]; 2]);
    }
}

#[test]
fn a_deletion_under_an_option_that_we_never_had_makes_us_ask_the_home() {
    for (answer, refresh) in
        [(session_at("2501"), 403), (session_at("7100"), 200), (Reply::UNKNOWN, 200)]
    {
        let mut pisn = site();
        let mut phone = registered(&mut pisn, "gw", "2001");
        pisn.ask("hq", "7100", pum_del_reg("2001", "7100", InCall));
        let question = pisn.expect("hq");
        pisn.reply(&question, answer);
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(refresh));
    }
}

#[test]
fn a_registration_for_fax_leaves_the_phone_its_other_services() {
    for (user, here) in [("5001", "7100"), ("5101", "7000")] {
        let mut pisn = agreeable_site();
        let mut phone = registered(&mut pisn, "gw", user);
        register_for(&mut pisn, user, Fax, "2600");
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
        assert_eq!(call(&mut pisn, user), Ok(phone.uri.clone()));
        assert_eq!(
            [SPEECH, AUDIO, FAX].map(|it| enquire(&mut pisn, user, it)),
            [here, here, "2600"]
        );

        // Its end leaves the phone alone too, and gives it the fax calls back.
        let leave = match user {
            "5001" => Argument::PumDeReg(pum::DeRegArg::new(user, Fax)),
            _ => Argument::LocDeReg(wtm::UserArg { basic_service: Fax, ..wtm::UserArg::new(user) }),
        };
        assert!(pisn.ask("hq", user, leave).is_result());
        assert_eq!(enquire(&mut pisn, user, FAX), here);

        register_for(&mut pisn, user, Speech, "2501");
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
    }
}

#[test]
fn a_deletion_for_fax_leaves_a_phone_that_has_all_services() {
    let wireless = wtm::UserArg { basic_service: Fax, ..wtm::UserArg::new("2101") };
    for (user, called, deletion) in [
        ("2001", "7100", Argument::PumDelReg(pum::DelRegArg::new("2001", Fax, "7100", AllCall))),
        ("2101", "7000", Argument::LocDelete(wireless)),
    ] {
        let mut pisn = site();
        let mut phone = registered(&mut pisn, "gw", user);
        assert!(pisn.ask("hq", called, deletion).is_result());
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
    }
}

#[test]
fn sip_and_an_enquiry_both_send_a_telephone_call_to_the_latest_session() {
    for user in ["5001", "5101"] {
        for (first, second) in [(Speech, Telephony), (Telephony, Speech), (AllServices, Speech)] {
            let mut pisn = agreeable_site();
            register_for(&mut pisn, user, first, "2501");
            register_for(&mut pisn, user, second, "4501");
            assert!(call(&mut pisn, user).unwrap().starts_with("sip:4501@"));
            assert_eq!([SPEECH, AUDIO].map(|it| enquire(&mut pisn, user, it)), ["4501"; 2]);
        }
    }
}

#[test]
fn a_displaced_phone_comes_back_when_its_user_leaves_the_other_desk() {
    for (user, arrive, leave) in [
        ("5001", pum_registr("5001", "2501", InCall), pum_de_reg("5001", None, InCall)),
        ("5001", pum_registr("5001", "2501", AllCall), pum_de_reg("5001", Some("2501"), AllCall)),
        ("5101", loc_update("5101", "2000"), loc_de_reg("5101")),
    ] {
        let mut pisn = agreeable_site();
        let mut phone = registered(&mut pisn, "gw", user);
        pisn.ask("hq", user, arrive);
        roam(&mut pisn, "branch", user, "4050", OutCall);
        pisn.ask("branch", user, pum_de_reg(user, Some("4050"), OutCall));
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
        assert!(pisn.ask("hq", user, leave).is_result());
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
        assert_eq!(call(&mut pisn, user), Ok(phone.uri.clone()));
    }
}

#[test]
fn a_displaced_phone_comes_back_when_the_session_at_the_other_desk_runs_out() {
    for desk in ["2501", "7101"] {
        let mut pisn = agreeable_site();
        let mut phone = registered(&mut pisn, "gw", "5001");
        registered(&mut pisn, "gw", "5002");
        let session = limits(Some(60), None);
        let arg = pum::RegistrArg { session, ..registration("5001", desk, InCall) };
        assert!(pisn.ask("hq", "5001", Argument::PumRegistr(arg)).is_result());
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
        pisn.advance(seconds(120));
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
    }
}

#[test]
fn the_home_asks_a_visitor_with_no_option_and_reads_the_answer_by_option() {
    let mut pisn = site();
    roam(&mut pisn, "hq", "5001", "2050", InCall);
    pisn.act("gw", |node| node.request(about(Action::Check, "5001"))).unwrap();
    let question = pisn.expect("hq");
    let expected = pum::InterrogArg {
        hosting_addr: Some("2050".into()),
        home_info_only: false,
        ..pum::InterrogArg::new("5001", AllServices)
    };
    assert_eq!(question.argument, Argument::PumInterrog(expected));
    let other = pum::InterrogEntry { option: Some(OutCall), ..Default::default() };
    pisn.reply(&question, Reply::Result(Response::PumInterrog(pum::InterrogRes(vec![other]))));
    assert_eq!(hdb(&pisn, "gw", "5001"), NONE);
}

#[test]
fn an_interrogation_by_an_unknown_identifier_gets_invalid_served_user_nr() {
    let mut pisn = site();
    let arg = pum::InterrogArg::new(UserId::Alternative("nobody".into()), AllServices);
    for called in ["7000", "5001", "7100"] {
        let answer = pisn.ask("hq", called, Argument::PumInterrog(arg.clone()));
        assert_eq!(answer, Reply::Error(ErrorCode::InvalidServedUserNr));
    }
}

#[test]
fn a_phone_stays_displaced_if_its_user_logs_in_again_before_it_refreshes() {
    let mut pisn = agreeable_site();
    let mut phone = registered(&mut pisn, "gw", "5001");
    for (desk, refreshes) in [("2050", false), ("2051", true)] {
        roam(&mut pisn, "hq", "5001", desk, AllCall);
        if refreshes {
            assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
            assert_eq!(hdb(&pisn, "gw", "5001"), [desk]);
        }
        assert!(pisn.ask("hq", "5001", pum_de_reg("5001", Some(desk), AllCall)).is_result());
    }
    assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
}
