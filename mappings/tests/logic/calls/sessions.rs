//! Offers in their rarer orders, session timers, and a phone's flows.

use sipinx_codec::call::Progress;
use sipinx_mappings::calls::CallState;

use super::*;

impl Site {
    fn is_quiet(&self) -> bool {
        !self.effects.iter().any(|it| matches!(it, Effect::Request { .. }))
    }

    #[track_caller]
    fn flow_of(&mut self, method: Method) -> u16 {
        self.take("a request on a flow", |it| match it {
            Effect::Request { request, flow, .. } if request.method() == method => {
                flow.map(|flow| flow.remote.port())
            }
            _ => None,
        })
    }
}

/// 8.3.5 and 8.3.7.
#[test]
fn a_caller_with_no_offer_gets_one_with_the_tones_and_answers_in_its_prack() {
    let mut site = Site::new();
    let (_, mut phone) = site.dial_with("5001", "2900", |it| it.with("Require", "100rel"));
    let call = site.message(Type::Setup).call_reference.reply();
    site.media("hq", call, Media::Answer(described(6000, "")));
    let tones = Element::progress(Progress::InBandInformation);
    site.tunnel("hq", Message::new(call, Type::Alerting).with(tones));
    let ringing = site.response(Method::Invite, 180);
    assert_eq!(port_in(ringing.body()), Some(6000));

    let rack = format!("{} 1 INVITE", ringing.header("RSeq").unwrap());
    let prack = phone.request(Method::Prack).with("RAck", rack);
    site.send(prack.with_body("application/sdp", sdp(5001, "")));
    assert!(site.response(Method::Prack, 200).body().is_empty());
    assert_eq!(port_of(&site.sent_media()), Some(5001), "the gateway learns where tones go");
    site.media("hq", call, Media::Answer(described(6000, "")));

    site.tunnel("hq", Message::new(call, Type::Connect));
    assert!(site.response(Method::Invite, 200).body().is_empty());
    site.send(Party { cseq: 1, ..phone }.request(Method::Ack));
    assert!(site.is_quiet() && site.node.call_count() == 1);
}

#[test]
fn an_offer_in_a_200_that_the_gateway_refuses_ends_the_call_but_glare_does_not() {
    for refusal in [488, 491] {
        let mut site = Site::new();
        let call = setup(1, "5001").call_reference;
        site.tunnel("hq", setup(1, "5001"));
        let invite = site.request(Method::Invite, "5001");
        site.reply(&invite, 200, Some(5001));
        site.sent_media();
        site.media("hq", call, Media::Refusal(refusal.into()));
        assert_eq!(port_in(site.request(Method::Ack, "party").1.body()), Some(0));
        if refusal == 488 {
            assert_eq!(site.record().cause, 65);
            continue;
        }
        site.advance(seconds(4));
        assert_eq!(port_of(&site.sent_media()), Some(5001));
        site.media("hq", call, Media::Answer(described(6000, "")));
        assert_eq!(port_in(site.request(Method::Invite, "party").1.body()), Some(6000));
    }
}

#[test]
fn a_hold_that_is_cancelled_is_taken_back_from_the_other_party() {
    let mut site = Site::new();
    let (call, mut phone) = site.talk_with_hq();
    let hold = phone.request(Method::Invite).with_body("application/sdp", sdp(5001, SENDONLY));
    let (id, tag) = (site.send(hold), phone.to.rsplit('=').next().unwrap().into());
    site.sent_media();
    site.call_event(Event::Cancelled { id, tag });
    site.media("hq", call, Media::Answer(described(6000, "a=recvonly\r\n")));
    assert_eq!(site.sent_media(), Media::Offer(described(5001, "")));
}

/// The way of some exchanges: `inactive`, and then a re-INVITE that asks for an offer.
#[test]
fn music_that_comes_in_an_ack_reaches_the_party_on_hold() {
    let mut site = Site::new();
    let (mut trunk, phone) = site.talk("5001", "5002");
    let inactive = "a=inactive\r\n";
    site.send(trunk.request(Method::Invite).with_body("application/sdp", sdp(5001, inactive)));
    let hold = site.request(Method::Invite, &phone.call_id);
    let held = hold.response(200, None).with_body("application/sdp", sdp(5002, inactive));
    site.reply_with(&hold, held);
    site.send(trunk.request(Method::Ack));

    site.send(trunk.request(Method::Invite));
    site.send(trunk.request(Method::Ack).with_body("application/sdp", sdp(9000, SENDONLY)));
    let music = site.request(Method::Invite, &phone.call_id).1;
    assert!(music.body().ends_with(format!("9000 RTP/AVP 8\r\n{SENDONLY}").as_bytes()));
    assert_eq!(site.node.calls().next().unwrap().state, CallState::Held);
}

/// RFC 3262, section 5. The trunk is a proxy that forks.
#[test]
fn a_200_with_no_sdp_has_the_answer_of_its_own_early_dialog() {
    let mut site = Site::new();
    let mut caller = site.dial("5001", "0301", 5001);
    let invite = site.request(Method::Invite, "0301");
    for (tag, port) in [("callee", 1), ("other", 2)] {
        let early =
            Response::with_tag(&invite.1, 183, tag).with("Require", "100rel").with("RSeq", 1);
        site.reply_with(&invite, early.with_body("application/sdp", sdp(port, "")));
    }
    site.reply(&invite, 200, None);
    assert_eq!(port_in(site.response(Method::Invite, 200).body()), Some(1));
    site.effects.clear();
    site.send(caller.request(Method::Ack));
    assert!(site.is_quiet());
}

/// RFC 3261, 13.2.1.
#[test]
fn a_200_that_repeats_its_early_answer_does_not_undo_an_update() {
    let mut site = Site::new();
    let mut caller = site.dial("5001", "0301", 5001);
    let invite = site.request(Method::Invite, "0301");
    site.reply_with(
        &invite,
        invite.response(183, Some(1)).with("Require", "100rel").with("RSeq", 1),
    );
    site.send(invite.party().request(Method::Update).with_body("application/sdp", sdp(2, "")));
    site.response(Method::Update, 200);
    site.reply(&invite, 200, Some(1));
    site.send(caller.request(Method::Ack));
    assert_eq!(port_in(site.request(Method::Invite, &caller.call_id).1.body()), Some(2));
}

/// RFC 4028, section 5.
#[test]
fn no_peer_has_its_session_refreshed_more_often_than_the_rfc_allows() {
    let mut site = Site::new();
    let (mut caller, _) = site.talk("5001", "5002");
    site.send(caller.request(Method::Update).with("Session-Expires", 0).with("Min-SE", 0));
    let granted = site.response(Method::Update, 200);
    assert_eq!(granted.header("Session-Expires"), Some("90;refresher=uas"));
    site.advance(seconds(44));
    assert!(site.is_quiet());
}

/// RFC 4028, section 13, where two proxies each want more.
#[test]
fn a_422_raises_the_session_interval_but_not_for_ever() {
    let mut site = Site::new();
    site.dial("5001", "0301", 5001);
    let mut invite = site.request(Method::Invite, "0301");
    for least in ["3600", "4000", "5000"] {
        site.reply_with(&invite, invite.response(422, None).with("Min-SE", least));
        let again = site.request(Method::Invite, "0301");
        assert_eq!(["Session-Expires", "Min-SE"].map(|it| again.1.header(it)), [Some(least); 2]);
        assert_eq!((again.1.cseq(), again.1.to().tag()), (invite.1.cseq() + 1, None));
        assert_eq!(again.1.body(), invite.1.body());
        invite = again;
    }
    site.reply_with(&invite, invite.response(422, None).with("Min-SE", 6000));
    site.response(Method::Invite, 480);

    site.dial_with("5001", "5002", |it| it.with("Supported", "timer").with("Session-Expires", 30));
    assert_eq!(site.response(Method::Invite, 422).header("Min-SE"), Some("90"));
    assert!(site.node.calls_are_idle());
}

#[test]
fn a_refresh_that_is_refused_for_now_is_repeated_a_few_times() {
    let mut site = Site::new();
    let (_, phone) = site.talk_with_hq();
    site.advance(seconds(900));
    for _ in 0..4 {
        let refresh = site.request(Method::Invite, &phone.call_id);
        site.reply(&refresh, 500, None);
        site.advance(seconds(4));
    }
    site.advance(seconds(800));
    assert!(site.is_quiet() && site.node.call_count() == 1);
}

#[test]
fn a_party_that_promised_to_refresh_and_does_not_is_cleared() {
    let mut site = Site::new();
    site.call_in(setup(1, "5001"));
    let invite = site.request(Method::Invite, "5001");
    let timed = invite.response(200, Some(5001)).with("Session-Expires", "90;refresher=uas");
    site.reply_with(&invite, timed);
    site.advance(seconds(45));
    site.send(invite.party().request(Method::Update).with("Supported", "timer").with("x", 90));
    site.advance(seconds(59));
    assert!(site.is_quiet());
    site.advance(seconds(1));
    assert_eq!(site.record().cause, 102);
}

/// RFC 5626, section 7.
#[test]
fn a_phone_is_rung_on_its_next_flow_only_if_the_first_has_failed() {
    let mut site = Site::new();
    for (port, reg_id) in [(21, 1), (22, 2)] {
        let instance = sip::Instance { urn: "urn:uuid:1".into(), reg_id: Some(reg_id) };
        site.register_instance("5004", port, Some(instance));
    }
    let ring = |site: &mut Site| {
        site.effects.clear();
        site.dial("5001", "5004", 5001);
        let first = site.request(Method::Invite, ":21");
        assert!(site.is_quiet());
        first
    };
    let first = ring(&mut site);
    site.call_event(Event::Failed { id: first.0, cause: "closed".into() });
    assert_eq!(site.flow_of(Method::Invite), 22);

    let first = ring(&mut site);
    site.reply(&first, 430, None);
    let second = site.request(Method::Invite, ":22");
    site.reply(&second, 430, None);
    site.response(Method::Invite, 408);

    let first = ring(&mut site);
    site.reply(&first, 486, None);
    site.response(Method::Invite, 486);
}

#[test]
fn a_phone_that_moves_during_a_call_is_hung_up_on_where_it_now_is() {
    let mut site = Site::new();
    let (call, mut phone) = site.talk_with_hq();
    let (id, request) = (site.id(), Box::new(phone.request(Method::Update)));
    site.call_event(Event::Request { id, request, target: None, flow: Some(path(77).flow) });
    site.tunnel("hq", clearing(call, Type::Disconnect, 16));
    assert_eq!(site.flow_of(Method::Bye), 77);
}
