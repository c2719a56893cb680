//! We subscribe at a server (RFC 6665, section 4.1).

use sipinx_mappings::mailbox::Subscribing;
use sipinx_mappings::voicemail::SubscriptionState;

use super::*;

fn subscribing_to(mailboxes: &[&str]) -> Pisn {
    let (host, mailboxes) = ("vm.example.test:5060".into(), numbers(mailboxes));
    site_with(|it| {
        it.servers[0].subscribe = Some(Subscribing { host, mailboxes, credentials: None })
    })
}

fn subscribes(pisn: &mut Pisn) -> Vec<sip::Request> {
    let request = |effect| if let sip::Effect::Request(it) = effect { Some(*it) } else { None };
    pisn.take_sip("gw").into_iter().filter_map(request).collect()
}

#[track_caller]
fn one_subscribe(pisn: &mut Pisn) -> sip::Request {
    let [request] = subscribes(pisn).try_into().unwrap();
    request
}

fn expires(request: &sip::Request) -> u32 {
    let sip::Method::Subscribe { expires, .. } = request.method else { panic!("{request:?}") };
    expires
}

fn end(pisn: &mut Pisn, request: &sip::Request, outcome: sip::Outcome) {
    pisn.handle("gw", Event::Sip(sip::Event::Outcome { id: request.id, outcome }));
}

fn answered(status: u16) -> sip::Outcome {
    sip::Outcome::Answered(sip::Reply { status, expires: Some(400), ..Default::default() })
}

/// The server's NOTIFY in the dialog of `request`, addressed to our Contact.
fn in_dialog(request: &sip::Request, cseq: u32, text: &str) -> voicemail::Notify {
    voicemail::Notify {
        call_id: request.call_id.clone(),
        cseq,
        from_tag: Some("theirs".into()),
        to_tag: request.from.tag.clone(),
        contact: Some("sip:192.0.2.9".into()),
        route: vec!["<sip:proxy;lr>".into()],
        state: Some(SubscriptionState::Live { expires: Some(400) }),
        ..notify("gateway", text)
    }
}

/// A site with one subscription, which has told of one message.
fn subscribed() -> (Pisn, sip::Request) {
    let mut pisn = subscribing_to(&["4001"]);
    let first = one_subscribe(&mut pisn);
    end(&mut pisn, &first, answered(200));
    assert_eq!(send_notify(&mut pisn, in_dialog(&first, 5, "yes|Voice-Message: 1/0")).status, 200);
    assert_eq!(sent(&mut pisn), [our_on("4001", 1)]);
    (pisn, first)
}

#[test]
fn a_subscription_feeds_the_lamp_and_is_refreshed_in_its_dialog() {
    let (mut pisn, first) = subscribed();
    assert_eq!((&*first.target, expires(&first)), ("sip:4001@vm.example.test:5060", 3600));
    assert!(pisn.node("gw").server_subscriptions(number("4001"))[0].active);
    pisn.advance(seconds(300));
    let refresh = one_subscribe(&mut pisn);
    assert_eq!((&refresh.call_id, refresh.to.tag.as_deref()), (&first.call_id, Some("theirs")));
    assert_eq!((&*refresh.target, &*refresh.route[0]), ("sip:192.0.2.9", "<sip:proxy;lr>"));
    assert!(refresh.cseq > first.cseq + 1);

    // Its NOTIFY may come before its 200, and tells the PBX nothing new.
    send_notify(&mut pisn, in_dialog(&first, 6, "yes|Voice-Message: 1/0"));
    end(&mut pisn, &refresh, answered(200));
    pisn.advance(seconds(300));
    assert_eq!((one_subscribe(&mut pisn).call_id, sent(&mut pisn)), (first.call_id, vec![]));
}

#[test]
fn mailboxes_are_subscribed_to_at_a_pace() {
    let mut pisn = subscribing_to(&["4001", "4002", "4003"]);
    for user in ["4001", "4002", "4003"] {
        assert!(one_subscribe(&mut pisn).target.contains(user));
        pisn.advance(millis(20));
    }
}

#[test]
fn a_late_a_forked_and_a_stray_notify_leave_the_lamp_alone() {
    let (mut pisn, first) = subscribed();
    assert_eq!(send_notify(&mut pisn, in_dialog(&first, 4, "no")).status, 500);
    let forked = voicemail::Notify { from_tag: Some("other".into()), ..in_dialog(&first, 6, "no") };
    assert_eq!(send_notify(&mut pisn, forked).status, 481);
    pisn.restart("gw");
    assert_ne!(one_subscribe(&mut pisn).call_id, first.call_id);
    assert_eq!(send_notify(&mut pisn, in_dialog(&first, 6, "no")).status, 481);
    assert!(view(&pisn, "4001").waiting);
}

#[test]
fn an_ended_subscription_is_begun_again_when_the_server_allows() {
    let (mut pisn, first) = subscribed();
    let state = Some(SubscriptionState::Terminated { retry_after: Some(90) });
    assert_eq!(
        send_notify(&mut pisn, voicemail::Notify { state, ..in_dialog(&first, 6, "") }).status,
        200
    );
    pisn.advance(seconds(89));
    assert!(subscribes(&mut pisn).is_empty() && view(&pisn, "4001").waiting);
    pisn.advance(seconds(1));
    assert_eq!(one_subscribe(&mut pisn).to.tag, None);
}

#[test]
fn each_failure_is_shown_and_followed_by_a_new_subscription() {
    let failures = [
        (answered(403), "the server answered 403"),
        (sip::Outcome::TimedOut, "the server did not answer"),
        (answered(200), "no NOTIFY came: is the server admitted?"),
    ];
    for (outcome, cause) in failures {
        let mut pisn = subscribing_to(&["4001"]);
        let first = one_subscribe(&mut pisn);
        end(&mut pisn, &first, outcome);
        pisn.advance(seconds(36));
        assert_ne!(one_subscribe(&mut pisn).call_id, first.call_id);
        let shown = pisn.node("gw").server_subscriptions(number("4001")).remove(0);
        assert_eq!((shown.active, shown.cause.as_deref()), (false, Some(cause)));
    }
}

#[test]
fn a_423_raises_the_time_that_we_ask_for() {
    let mut pisn = subscribing_to(&["4001"]);
    let first = one_subscribe(&mut pisn);
    let reply = sip::Reply { status: 423, min_expires: Some(7200), ..Default::default() };
    end(&mut pisn, &first, sip::Outcome::Answered(reply));
    pisn.advance(seconds(4));
    assert_eq!(expires(&one_subscribe(&mut pisn)), 7200);
}

#[test]
fn a_reload_ends_the_subscriptions_that_are_no_longer_listed() {
    let (mut pisn, first) = subscribed();
    pisn.configure("gw", |_, _| {});
    assert!(subscribes(&mut pisn).is_empty());
    pisn.configure("gw", |settings, _| settings.messages.servers[0].subscribe = None);
    let last = one_subscribe(&mut pisn);
    assert_eq!((expires(&last), last.call_id), (0, first.call_id));
    pisn.advance(seconds(3600));
    assert!(subscribes(&mut pisn).is_empty());
}

#[test]
fn the_lamp_of_a_mailbox_that_is_no_longer_listed_goes_out() {
    let edits: [fn(&mut VoicemailServer); 2] = [
        |it| it.subscribe.as_mut().unwrap().mailboxes = numbers(&["4002"]),
        |it| it.subscribe = None,
    ];
    for (edit, is_stopped) in edits.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let (mut pisn, _) = subscribed();
        push(&mut pisn, "4003", "yes|Voice-Message: 2/0");
        pisn.configure("gw", |_, _| {});
        assert_eq!(sent(&mut pisn), [our_on("4003", 2)]);
        if is_stopped {
            pisn.crash("gw");
        }
        pisn.configure("gw", |settings, _| edit(&mut settings.messages.servers[0]));
        pisn.start();
        pisn.advance(seconds(1));
        assert!(sent(&mut pisn).contains(&our_off("4001")));
        // The server reports this one by itself.
        assert!(view(&pisn, "4003").waiting);

        push(&mut pisn, "4001", "yes|Voice-Message: 3/0");
        pisn.restart("gw");
        assert!(view(&pisn, "4001").waiting);
    }
}

#[test]
fn nothing_is_claimed_of_a_mailbox_before_its_server_has_spoken() {
    let mut pisn = subscribing_to(&["4001"]);
    let first = one_subscribe(&mut pisn);
    let ask = |pisn: &mut Pisn| pisn.ask("hq", SERVER, update_req("4001", Speech));
    assert_eq!((ask(&mut pisn), sent(&mut pisn)), (Reply::Error(ErrorCode::Unspecified), vec![]));
    send_notify(&mut pisn, in_dialog(&first, 1, "no"));
    assert_eq!((sent(&mut pisn), ask(&mut pisn)), (vec![our_off("4001")], holds(Some(SERVER), 0)));
}

#[test]
fn the_time_that_we_ask_for_is_a_setting_which_a_reload_applies() {
    let (mut pisn, first) = subscribed();
    pisn.configure_options("gw", |options| {
        options.subscribe_expires.insert(number(SERVER), 60);
    });
    let refresh = one_subscribe(&mut pisn);
    assert_eq!((expires(&refresh), &refresh.call_id), (60, &first.call_id));
    end(&mut pisn, &refresh, answered(200));
    pisn.advance(seconds(45));
    assert_eq!(expires(&one_subscribe(&mut pisn)), 60);
}

#[test]
fn a_resend_subscribes_again_at_a_server_that_has_lost_its_subscriptions() {
    let resends: [fn(&mut sipinx_mappings::Node); 2] =
        [|node| node.resend_all_lamps(), |node| node.resend_lamp(number("4001")).unwrap()];
    for resend in resends {
        let (mut pisn, first) = subscribed();
        pisn.act("gw", resend);
        let refresh = one_subscribe(&mut pisn);
        end(&mut pisn, &refresh, answered(481));
        pisn.advance(seconds(4));
        let anew = one_subscribe(&mut pisn);
        assert_ne!(anew.call_id, first.call_id);
        send_notify(&mut pisn, in_dialog(&anew, 1, "no"));
        assert_eq!(sent(&mut pisn).last(), Some(&our_off("4001")));
    }
}

#[test]
fn a_server_that_ends_or_cuts_short_each_subscription_is_tried_ever_less_often() {
    let live = |seconds| SubscriptionState::Live { expires: Some(seconds) };
    let ended = SubscriptionState::Terminated { retry_after: Some(0) };
    for (granted, states) in
        [(400, vec![live(400), ended]), (400, vec![live(0)]), (1, vec![live(1)])]
    {
        let mut pisn = subscribing_to(&["4001"]);
        let (mut count, mut cseq) = (0, 0);
        for _ in 0..3600 {
            for request in subscribes(&mut pisn) {
                count += 1;
                let reply =
                    sip::Reply { status: 200, expires: Some(granted), ..Default::default() };
                end(&mut pisn, &request, sip::Outcome::Answered(reply));
                for state in states.iter().copied().map(Some) {
                    cseq += 1;
                    send_notify(
                        &mut pisn,
                        voicemail::Notify { state, ..in_dialog(&request, cseq, "no") },
                    );
                }
            }
            pisn.advance(seconds(1));
        }
        assert!((15..35).contains(&count), "{count} in an hour after {states:?}");
    }
}
