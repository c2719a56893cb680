//! Transfer, diversion, the voicemail, and mobility in calls.

use sipinx_codec::call::{DiversionReason, DivertingLeg2, Inform, PumoCall, Unscreened};
use sipinx_codec::enquiry::Identity;
use sipinx_mappings::VoicemailOn;

use super::*;

impl Site {
    /// Answers NOTIFYs until one has this status.
    #[track_caller]
    fn notified(&mut self, party: &Party, status: u16) {
        loop {
            let notify = self.request(Method::Notify, &party.call_id);
            self.reply(&notify, 200, None);
            if notify.1.body().starts_with(format!("SIP/2.0 {status} ").as_bytes()) {
                return;
            }
        }
    }

    fn forward(&mut self, from: &str, to: &str) {
        let invite = self.request(Method::Invite, from);
        self.reply_with(
            &invite,
            Response::with_tag(&invite.1, 302, "t").with("Contact", format!("<sip:{to}@a>")),
        );
    }
}

#[test]
fn a_blind_transfer_joins_the_pbx_to_another_phone() {
    let mut site = Site::new();
    let (_, mut phone) = site.talk_with_hq();
    site.send(phone.request(Method::Refer).with("Refer-To", "<sip:5004@a>"));
    site.response(Method::Refer, 202);
    site.notified(&phone, 480);
    assert_eq!(site.node.call_count(), 1, "a failed transfer leaves the call as it was");

    site.send(phone.request(Method::Refer).with("Refer-To", "<sip:5002@a>"));
    let invite = site.request(Method::Invite, "5002");
    assert_eq!(
        (invite.1.from().uri.user().unwrap().as_ref(), port_in(invite.1.body())),
        ("2900", Some(6000))
    );
    site.reply(&invite, 200, Some(5002));
    site.notified(&phone, 200);
    site.request(Method::Bye, &phone.call_id);
    assert_eq!(port_of(&site.sent_media()), Some(5002));
    assert!(matches!(
        operations(&site.message(Type::Facility))[..],
        [Argument::CallTransferComplete(_)]
    ));
}

#[test]
fn an_attended_transfer_joins_the_other_two_parties() {
    let mut site = Site::new();
    let ((first, mut held), (consulting, second)) =
        (site.talk("5001", "5002"), site.talk("5002", "5005"));
    let to = format!("<sip:5005@a?Replaces={}>", consulting.replaces());
    site.send(held.request(Method::Refer).with("Refer-To", to));
    site.notified(&held, 200);
    site.request(Method::Bye, &held.call_id);
    site.request(Method::Bye, &consulting.call_id);
    for (party, own, other) in [(&first, 5001, 5005), (&second, 5005, 5001)] {
        let invite = site.request(Method::Invite, &party.call_id);
        assert_eq!(port_in(invite.1.body()), Some(other));
        assert!(invite.1.header("P-Asserted-Identity").unwrap().contains(&other.to_string()));
        site.reply(&invite, 200, Some(own));
    }
    assert_eq!(site.node.call_count(), 1);
}

#[test]
fn a_call_may_be_transferred_to_a_phone_that_still_rings() {
    let mut site = Site::new();
    let (first, mut held) = site.talk("5001", "5002");
    let consulting = site.dial("5002", "5005", 5002);
    let ringing = site.request(Method::Invite, "5005");
    site.send(
        held.request(Method::Refer)
            .with("Refer-To", format!("<sip:5005@a?Replaces={}>", consulting.replaces())),
    );
    site.notified(&held, 200);
    site.reply(&ringing, 200, Some(5005));
    let invite = site.request(Method::Invite, &first.call_id);
    site.reply(&invite, 200, Some(5001));
    let invite = site.request(Method::Invite, ringing.1.call_id());
    assert_eq!(port_in(invite.1.body()), Some(5001));
    assert!(invite.1.header("P-Asserted-Identity").unwrap().contains("5001"));
}

#[test]
fn only_its_own_party_may_replace_a_dialog() {
    let mut site = Site::new();
    let (caller, _) = site.talk("5001", "5002");
    let replaces = caller.replaces().replace("%3B", ";").replace("%3D", "=");
    let replacing =
        |it: Request| it.with("Replaces", &replaces).with_body("application/sdp", sdp(1, ""));
    site.dial_with("5003", "5002", replacing);
    site.response(Method::Invite, 403);
    site.dial_with("5001", "5002", replacing);
    assert_eq!(port_in(site.response(Method::Invite, 200).body()), Some(5002));
    site.request(Method::Bye, &caller.call_id);
}

#[test]
fn a_call_that_the_called_user_moves_to_another_phone_is_still_listed_as_theirs() {
    let mut site = Site::new();
    let (_, called) = site.talk("5001", "5003");
    let replaces = called.replaces().replace("%3B", ";").replace("%3D", "=");
    site.dial_with("5003", "5001", |it| {
        it.with("Replaces", replaces).with_body("application/sdp", sdp(4, ""))
    });
    let call = site.node.calls().next().unwrap();
    assert_eq!((call.transfers, call.to.unwrap().to_string()), (1, "phone 5003".into()));
    assert_eq!(call.connected.unwrap().number.as_deref(), Some("5003"));
}

#[test]
fn a_302_forwards_the_call_and_a_loop_is_cut() {
    let mut site = Site::new();
    site.call_in(setup(1, "5001"));
    site.forward("5001", "2777");
    assert!(matches!(
        operations(&site.message(Type::Facility))[..],
        [Argument::DivertingLegInformation1(_)]
    ));
    let [Argument::DivertingLegInformation2(leg)] = &operations(&site.message(Type::Setup))[..]
    else {
        panic!()
    };
    assert_eq!(leg.diverting, Some(Unscreened::Allowed("5001".into())));

    site.dial("5003", "5001", 5003);
    site.forward("5001", "5002");
    site.forward("5002", "5001");
    site.response(Method::Invite, 482);
}

#[test]
fn a_302_to_no_number_fails_and_says_why() {
    let mut site = Site::new();
    site.dial("5002", "5001", 5002);
    site.forward("5001", "bob");
    assert!(site.response(Method::Invite, 404).header("Warning").unwrap().contains("no number"));
    assert_eq!(site.record().cause, 3);
}

#[test]
fn the_voicemail_is_told_whose_mailbox_to_open() {
    let mut site =
        Site::with(|it| it.voicemail_on = vec![VoicemailOn::Busy, VoicemailOn::NoAnswer]);
    site.dial("5001", "5002", 5001);
    let ringing = site.request(Method::Invite, "5002");
    site.advance(seconds(20));
    site.cancel(&ringing);
    let invite =
        site.request(Method::Invite, "7900@vm.test;target=sip:5002%40example.test;cause=408");
    assert!(
        invite.1.header("Diversion").unwrap().contains("<sip:5002@example.test>;reason=no-answer")
    );

    site.dial("5001", "5002", 5001);
    let busy = site.request(Method::Invite, "5002@192");
    site.reply(&busy, 486, None);
    site.request(Method::Invite, "cause=486");
    site.dial("5001", "5004", 5001);
    site.response(Method::Invite, 480);

    let (diverting, reason) = (Some(Unscreened::Allowed("2555".into())), DiversionReason::Busy);
    let (original_reason, original, diverting_name, original_name) = Default::default();
    let leg = DivertingLeg2 {
        counter: 1,
        reason,
        original_reason,
        diverting,
        original,
        diverting_name,
        original_name,
    };
    site.call_in(setup(1, "7900").with(invoke(Argument::DivertingLegInformation2(leg))));
    site.request(Method::Invite, "target=sip:2555%40example.test;cause=486");
}

#[test]
fn an_inform_finds_the_user_and_a_home_extends_their_call() {
    let mut site = Site::new();
    let inform = Inform { user: Identity::Number("5002".into()) };
    site.call_in(setup(1, "7000").with(invoke(Argument::WtmiInform(inform))));
    site.request(Method::Invite, "5002");

    let call =
        PumoCall { destination: Some("2777".into()), user: None, sending_complete: Some(()) };
    site.call_in(setup(2, "5004").with(invoke(Argument::PumoCall(call))));
    assert_eq!(site.message(Type::Setup).called_number(), Some("2777".into()));
}

#[test]
fn a_call_for_a_guest_who_has_left_does_not_ring_the_desk() {
    let mut site = Site::new();
    for (reference, dialled) in [(1, "7100"), (2, "7000")] {
        let inform = Inform { user: Identity::Number("5004".into()) };
        site.call_in(setup(reference, dialled).with(invoke(Argument::PumiInform(inform))));
        assert_eq!(site.message(Type::ReleaseComplete).cause().unwrap().code(), 20);
    }
    site.call_in(setup(3, "7100"));
    site.request(Method::Invite, "5001");
}

#[test]
fn a_call_for_a_user_who_is_away_goes_on_with_an_inform_and_then_to_the_voicemail() {
    let mut site = Site::with(|it| it.voicemail_on = vec![VoicemailOn::NoAnswer]);
    let registration = sipinx_codec::pum::RegistrArg::new(
        sipinx_codec::UserId::Number("5004".into()),
        sipinx_codec::BasicService::AllServices,
        "2555",
    );
    let pin = Some(sipinx_codec::pum::UserPin::PumUser("8642".into()));
    let registration = sipinx_codec::pum::RegistrArg { pin, ..registration };
    let apdu = sipinx_codec::Apdu::invoke(
        sipinx_codec::InvokeId(1),
        sipinx_codec::Argument::PumRegistr(registration),
    );
    site.tunnel(
        "hq",
        Message::signalling_setup(CallReference::new(7))
            .with(Dialect::default().facility([apdu]).unwrap()),
    );
    site.call_in(setup(1, "5004"));
    let onward = site.message(Type::Setup);
    assert_eq!(onward.called_number(), Some("2555".into()));
    assert_eq!(
        operations(&onward),
        [Argument::PumiInform(Inform { user: Identity::Number("5004".into()) })]
    );

    site.tunnel("hq", Message::new(onward.call_reference.reply(), Type::Alerting));
    site.advance(seconds(20));
    site.message(Type::Disconnect);
    site.request(Method::Invite, "7900@vm.test;target=sip:5004%40example.test;cause=408");
}

#[test]
fn only_an_answered_call_counts_against_a_session() {
    let mut site = Site::new();
    site.dial("5005", "5001", 5005);
    let busy = site.request(Method::Invite, "5001");
    site.reply(&busy, 486, None);
    site.talk("5005", "5001");
    site.dial("5005", "5002", 5005);
    site.response(Method::Invite, 403);
    site.dial("5005", "112", 5005);
    site.request(Method::Invite, "112@trunk.test");
}

#[test]
fn a_guest_calls_as_themselves_but_an_emergency_call_names_the_desk() {
    let mut site = Site::new();
    let dialled = sip::Dialled::Other(sipinx_mappings::Secret::new("*11*5004*8642"));
    let login = sip::Invite { id: site.id(), caller: Caller::Phone(number("5001")), dialled };
    site.handle(sipinx_mappings::Event::Sip(sip::Event::Invite(login)));
    for (dialled, shown) in [("0301", "5004"), ("112", "5001")] {
        site.dial("5001", dialled, 5001);
        assert_eq!(site.request(Method::Invite, dialled).1.from().uri.user().unwrap(), shown);
    }
}

#[test]
fn a_visitors_call_may_go_by_way_of_their_home() {
    let mut site = Site::with(|it| it.via_home = true);
    site.register("2001", 6);
    let result = b"\x9f\xa2\x10\x02\x01\x01\x30\x0b\x02\x01\x59\x30\x06\x80\x042001";
    let result = Element::new(sipinx_codec::q931::ElementId::Facility, result.to_vec()).unwrap();
    site.tunnel("hq", Message::new(CallReference::new(1).reply(), Type::Connect).with(result));
    site.dial("2001", "3100", 2001);
    let setup = site.message(Type::Setup);
    assert_eq!(setup.called_number(), Some("2001".into()));
    let Argument::PumoCall(call) = &operations(&setup)[0] else { panic!("{setup:?}") };
    assert_eq!(call.destination, Some("3100".into()));
}

#[test]
fn a_pbx_may_reroute_a_call_and_say_whom_it_was_transferred_to() {
    let mut site = Site::new();
    let mut phone = site.dial("5001", "2900", 5001);
    let call = site.message(Type::Setup).call_reference.reply();
    let reroute = sipinx_codec::call::Rerouteing {
        reason: DiversionReason::Busy,
        original_reason: None,
        called: sipinx_codec::Address::new("3100"),
        counter: 1,
        elements: sipinx_codec::enquiry::EmbeddedElements(vec![4, 3, 0x80, 0x90, 0xA3]),
        last: Unscreened::Allowed("2900".into()),
        notification: sipinx_codec::enquiry::SubscriptionOption::WithNumber,
    };
    site.tunnel(
        "hq",
        Message::new(call, Type::Facility).with(invoke(Argument::CallRerouteing(reroute))),
    );
    site.message(Type::Disconnect);
    site.response(Method::Invite, 181);
    let call = site.message(Type::Setup).call_reference.reply();
    site.media("branch", call, Media::Answer(described(7000, "")));
    site.tunnel("branch", Message::new(call, Type::Connect));
    site.send(phone.request(Method::Ack));

    let number =
        sipinx_codec::call::Presented { number: Some("3222".into()), is_restricted: false }.into();
    let active =
        sipinx_codec::call::TransferActive { connected: number, elements: None, name: None };
    site.tunnel(
        "branch",
        Message::new(call, Type::Facility).with(invoke(Argument::CallTransferActive(active))),
    );
    site.advance(seconds(1));
    let update = site.request(Method::Invite, &phone.call_id).1;
    assert_eq!(update.header("P-Asserted-Identity"), Some("<sip:3222@example.test>"));
}

#[test]
fn a_transferred_party_hears_the_tones_of_whoever_is_called() {
    let mut site = Site::new();
    let (caller, mut transferor) = site.talk("5001", "5002");
    site.send(transferor.request(Method::Refer).with("Refer-To", "<sip:0301@a>"));
    let invite = site.request(Method::Invite, "0301");
    site.reply(&invite, 183, Some(9000));
    let tones = site.request(Method::Invite, &caller.call_id);
    assert_eq!(port_in(tones.1.body()), Some(9000));
    site.reply(&tones, 200, Some(5001));

    // The transfer fails, so it is given back to the transferor.
    site.reply(&invite, 486, None);
    site.notified(&transferor, 486);
    assert_eq!(port_in(site.request(Method::Invite, &caller.call_id).1.body()), Some(5002));
    assert_eq!(site.node.calls().next().unwrap().to.unwrap().to_string(), "phone 5002");
}

#[test]
fn a_transferred_party_hears_the_ringback_server_while_a_phone_rings() {
    for takes_tone in [true, false] {
        let mut site = Site::with(|it| it.ringback = Some("sip:ring@vm.test".into()));
        let (call, mut transferor) = site.talk_with_hq();
        site.send(transferor.request(Method::Refer).with("Refer-To", "<sip:5002@a>"));
        site.send(transferor.request(Method::Bye));
        let invite = site.request(Method::Invite, "5002");
        site.reply(&invite, 180, None);
        let tone = site.request(Method::Invite, "sip:ring@vm.test");
        assert_eq!(port_in(tone.1.body()), Some(6000));
        site.reply(&tone, 200, Some(9000));
        assert_eq!(port_of(&site.sent_media()), Some(9000));
        let answer = Media::Answer(described(6000, ""));
        site.media("hq", call, if takes_tone { answer } else { Media::Refusal(488.into()) });

        site.reply(&invite, 200, Some(5002));
        site.request(Method::Bye, tone.1.call_id());
        assert_eq!(port_of(&site.sent_media()), Some(5002));
    }
}

/// Past three minutes the INVITE's transaction would be gone, and the phone could not be stopped.
#[test]
fn a_transfer_does_not_make_a_phone_ring_for_longer() {
    let mut site = Site::new();
    let (_, mut held) = site.talk("5001", "5002");
    let consulting = site.dial("5002", "5005", 5002);
    let ringing = site.request(Method::Invite, "5005");
    site.advance(seconds(100));
    let to = format!("<sip:5005@a?Replaces={}>", consulting.replaces());
    site.send(held.request(Method::Refer).with("Refer-To", to));
    site.advance(seconds(65));
    site.cancel(&ringing);
}

#[test]
fn two_parties_in_the_pisn_are_told_which_end_of_a_transfer_each_is() {
    use sipinx_codec::call::EndDesignation::{Primary, Secondary};

    let mut site = Site::new();
    let (first, mut held) = site.talk_with_hq();
    let mut consulting = site.dial("5001", "2777", 5001);
    let second = site.message(Type::Setup).call_reference.reply();
    site.media("hq", second, Media::Answer(described(6002, "")));
    site.tunnel("hq", Message::new(second, Type::Connect));
    site.send(consulting.request(Method::Ack));
    let to = format!("<sip:2777@a?Replaces={}>", consulting.replaces());
    site.send(held.request(Method::Refer).with("Refer-To", to));
    for (call, end) in [(first, Primary), (second, Secondary)] {
        let told = site.message(Type::Facility);
        assert_eq!(told.call_reference, call.reply());
        assert!(
            matches!(&operations(&told)[..], [Argument::CallTransferComplete(it)] if it.end == end)
        );
    }
}
