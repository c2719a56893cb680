//! `pisnEnquiry` in both directions, and the home's answers to `pumiEnquiry` and `wtmiEnquiry`.

use sipinx_codec::enquiry::{EmbeddedElements, EnquiryArg};

use super::*;

fn found(user: &str) -> Reply {
    Reply::Result(Response::PisnEnquiry(wtm::PisnEnqRes::new(user)))
}

fn site_with_directories() -> (Pisn, Phone) {
    let mut pisn = site();
    pisn.configure("gw", |settings, _| settings.mobility.directories = numbers(&["4000", "2000"]));
    let desk = registered(&mut pisn, "gw", "5001");
    (pisn, desk)
}

#[test]
fn the_directory_translates_an_identifier_that_it_knows() {
    let mut pisn = site();
    pisn.configure_user("gw", "2001", |user| user.alternative_id = Some("badge".into()));
    let mut ask = |id| pisn.ask("hq", "7000", Argument::PisnEnquiry(wtm::PisnEnqArg::new(id)));
    assert_eq!(ask("badge"), found("2001"));
    assert_eq!(ask("other"), Reply::Error(ErrorCode::InvalidServedUserNr));
}

#[test]
fn the_directories_are_asked_in_turn_each_under_t2() {
    let (mut pisn, mut desk) = site_with_directories();
    pisn.phone("gw", &mut desk, log_in("0031", "1"));
    assert_eq!(
        received(&mut pisn, "branch"),
        [Argument::PisnEnquiry(wtm::PisnEnqArg::new("0031"))]
    );
    assert_timer(&mut pisn, 15, |pisn| pisn.open_connections("hq") == 1);
    let enquiry = pisn.expect("hq");
    pisn.reply(&enquiry, found("2009"));
    assert_eq!(pisn.agree("hq").called, "2009");
    assert_eq!(status(&mut pisn, "gw", &mut desk), LOGGED_IN);
}

#[test]
fn an_identifier_is_unknown_only_if_every_directory_says_so() {
    let (mut pisn, mut desk) = site_with_directories();
    for pbx in ["hq", "branch"] {
        pisn.script(pbx, |_| Reply::Error(ErrorCode::InvalidServedUserNr));
    }
    assert_eq!(pisn.phone("gw", &mut desk, log_in("0031", "1")), Some(404));
    pisn.cut("gw", "branch");
    assert_eq!(pisn.phone("gw", &mut desk, log_in("0031", "1")), Some(503));
}

#[test]
fn a_guest_whose_phone_has_gone_is_not_registered_when_the_directory_answers() {
    let (mut pisn, mut desk) = site_with_directories();
    pisn.phone("gw", &mut desk, log_in("0031", "1"));
    pisn.phone("gw", &mut desk, Phone::unregister);
    let enquiry = pisn.expect("branch");
    pisn.reply(&enquiry, found("2009"));
    assert_eq!(received(&mut pisn, "hq"), []);
}

#[test]
fn a_remote_registration_by_identifier_is_translated_by_the_visitor() {
    let (mut pisn, _) = site_with_directories();
    pisn.script("branch", |_| found("2009"));
    pisn.script("hq", Reply::agree);
    let arg = pum::RegistrArg::new(UserId::Alternative("badge".into()), AllServices, "7100");
    assert!(pisn.ask("hq", "7100", Argument::PumRegistr(arg)).is_result());
    assert_eq!(vdb(&pisn, "gw", "2009"), ["7100"]);
}

#[test]
fn the_home_tells_a_pbx_where_a_user_takes_calls() {
    let mut pisn = site();
    let pumi = |pisn: &mut Pisn, user| {
        pisn.ask("hq", "7000", Argument::PumiEnquiry(EnquiryArg::new(user)))
    };
    let at =
        |address| Reply::Result(Response::PumiEnquiry(pum::EnquiryRes::located("5001", address)));
    assert_eq!(pumi(&mut pisn, "5999"), Reply::Error(ErrorCode::InvalidServedUserNr));
    roam(&mut pisn, "branch", "5001", "4051", OutCall);
    assert_eq!(pumi(&mut pisn, "5001"), Reply::Error(ErrorCode::LocationNotKnown));
    roam(&mut pisn, "branch", "5001", "4050", InCall);
    assert_eq!(pumi(&mut pisn, "5001"), at("4050"));
    registered(&mut pisn, "gw", "5001");
    assert_eq!(pumi(&mut pisn, "5001"), at("7100"));
}

#[test]
fn the_home_tells_a_pbx_which_exchange_a_wireless_user_visits() {
    let mut pisn = site();
    let wtmi =
        |pisn: &mut Pisn| pisn.ask("hq", "5101", Argument::WtmiEnquiry(EnquiryArg::new("5101")));
    let at =
        |visitor| Reply::Result(Response::WtmiEnquiry(wtm::EnquiryRes::located("5101", visitor)));
    assert_eq!(wtmi(&mut pisn), Reply::Error(ErrorCode::LocationNotKnown));
    assert!(pisn.ask("branch", "5101", loc_update("5101", "4000")).is_result());
    assert_eq!(wtmi(&mut pisn), at("4000"));
    registered(&mut pisn, "gw", "5101");
    assert_eq!(wtmi(&mut pisn), at("7000"));
}

#[test]
fn the_calls_bearer_chooses_among_the_basic_services() {
    let mut pisn = site();
    for (service, desk) in
        [(BasicService::Telephony, "2050"), (BasicService::TelefaxGroup23, "2051")]
    {
        pisn.ask("hq", "5001", Argument::PumRegistr(pum::RegistrArg::new("5001", service, desk)));
    }
    let mut ask = |capability| {
        let elements = EmbeddedElements(vec![0x04, 0x02, capability, 0x90]);
        pisn.ask(
            "hq",
            "5001",
            Argument::PumiEnquiry(EnquiryArg { elements, ..EnquiryArg::new("5001") }),
        )
    };
    let at =
        |address| Reply::Result(Response::PumiEnquiry(pum::EnquiryRes::located("5001", address)));
    let (speech, audio, digital) = (0x80, 0x90, 0x88);
    assert_eq!([ask(speech), ask(audio)], [at("2050"), at("2051")]);
    assert_eq!(ask(digital), Reply::Error(ErrorCode::BasicServiceNotProvided));
}
