//! Basic call, both ways, and between phones.

use sipinx_codec::q931::{CallState, ElementId};
use sipinx_codec::{Name, NameData};
use sipinx_mappings::calls::{self, ClearedBy};

use super::*;

fn name(text: &str) -> Name {
    Name::Allowed(NameData(text.into()))
}

#[test]
fn the_pbx_rings_a_phone_and_the_phone_hangs_up() {
    let mut site = Site::new();
    let call =
        site.call_in(setup(1, "5001").with(invoke(Argument::CallingName(name("Ann\r\nX: \"")))));
    site.message(Type::CallProceeding);
    let invite = site.request(Method::Invite, "5001@192.0.2.2:1");
    assert_eq!(invite.1.from().display_name().unwrap(), "Ann  X: \"");
    assert_eq!(port_in(invite.1.body()), Some(6000));

    site.reply(&invite, 180, None);
    assert_eq!(
        operations(&site.message(Type::Alerting)),
        [Argument::CalledName(name("User 5001"))]
    );
    site.reply(&invite, 200, Some(5001));
    site.request(Method::Ack, "party");
    assert_eq!(port_of(&site.sent_media()), Some(5001));
    assert_eq!(
        operations(&site.message(Type::Connect)),
        [Argument::ConnectedName(name("User 5001"))]
    );

    // The gateway answers from another port, which the phone must learn.
    site.media("hq", call, Media::Answer(described(6002, "")));
    let again = site.request(Method::Invite, "party");
    assert_eq!(port_in(again.1.body()), Some(6002));
    site.reply(&again, 200, Some(5001));

    site.send(invite.party().request(Method::Bye));
    assert_eq!(site.message(Type::Disconnect).cause(), Some(Cause::NormalClearing));
    site.tunnel("hq", Message::new(call, Type::Release));
    site.message(Type::ReleaseComplete);
    assert_eq!(site.record().cleared_by, ClearedBy::Called);
    assert!(site.node.calls_are_idle());
    assert!(site.node.take_output().changes.is_empty(), "a call is never stored");
}

#[test]
fn a_phone_calls_the_pbx_and_hears_its_tones() {
    let mut site = Site::new();
    let offer =
        |it: Request| it.with("Supported", "100rel").with_body("application/sdp", sdp(5001, ""));
    let (_, mut phone) = site.dial_with("5001", "2900", offer);
    assert_eq!(port_of(&site.sent_media()), Some(5001));
    let setup = site.message(Type::Setup);
    assert_eq!(setup.calling_number(), Some("5001".into()));
    assert_eq!(operations(&setup), [Argument::CallingName(name("User 5001"))]);

    // Port 0, then tones, and only then a port (the tunnel draft's figure 4).
    let call = setup.call_reference.reply();
    site.media("hq", call, Media::Answer(described(0, "")));
    let tones = Element::progress(sipinx_codec::call::Progress::InBandInformation);
    site.tunnel("hq", Message::new(call, Type::Alerting).with(tones));
    let ringing = site.response(Method::Invite, 180);
    site.send(
        phone
            .request(Method::Prack)
            .with("RAck", format!("{} 1 INVITE", ringing.header("RSeq").unwrap())),
    );
    site.media("hq", call, Media::Offer(described(6000, "")));
    assert_eq!(port_of(&site.sent_media()), Some(5001));
    let early = site.response(Method::Invite, 183);
    assert_eq!(port_in(early.body()), Some(6000));

    site.tunnel(
        "hq",
        Message::new(call, Type::Connect).with(invoke(Argument::ConnectedName(name("Ann")))),
    );
    site.message(Type::ConnectAcknowledge);
    site.send(
        phone
            .request(Method::Prack)
            .with("RAck", format!("{} 1 INVITE", early.header("RSeq").unwrap())),
    );
    let answer = site.response(Method::Invite, 200);
    assert_eq!(answer.header("P-Asserted-Identity"), Some("\"Ann\" <sip:2900@example.test>"));

    // The BYE waits for the ACK (8.4.1).
    site.tunnel("hq", clearing(call, Type::Disconnect, 16));
    site.message(Type::Release);
    assert!(!site.effects.iter().any(|it| matches!(it, Effect::Request { .. })));
    site.send(Party { cseq: 1, ..phone }.request(Method::Ack));
    site.request(Method::Bye, "party");
    site.tunnel("hq", Message::new(call, Type::ReleaseComplete));
    assert!(site.node.calls_are_idle());
}

#[test]
fn a_late_offer_comes_in_the_200_and_its_answer_in_the_ack() {
    let mut site = Site::new();
    let (_, mut caller) = site.dial_with("5001", "5002", |it| it);
    let invite = site.request(Method::Invite, "5002");
    assert!(invite.1.body().is_empty());
    site.reply(&invite, 200, Some(5002));
    assert_eq!(port_in(site.response(Method::Invite, 200).body()), Some(5002));
    site.send(caller.request(Method::Ack).with_body("application/sdp", sdp(5001, "")));
    assert_eq!(port_in(site.request(Method::Ack, "party").1.body()), Some(5001));

    let (_, mut caller) = site.dial_with("5001", "2900", |it| it);
    let call = site.message(Type::Setup).call_reference.reply();
    site.media("hq", call, Media::Answer(described(6000, "")));
    site.tunnel("hq", Message::new(call, Type::Connect));
    assert_eq!(port_in(site.response(Method::Invite, 200).body()), Some(6000));
    site.send(caller.request(Method::Ack).with_body("application/sdp", sdp(5001, "")));
    assert_eq!(port_of(&site.sent_media()), Some(5001));
}

#[test]
fn causes_and_statuses_follow_the_two_tables() {
    let mut site = Site::new();
    for (cause, status) in [
        (1, 404),
        (17, 486),
        (18, 408),
        (19, 480),
        (21, 403),
        (28, 484),
        (34, 503),
        (65, 488),
        (99, 500),
    ] {
        site.dial("5001", "2900", 5001);
        let call = site.message(Type::Setup).call_reference.reply();
        site.tunnel("hq", clearing(call, Type::ReleaseComplete, cause));
        let refusal = site.response(Method::Invite, status);
        assert!(refusal.header("Warning").unwrap().contains(&format!("cause {cause},")));
        let is_failure = |it: &_| matches!(it, sipinx_mappings::Effect::Failure { .. });
        assert_eq!(
            site.node.take_output().effects.iter().any(is_failure),
            !matches!(cause, 17 | 19)
        );
    }
    for (status, cause) in
        [(404, 1), (480, 18), (486, 17), (488, 31), (503, 41), (603, 21), (499, 31)]
    {
        site.call_in(setup(status, "5001"));
        let invite = site.request(Method::Invite, "5001");
        site.reply(&invite, status, None);
        let disconnect = site.message(Type::Disconnect);
        assert_eq!(
            (disconnect.cause().unwrap().code(), disconnect.is_cause_at_user()),
            (cause, status == 603)
        );
    }
}

/// Otherwise the calls to a dead trunk would be counted as unanswered, and not as failed.
#[test]
fn a_call_that_reaches_nobody_is_not_cleared_by_the_called_party() {
    use sipinx_mappings::calls::ClearedBy::{Called, Gateway};

    for (status, cleared_by) in [(None, Gateway), (Some(430), Gateway), (Some(480), Called)] {
        let mut site = Site::new();
        site.dial("5001", "0301", 5001);
        let invite = site.request(Method::Invite, "0301");
        match status {
            Some(status) => site.reply(&invite, status, None),
            None => site.call_event(Event::Failed { id: invite.0, cause: "lost".into() }),
        }
        let record = site.record();
        assert_eq!((record.cause, record.cleared_by), (18, cleared_by));
    }
}

/// RFC 6432.
#[test]
fn the_cause_that_the_trunk_gives_reaches_the_pbx() {
    for (called, reason, cause) in [
        ("0301", "SIP;cause=503, Q.850 ;cause=34;text=\"full\"", Cause::NoChannelAvailable),
        ("0301", "Q.850;cause=200", Cause::TemporaryFailure),
        ("5001", "Q.850;cause=34", Cause::TemporaryFailure),
    ] {
        let mut site = Site::new();
        site.call_in(setup(1, called).with(Element::sending_complete()));
        let invite = site.request(Method::Invite, called);
        site.reply_with(&invite, invite.response(503, None).with("Reason", reason));
        assert_eq!(site.message(Type::Disconnect).cause(), Some(cause), "{reason}");
    }
}

#[test]
fn digits_are_collected_until_the_number_is_known() {
    let mut site = Site::new();
    let call = site.call_in(setup(1, "50"));
    site.message(Type::SetupAcknowledge);
    for digit in ["0", "2"] {
        site.tunnel(
            "hq",
            Message::new(call, Type::Information)
                .with(Element::called_number(&digit.into()).unwrap()),
        );
    }
    site.message(Type::CallProceeding);
    site.request(Method::Invite, "5002");

    site.call_in(setup(2, "50"));
    site.advance(seconds(15));
    assert_eq!(site.message(Type::Disconnect).cause(), Some(Cause::InvalidNumberFormat));
    site.call_in(setup(3, "99"));
    assert_eq!(site.message(Type::Disconnect).cause(), Some(Cause::UnallocatedNumber));
}

#[test]
fn all_phones_ring_and_the_second_to_answer_gets_a_bye() {
    let mut site = Site::new();
    site.dial("5001", "5003", 5001);
    let (first, second) = (site.request(Method::Invite, ":3"), site.request(Method::Invite, ":4"));
    site.reply(&first, 200, Some(3));
    site.cancel(&second);
    site.reply(&second, 200, Some(4));
    site.request(Method::Ack, second.1.call_id());
    site.request(Method::Bye, second.1.call_id());
    assert_eq!(port_in(site.response(Method::Invite, 200).body()), Some(3));
}

/// RFC 3326, 3.1.
#[test]
fn a_phone_is_told_when_the_call_that_it_missed_was_answered_elsewhere() {
    let mut site = Site::new();
    site.dial("5001", "5003", 5001);
    let (first, second) = (site.request(Method::Invite, ":3"), site.request(Method::Invite, ":4"));
    site.reply(&first, 200, Some(3));
    assert!(site.cancel(&second).starts_with("SIP;cause=200;"));

    for (cause, reason) in [(26, "SIP;cause=200;"), (16, "Q.850;cause=16")] {
        let call = site.call_in(setup(cause.into(), "5002"));
        let invite = site.request(Method::Invite, "5002");
        site.tunnel("hq", clearing(call, Type::Disconnect, cause));
        assert!(site.cancel(&invite).starts_with(reason));
    }
}

#[test]
fn a_restricted_caller_is_kept_from_a_phone_but_not_from_the_trunk() {
    let mut site = Site::new();
    let mut restricted = setup(1, "5001").with(invoke(Argument::CallingName(name("Ann"))));
    restricted.replace(Element::new(ElementId::CallingNumber, b"\x00\xa32900".to_vec()).unwrap());
    site.call_in(restricted);
    let text = String::from_utf8(site.request(Method::Invite, "5001").1.to_bytes()).unwrap();
    assert!(
        text.contains("anonymous.invalid") && !text.contains(":2900@") && !text.contains("Ann"),
        "{text}"
    );

    site.dial_with("5001", "0301", |it| it.with("Privacy", "id"));
    let invite = site.request(Method::Invite, "0301@trunk.test").1;
    assert!(invite.header("P-Asserted-Identity").unwrap().contains("5001"));
    assert_eq!(
        (invite.header("Privacy"), invite.from().uri.host),
        (Some("id"), "anonymous.invalid")
    );
}

#[test]
fn hold_resume_and_dtmf_cross_the_call() {
    let mut site = Site::new();
    let (call, mut phone) = site.talk_with_hq();
    for (offered, answered, state) in [
        ("a=sendonly\r\n", "a=recvonly\r\n", calls::CallState::Held),
        ("", "", calls::CallState::Active),
    ] {
        site.send(phone.request(Method::Invite).with_body("application/sdp", sdp(5001, offered)));
        assert_eq!(site.sent_media(), Media::Offer(described(5001, offered)));
        site.media("hq", call, Media::Answer(described(6000, answered)));
        assert!(
            site.response(Method::Invite, 200)
                .body()
                .ends_with(format!("AVP 8\r\n{answered}").as_bytes())
        );
        site.send(phone.request(Method::Ack));
        assert_eq!(site.node.calls().next().unwrap().state, state);
    }
    site.send(phone.request(Method::Info).with_body("application/dtmf-relay", "Signal=5\r\n"));
    assert!(matches!(site.sent_media(), Media::Dtmf(key) if key.body == b"Signal=5\r\n"));
}

#[test]
fn bad_input_gets_what_its_standard_says() {
    let mut site = Site::new();
    site.dial_with("5001", "5002", |it| it.with_body("application/sdp", "rubbish"));
    site.response(Method::Invite, 488);
    site.dial_with("5001", "5002", |it| it.with("Require", "precondition"));
    assert_eq!(site.response(Method::Invite, 420).header("Unsupported"), Some("precondition"));
    let mut data = setup(9, "5001");
    data.replace(Element::new(ElementId::BearerCapability, vec![0x88, 0x90]).unwrap());
    site.call_in(data);
    assert_eq!(site.message(Type::ReleaseComplete).cause(), Some(Cause::BearerNotImplemented));

    let (call, _) = site.talk_with_hq();
    site.tunnel("hq", Message::new(call, Type::Alerting));
    let status = site.message(Type::Status);
    assert_eq!(
        (status.cause().unwrap().code(), status.call_state()),
        (101, Some(CallState::Active))
    );
}

#[test]
fn timers_clear_a_call_whose_far_end_has_gone() {
    let mut site = Site::new();
    site.dial("5001", "2900", 5001);
    site.advance(seconds(8));
    site.response(Method::Invite, 408);
    assert!(site.node.calls_are_idle());

    site.talk("5001", "5002");
    site.advance(seconds(900));
    let (alive, gone) =
        (site.request(Method::Invite, "party"), site.request(Method::Invite, "party"));
    site.reply(&alive, 200, Some(5001));
    site.call_event(Event::Failed { id: gone.0, cause: "no answer came".into() });
    site.request(Method::Bye, alive.1.call_id());
    assert_eq!(site.record().cause, 102);
    assert!(site.node.calls_are_idle());
}

#[test]
fn limits_refuse_all_but_emergency_calls() {
    let mut site = Site::with(|it| (it.max_calls, it.max_per_user, it.max_per_link) = (2, 1, 1));
    site.talk_with_hq();
    site.dial("5001", "5002", 5001);
    assert!(site.response(Method::Invite, 403).header("Warning").unwrap().contains("max_per_user"));
    site.dial("5002", "5001", 5002);
    site.response(Method::Invite, 486);
    site.dial("5002", "2900", 5002);
    assert!(site.response(Method::Invite, 503).header("Warning").unwrap().contains("max_per_link"));
    site.dial("5002", "0301", 5002);
    site.dial("5003", "0301", 5003);
    assert!(site.response(Method::Invite, 503).header("Warning").unwrap().contains("max_calls"));

    // It goes down the full link, and when that fails, to the trunk.
    site.dial("5001", "222", 5001);
    let call = site.message(Type::Setup).call_reference.reply();
    site.tunnel("hq", clearing(call, Type::ReleaseComplete, 34));
    site.request(Method::Invite, "222@trunk.test");
}

#[test]
fn a_call_for_another_link_is_relayed_with_its_elements() {
    let mut site = Site::new();
    let private = Element::new(ElementId::new(6, 0x01), vec![1, 2, 3]).unwrap();
    let call =
        site.call_in(setup(1, "3100").with(Element::sending_complete()).with(private.clone()));
    assert_eq!(port_of(&site.sent_media()), Some(6000));
    let onward = site.message(Type::Setup);
    assert!(onward.elements.contains(&private) && onward.transit_count() == Some(1));
    let onward = onward.call_reference.reply();
    site.media("branch", onward, Media::Answer(described(7000, "")));
    site.tunnel("branch", Message::new(onward, Type::Connect).with(private.clone()));
    assert_eq!(port_of(&site.sent_media()), Some(7000));
    assert_eq!(site.message(Type::Connect).elements, [private]);
    site.tunnel("hq", clearing(call, Type::Disconnect, 17));
    assert_eq!(site.message(Type::Disconnect).cause(), Some(Cause::UserBusy));
}

#[test]
fn a_relayed_call_is_listed_with_the_digits_that_follow_its_setup() {
    let mut site = Site::new();
    let call = site.call_in(setup(1, "3"));
    let onward = site.message(Type::Setup).call_reference.reply();
    site.tunnel("branch", Message::new(onward, Type::SetupAcknowledge));
    let digits = Element::called_number(&"100".into()).unwrap();
    site.tunnel("hq", Message::new(call, Type::Information).with(digits.clone()));
    assert_eq!(site.message(Type::Information).elements, [digits]);
    assert_eq!(site.node.calls().next().unwrap().dialled, "3100");
}

#[test]
fn a_number_that_begins_a_longer_one_waits_for_its_next_digit() {
    let mut site = Site::with(|it| it.trunk_routes = numbers(&["50019"]));
    site.call_in(setup(1, "5001"));
    site.message(Type::SetupAcknowledge);
    site.advance(seconds(15));
    site.request(Method::Invite, "5001@192");
}

#[test]
fn a_setup_whose_offer_has_no_audio_gets_cause_65() {
    let mut site = Site::new();
    let video = Description::parse(sdp(6000, "").replace("audio", "video").as_bytes()).unwrap();
    site.media("hq", CallReference::new(1), Media::Answer(video));
    site.tunnel("hq", setup(1, "5001"));
    assert_eq!(site.message(Type::ReleaseComplete).cause(), Some(Cause::BearerNotImplemented));
}

#[test]
fn an_element_that_is_missing_or_not_understood_draws_cause_96() {
    let missing = Some(Cause::MandatoryElementMissing);
    for (first, answer) in
        [(Type::Disconnect, Type::Release), (Type::Release, Type::ReleaseComplete)]
    {
        let mut site = Site::new();
        let (call, _) = site.talk_with_hq();
        let unknown = Element::new(ElementId::new(0, 0x0B), vec![1]).unwrap();
        site.tunnel("hq", Message::new(call, Type::Facility).with(unknown));
        assert_eq!(site.message(Type::Status).cause(), missing);
        site.tunnel("hq", Message::new(call, first));
        assert_eq!((site.message(answer).cause(), site.record().cause), (missing, 31));
    }
}

/// Table 3.
#[test]
fn the_bearer_names_the_law_of_the_pisn() {
    use sipinx_mappings::Companding::{ALaw, MuLaw};

    for (companding, protocol) in [(ALaw, 0xA3), (MuLaw, 0xA2)] {
        let mut site = Site::with(|it| it.companding = companding);
        site.dial("5001", "2900", 5001);
        let setup = site.message(Type::Setup);
        let bearer = setup.element(ElementId::BearerCapability).unwrap();
        assert_eq!(bearer.contents(), [0x80, 0x90, protocol]);
    }
}
