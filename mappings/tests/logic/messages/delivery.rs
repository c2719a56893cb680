//! A lamp is state: it is delivered at a pace, until it is acknowledged or refused (6.5.1.2).

use super::*;

fn silent_site() -> Pisn {
    let mut pisn = site();
    pisn.script("hq", |_| Reply::Silence);
    pisn
}

fn count(messages: u16) -> String {
    format!("yes|Voice-Message: {messages}/0")
}

/// Lights 50 desks, and darkens 10 more.
fn sixty_desks(pisn: &mut Pisn) {
    (4000..4050).for_each(|desk| push(pisn, &desk.to_string(), &count(1)));
    (4050..4060).for_each(|desk| push(pisn, &desk.to_string(), "no"));
    sent(pisn);
}

#[test]
fn only_the_latest_state_crosses_a_link_that_returns() {
    let mut pisn = site();
    pisn.cut("gw", "hq");
    (1..=5).for_each(|messages| push(&mut pisn, "4001", &count(messages)));
    pisn.restart("gw");
    let owed = view(&pisn, "4001");
    assert_eq!(
        (owed.delivery, owed.cause.as_deref()),
        (Delivery::Pending, Some("the link to 4001 is down"))
    );
    pisn.mend("gw", "hq");
    pisn.advance(seconds(600));
    assert_eq!(sent(&mut pisn), [our_on("4001", 5)]);
}

#[test]
fn the_acknowledgement_of_an_older_state_does_not_settle_a_newer() {
    let mut pisn = silent_site();
    push(&mut pisn, "4001", &count(1));
    push(&mut pisn, "4001", &count(2));
    push(&mut pisn, "4001", "no");
    assert_eq!(pisn.agree("hq").argument, our_on("4001", 1));
    assert_eq!(pisn.agree("hq").argument, our_off("4001"));
    assert_eq!(pisn.node("gw").mailbox_counts().pending, 0);
}

/// 6.5.1.2.2 and 6.5.1.2.3.
#[test]
fn t1_clears_the_connection_and_the_lamp_is_tried_ever_less_often() {
    for text in ["yes", "no"] {
        let mut pisn = silent_site();
        push(&mut pisn, "4001", text);
        pisn.advance(millis(19_999));
        assert_eq!(pisn.open_connections("hq"), 1);
        pisn.advance(millis(1));
        assert_eq!(pisn.open_connections("hq"), 0);
        pisn.advance(seconds(3600));
        assert!((15..35).contains(&sent(&mut pisn).len()));
        assert_eq!(pisn.failures("gw", "4001").len(), 1);
        pisn.script("hq", Reply::agree);
        pisn.advance(seconds(320));
        assert_eq!(view(&pisn, "4001").delivery, Delivery::Delivered);
    }
}

#[test]
fn a_passing_refusal_is_tried_again() {
    for reply in
        [Reply::Error(ErrorCode::TemporarilyUnavailable), Reply::Clear(Cause::from_code(41))]
    {
        let mut pisn = site();
        pisn.script("hq", move |_| reply.clone());
        push(&mut pisn, "4001", "yes");
        pisn.advance(seconds(3600));
        assert_eq!(view(&pisn, "4001").delivery, Delivery::Pending);
    }
}

#[test]
fn a_lasting_refusal_is_shown_and_not_tried_for_ever() {
    let refusals = [
        (Reply::Error(ErrorCode::InvalidServedUserNr), 1, "invalidServedUserNr"),
        (Reply::Error(ErrorCode::UserNotSubscribed), 1, "userNotSubscribed"),
        (Reply::Error(ErrorCode::BasicServiceNotProvided), 1, "basicServiceNotProvided"),
        (Reply::Error(ErrorCode::Unspecified), 5, "unspecified"),
        (Reply::UNKNOWN, 1, "rejected: unrecognizedOperation"),
        (Reply::Clear(Cause::from_code(69)), 1, "cleared with cause 69"),
    ];
    for (reply, tries, cause) in refusals {
        let mut pisn = site();
        pisn.script("hq", move |_| reply.clone());
        push(&mut pisn, "4001", "yes");
        pisn.advance(seconds(3600));
        pisn.restart("gw");
        pisn.advance(seconds(3600));
        assert_eq!(sent(&mut pisn).len(), tries);
        let refused = view(&pisn, "4001");
        assert_eq!(
            (refused.delivery, refused.cause),
            (Delivery::Refused, Some(format!("mCMNewMsg: {cause}")))
        );
        assert_eq!(pisn.node("gw").mailbox_counts().refused, 1);

        pisn.script("hq", Reply::agree);
        pisn.act("gw", |node| node.resend_lamp(number("4001"))).unwrap();
        assert_eq!(view(&pisn, "4001").delivery, Delivery::Delivered);
        assert_eq!(pisn.node("gw").mailbox_counts().refused, 0);
    }
}

#[test]
fn a_refused_type_does_not_hold_up_another() {
    let mut pisn = site();
    pisn.script("hq", |argument| match argument {
        Argument::McmNewMsg(NewMsgArg { message_type: Speech, .. }) => Reply::agree(argument),
        _ => Reply::Error(ErrorCode::BasicServiceNotProvided),
    });
    push(&mut pisn, "4001", "yes|Fax-Message: 1/0");
    push(&mut pisn, "4001", "yes|Fax-Message: 1/0|Voice-Message: 2/0");
    assert_eq!(sent(&mut pisn).last(), Some(&our_on("4001", 2)));
    // With the fax gone, nothing is amiss any more.
    push(&mut pisn, "4001", &count(2));
    assert_eq!(view(&pisn, "4001").delivery, Delivery::Delivered);
}

#[test]
fn a_lamp_that_another_type_may_have_put_out_is_lit_again() {
    let mut pisn = site();
    push(&mut pisn, "4001", "yes|Fax-Message: 1/0|Voice-Message: 2/0");
    sent(&mut pisn);
    push(&mut pisn, "4001", &count(2));
    let no_fax =
        MailboxArg { centre: Some(centre(SERVER)), ..MailboxArg::new("4001", TelefaxGroup23) };
    assert_eq!(sent(&mut pisn), [Argument::McmNoNewMsg(no_fax), our_on("4001", 2)]);
}

#[test]
fn a_state_that_a_server_repeats_goes_to_the_pbx_once() {
    let mut pisn = site();
    for text in ["no", "no", &count(1), &count(1)] {
        push(&mut pisn, "4001", text);
    }
    assert_eq!(sent(&mut pisn), [our_off("4001"), our_on("4001", 1)]);
}

#[test]
fn a_repeated_state_is_sent_again_if_it_was_refused_but_cuts_no_pause_short() {
    for (error, tries) in
        [(ErrorCode::UserNotSubscribed, 2), (ErrorCode::TemporarilyUnavailable, 1)]
    {
        for text in ["no", "yes"] {
            let mut pisn = site();
            pisn.script("hq", move |_| Reply::Error(error));
            push(&mut pisn, "4001", text);
            pisn.script("hq", Reply::agree);
            push(&mut pisn, "4001", text);
            assert_eq!(sent(&mut pisn).len(), tries);
            pisn.advance(seconds(2));
            assert_eq!(view(&pisn, "4001").delivery, Delivery::Delivered);
        }
    }
}

/// 6.5.1.2.4.
#[test]
fn a_refused_update_does_not_keep_the_lamp_from_being_sent_again() {
    for refusal in [Reply::Clear(Cause::from_code(69)), Reply::Error(ErrorCode::UserNotSubscribed)]
    {
        let mut pisn = site();
        pisn.script("hq", move |argument| match argument {
            Argument::McmUpdate(_) => refusal.clone(),
            other => Reply::agree(other),
        });
        push(&mut pisn, "4001", &count(2));
        assert!(pisn.ask("hq", SERVER, update_req("4001", Speech)).is_result());
        assert_eq!((sent(&mut pisn).len(), view(&pisn, "4001").delivery), (2, Delivery::Delivered));
        restart_pbx(&mut pisn);
        pisn.advance(seconds(600));
        assert_eq!(sent(&mut pisn), [our_on("4001", 2)]);
    }
}

#[test]
fn lamps_take_a_quarter_of_the_window_and_all_get_through() {
    let mut pisn = silent_site();
    (4000..4100).for_each(|desk| push(&mut pisn, &desk.to_string(), "yes"));
    for left in (1..=100).rev() {
        assert_eq!(pisn.open_connections("hq"), left.min(8));
        pisn.agree("hq");
    }
    assert_eq!(pisn.node("gw").mailbox_counts().pending, 0);
}

#[test]
fn lit_lamps_are_sent_again_at_a_pace_after_a_link_or_the_pbx_restarts() {
    for happening in [bounce_link, restart_pbx] {
        let mut pisn = site();
        sixty_desks(&mut pisn);
        happening(&mut pisn);
        pisn.advance(millis(1999));
        assert_eq!(sent(&mut pisn).len(), 20);
        // A fresh indication does not wait behind the rest.
        push(&mut pisn, "4099", "no");
        assert_eq!(sent(&mut pisn), [our_off("4099")]);
        pisn.advance(seconds(600));
        let rest: Vec<_> = (4020..4050).map(|desk| our_on(&desk.to_string(), 1)).collect();
        assert_eq!(sent(&mut pisn), rest);
    }
}

#[test]
fn resending_after_a_restart_can_be_turned_off() {
    let mut pisn = site_with(|messages| messages.resend_on_restart = false);
    sixty_desks(&mut pisn);
    pisn.restart("gw");
    pisn.advance(seconds(600));
    assert_eq!(sent(&mut pisn), []);
}

#[test]
fn resending_stands_still_while_the_pbx_is_behind() {
    let mut pisn = site_with(|messages| messages.resend_rate = 1000);
    sixty_desks(&mut pisn);
    pisn.script("hq", |_| Reply::Silence);
    pisn.act("gw", |node| node.resend_all_lamps());
    pisn.advance(seconds(10));
    assert_eq!(pisn.node("gw").mailbox_counts().pending, 9);
}

#[test]
fn an_operator_resends_every_lamp_and_a_restart_does_not_end_that() {
    let mut pisn = site_with(|messages| messages.resend_on_restart = false);
    sixty_desks(&mut pisn);
    pisn.act("gw", |node| node.resend_all_lamps());
    pisn.advance(seconds(1));
    assert!(pisn.node("gw").mailbox_counts().resending);
    pisn.restart("gw");
    pisn.advance(seconds(60));
    let mut resent = sent(&mut pisn);
    resent.sort_by(|a, b| a.subject().cmp(&b.subject()));
    resent.dedup();
    assert_eq!((resent.len(), resent.last()), (60, Some(&our_off("4059"))));
    assert!(!pisn.node("gw").mailbox_counts().resending);
}

#[test]
fn the_schedule_is_kept_across_restarts() {
    let mut pisn = site_with(|messages| {
        (messages.resend_every, messages.resend_on_restart) = (Some(seconds(3600)), false);
    });
    sixty_desks(&mut pisn);
    for _ in 0..2 {
        pisn.advance(seconds(3000));
        pisn.restart("gw");
        assert_eq!(sent(&mut pisn), []);
        pisn.advance(seconds(660));
        assert_eq!(sent(&mut pisn).len(), 60);
    }
}

#[test]
fn a_resend_tells_the_phone_again_and_asks_the_centre() {
    let mut pisn = site_with_centre();
    tell(&mut pisn, on("2001", 1));
    let mut phone = watching(&mut pisn, "2001");
    pisn.act("gw", |node| node.resend_lamp(number("2001"))).unwrap();
    pisn.serve("gw", &mut [&mut phone]);
    assert_eq!(phone.notifies.len(), 2);
    let asked = pisn.expect("hq");
    pisn.reply(&asked, holds(None, 0));
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
}

#[test]
fn an_operator_sets_a_lamp_and_clears_it_whoever_lit_it() {
    let mut pisn = site();
    pisn.act("gw", |node| node.set_lamp(number("4001"), Some(3))).unwrap();
    pisn.act("gw", |node| node.clear_lamp(number("4001"))).unwrap();
    pisn.act("gw", |node| node.clear_lamp(number("4002"))).unwrap();
    let ours = || centre("7000");
    assert_eq!(
        sent(&mut pisn),
        [on_at(ours(), "4001", 3), off_at(ours(), "4001"), off_at(ours(), "4002")]
    );

    let mut phone = watching(&mut pisn, "5001");
    tell(&mut pisn, on("5001", 1));
    push(&mut pisn, "5001", "yes");
    pisn.act("gw", |node| node.clear_lamp(number("5001"))).unwrap();
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
    assert!(pisn.act("gw", |node| node.set_lamp(number("9001"), None)).is_err());
}
