//! Setting up, supervising and clearing a connection.

use sipinx_codec::q931::MessageType::*;
use sipinx_codec::q931::{CallReferenceLength, CallState, RestartClass};

use super::*;

#[test]
fn the_originator_sets_up_and_clears() {
    let mut pisn = site();
    let mut phone = registering(&mut pisn, 2001);
    pisn.settle();
    let invoked = pisn.agree("hq");
    assert_eq!((&*invoked.calling, &*invoked.called), ("7000", "2001"));
    assert_eq!(
        pisn.ladder(),
        [
            "gw -> hq: SETUP pumRegistr.inv",
            "hq -> gw: CALL PROCEEDING",
            "hq -> gw: CONNECT pumRegistr.res",
            "gw -> hq: RELEASE",
            "hq -> gw: RELEASE COMPLETE",
        ]
    );
    assert_eq!(status_of(&mut pisn, &mut phone), Some(200));
    assert_eq!(load(&pisn, "gw", "hq").call_references, 0);
}

#[test]
fn the_far_end_answers_in_connect_and_leaves_the_clearing() {
    let mut pisn = site();
    let heard = exchange(&mut pisn, "hq", &setup("7000").with(invoke(lamp_on("2001"))));
    assert_eq!(outline(&heard), [(CallProceeding, None), (Connect, None)]);
    assert!(matches!(apdus(&heard[1])[..], [Apdu::ReturnResult(_)]));

    let heard = exchange(&mut pisn, "hq", &Message::new(CallReference::new(9), Release));
    assert_eq!(outline(&heard), [(ReleaseComplete, None)]);
    assert_eq!(load(&pisn, "gw", "hq").call_references, 0);
}

#[test]
fn a_result_is_taken_from_any_message() {
    for carrier in [CallProceeding, Connect, Facility, Release, ReleaseComplete, Disconnect] {
        let mut pisn = site();
        pisn.mute("hq", true);
        let mut phone = registering(&mut pisn, 2001);
        pisn.settle();
        let invoked = pisn.expect("hq");
        pisn.mute("hq", false);
        let Reply::Result(result) = Reply::agree(&invoked.argument) else { panic!() };
        let result = facility(Apdu::result(invoked.id, result));
        exchange(&mut pisn, "hq", &Message::new(invoked.connection, carrier).with(result));
        assert_eq!(status_of(&mut pisn, &mut phone), Some(200), "in {carrier}");
        assert_eq!(load(&pisn, "gw", "hq").call_references, 0, "after {carrier}");
    }
}

#[test]
fn a_connect_with_no_result_is_acknowledged() {
    let mut pisn = site();
    registering(&mut pisn, 2001);
    pisn.settle();
    let connect = Message::new(pisn.expect("hq").connection, Connect);
    assert_eq!(outline(&exchange(&mut pisn, "hq", &connect)), [(ConnectAcknowledge, None)]);
}

#[test]
fn an_unanswered_setup_is_released_twice_before_its_reference_is_free() {
    // It is the service timer that ends the wait, and not T303.
    let mut pisn = site();
    pisn.mute("hq", true);
    let mut phone = registering(&mut pisn, 2001);
    pisn.advance(millis(14_999));
    assert_eq!(status_of(&mut pisn, &mut phone), None);
    let reference = heard_by(&mut pisn, "hq")[0].call_reference;
    let on_it = |pisn: &mut Pisn| {
        let mut heard = heard_by(pisn, "hq");
        heard.retain(|message| message.call_reference == reference);
        outline(&heard)
    };

    pisn.advance(millis(1));
    assert_eq!(status_of(&mut pisn, &mut phone), Some(504));
    assert_eq!(on_it(&mut pisn), [(Release, Some(Cause::RecoveryOnTimerExpiry))]);
    pisn.advance(seconds(4));
    assert_eq!(on_it(&mut pisn), [(Release, Some(Cause::RecoveryOnTimerExpiry))]);
    pisn.advance(seconds(4));
    pisn.send("hq", &Message::new(reference.reply(), Facility));
    pisn.settle();
    assert_eq!(on_it(&mut pisn), [(ReleaseComplete, Some(Cause::InvalidCallReference))]);
}

#[test]
fn a_retained_connection_stays_while_the_far_end_owns_up_to_it() {
    let mut pisn = site();
    exchange(&mut pisn, "hq", &setup("7000"));
    pisn.advance(seconds(120));
    assert_eq!(outline(&heard_by(&mut pisn, "hq")), [(StatusEnquiry, None)]);
    let active = Element::call_state(CallState::Active);
    exchange(&mut pisn, "hq", &Message::new(CallReference::new(9), Status).with(active));
    pisn.advance(seconds(119));
    assert_eq!(load(&pisn, "gw", "hq").call_references, 1);

    pisn.advance(seconds(5));
    let forgotten = [(StatusEnquiry, None), (Release, Some(Cause::RecoveryOnTimerExpiry))];
    assert_eq!(outline(&heard_by(&mut pisn, "hq")), forgotten);
    assert_eq!(load(&pisn, "gw", "hq").call_references, 0);
}

#[test]
fn status_enquiry_reports_the_state_and_a_null_status_ends_the_connection() {
    let mut pisn = site();
    let ours = CallReference::new(9);
    let state = |pisn: &mut Pisn, reference| {
        let heard = exchange(pisn, "hq", &Message::new(reference, StatusEnquiry));
        assert_eq!(outline(&heard), [(Status, Some(Cause::ResponseToStatusEnquiry))]);
        heard[0].call_state()
    };
    assert_eq!(state(&mut pisn, CallReference::GLOBAL), Some(CallState::Null));
    exchange(&mut pisn, "hq", &setup("7000"));
    assert_eq!(state(&mut pisn, ours), Some(CallState::Active));

    let null = Message::new(ours, Status).with(Element::call_state(CallState::Null));
    assert_eq!(exchange(&mut pisn, "hq", &null), []);
    assert_eq!(state(&mut pisn, ours), Some(CallState::Null));
}

#[test]
fn what_does_not_belong_is_refused_with_its_cause() {
    let stray = CallReference::new(77);
    let mut speech = setup("2001");
    speech.replace(Element::speech_bearer());
    let active = Element::call_state(CallState::Active);
    let must_be_understood = Element::new(ElementId::new(0, 0x0B), vec![1]).unwrap();
    for (message, cause) in [
        (speech, Cause::BearerNotImplemented),
        (Message::new(stray, Setup), Cause::MandatoryElementMissing),
        (setup("7000").with(must_be_understood), Cause::MandatoryElementMissing),
        (setup("9999"), Cause::UnallocatedNumber),
        (Message::new(stray, Facility), Cause::InvalidCallReference),
        (Message::new(stray, Release), Cause::InvalidCallReference),
        (Message::new(stray, Status).with(active), Cause::MessageNotCompatibleWithState),
    ] {
        let mut pisn = site();
        let heard = exchange(&mut pisn, "hq", &message);
        assert_eq!(outline(&heard), [(ReleaseComplete, Some(cause))]);
        assert_eq!(heard[0].call_reference, message.call_reference.reply());
        assert_eq!(load(&pisn, "gw", "hq").call_references, 0);
    }
    assert_eq!(exchange(&mut site(), "hq", &Message::new(stray, ReleaseComplete)), []);
}

#[test]
fn a_setup_that_is_cut_short_is_refused_and_stores_nothing() {
    let mut pisn = site();
    pisn.take_writes("gw");
    let mut octets = setup("7000").with(invoke(lamp_on("2001"))).encode();
    octets.pop();
    pisn.send_octets("hq", octets);
    pisn.settle();
    let refusal = [(ReleaseComplete, Some(Cause::InvalidElementContents))];
    assert_eq!(outline(&heard_by(&mut pisn, "hq")), refusal);
    assert_eq!(pisn.take_writes("gw"), []);
}

#[test]
fn an_unexpected_message_draws_status_and_changes_nothing() {
    let mut pisn = site();
    exchange(&mut pisn, "hq", &setup("7000"));
    for (message_type, cause) in [
        (Connect, Cause::MessageNotCompatibleWithState),
        (Other(0x33), Cause::MessageTypeNotImplemented),
    ] {
        let heard = exchange(&mut pisn, "hq", &Message::new(CallReference::new(9), message_type));
        assert_eq!(outline(&heard), [(Status, Some(cause))]);
        assert_eq!(heard[0].call_state(), Some(CallState::Active));
    }
}

#[test]
fn restart_of_the_interface_ends_its_connections_but_of_a_channel_does_not() {
    let mut pisn = site();
    let mut phone = registering(&mut pisn, 2001);
    let restart = |class| {
        Message::new(CallReference::GLOBAL, Restart).with(Element::restart_indicator(class))
    };
    let one_channel = restart(RestartClass::IndicatedChannels).with(Element::bearer_channel(3));
    pisn.settle();
    let heard = exchange(&mut pisn, "hq", &one_channel);
    assert_eq!(outline(&heard), [(RestartAcknowledge, None)]);
    assert_eq!(heard[0].elements, one_channel.elements);
    assert_eq!(status_of(&mut pisn, &mut phone), None);

    let heard = exchange(&mut pisn, "hq", &restart(RestartClass::AllInterfaces));
    assert_eq!(heard[0].message_type, RestartAcknowledge);
    assert_eq!(status_of(&mut pisn, &mut phone), Some(503));
}

#[test]
fn a_call_reference_returns_only_after_all_others_and_never_while_in_use() {
    let mut pisn = site();
    pisn.configure_link("gw", "hq", |link| {
        link.dialect.call_reference_length = CallReferenceLength::One;
    });
    registering(&mut pisn, 2001);
    pisn.settle();
    let unanswered = pisn.expect("hq").connection.value;
    let used: Vec<u16> = (2002..2202)
        .map(|user| {
            registering(&mut pisn, user);
            pisn.settle();
            pisn.agree("hq").connection.value
        })
        .collect();
    assert_eq!(unanswered, 1);
    assert_eq!(used, (2..=127).cycle().take(200).collect::<Vec<_>>());
}

#[test]
fn no_message_upsets_the_node_or_leaks_a_connection() {
    let mut random = fastrand::Rng::with_seed(165);
    let mut pisn = site();
    pisn.mute("hq", true);
    let sound = setup("7000").with(invoke(lamp_on("2001"))).encode();
    for _ in 0..3000 {
        let mut octets = sound.clone();
        octets[3] = random.u8(0..6);
        octets[4] = random.choice(MessageType::ALL).unwrap().code();
        for _ in 0..random.usize(0..3) {
            octets[random.usize(..sound.len())] = random.u8(..);
        }
        pisn.send_octets("hq", octets);
        pisn.advance(millis(20));
    }
    pisn.advance(seconds(300));
    assert_eq!(load(&pisn, "gw", "hq"), LinkLoad { up: true, ..LinkLoad::default() });
}
