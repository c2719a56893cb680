//! The update procedure, received (6.5.2.1.4) and sent (6.5.1.1.4).

use super::*;

fn listed(originators: &[&str]) -> MessageInfo {
    MessageInfo::Complete(originators.iter().map(|from| AddressHeader::new(*from)).collect())
}

fn part(info: UpdateInfo, more_info_follows: bool) -> Argument {
    let whole = UpdateArg::new(PartyInfo::new("2001", centre("2900")), Speech, info);
    Argument::McmUpdate(UpdateArg { more_info_follows, ..whole })
}

/// Figure B.1.6.
#[test]
fn updates_of_several_types_give_new_and_old_counts() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    let urgent = CompressedInfo { highest_priority: Some(1), ..CompressedInfo::new(8) };
    let first =
        pisn.invoke("hq", "7000", part(both(counted(2), MessageInfo::Compressed(urgent)), false));
    pisn.settle();
    let fax = update("2900", "2001", TelefaxGroup23, UpdateInfo::New(counted(1)));
    pisn.invoke_on("hq", first.connection, fax);
    pisn.settle();
    assert_eq!(pisn.sequence(), ["hq -> gw: mCMUpdate.inv", "gw -> hq: mCMUpdate.res"].repeat(2));
    assert!(
        body(&mut pisn, &mut phone).ends_with("Voice-Message: 2/8 (0/1)|Fax-Message: 1/0 (0/0)")
    );
}

#[test]
fn an_update_leaves_alone_what_it_does_not_speak_of() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    tell(&mut pisn, on("2001", 2));
    tell(&mut pisn, part(UpdateInfo::Retrieved(listed(&["41", "42", "43"])), false));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/3 (0/0)");
    tell(&mut pisn, part(UpdateInfo::New(MessageInfo::NoMessages), false));
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/3 (0/0)");
}

#[test]
fn the_parts_of_an_update_are_joined_and_the_phone_is_told_once() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    tell(&mut pisn, on("2001", 9));
    tell(&mut pisn, part(UpdateInfo::New(listed(&["41", "42"])), true));
    pisn.advance(seconds(39));
    tell(&mut pisn, part(both(listed(&["43"]), listed(&["44"])), true));
    pisn.advance(seconds(39));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 9/0 (0/0)");
    tell(&mut pisn, part(UpdateInfo::Retrieved(listed(&["45"])), false));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 3/2 (0/0)");
    assert_eq!(phone.notifies.len(), 3);
    pisn.advance(seconds(60));
    assert_eq!(sent(&mut pisn), []);
}

#[test]
fn an_empty_part_of_an_update_erases_nothing() {
    for empty in [listed(&[]), MessageInfo::NoMessages] {
        let parts =
            [both(listed(&["41", "42"]), empty.clone()), both(empty.clone(), listed(&["43"]))];
        for (first, second) in [(0, 1), (1, 0)] {
            let mut pisn = site();
            let mut phone = watching(&mut pisn, "2001");
            tell(&mut pisn, part(parts[first].clone(), true));
            tell(&mut pisn, part(parts[second].clone(), true));
            tell(&mut pisn, part(UpdateInfo::New(empty.clone()), false));
            assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/1 (0/0)");
        }
    }
}

#[test]
fn an_update_that_starts_again_is_not_counted_twice() {
    let mut pisn = site();
    tell(&mut pisn, part(UpdateInfo::New(listed(&["41", "42"])), true));
    tell(&mut pisn, part(UpdateInfo::New(listed(&["41", "42"])), true));
    tell(&mut pisn, part(UpdateInfo::New(listed(&["43"])), false));
    assert_eq!(view(&pisn, "2001").new, 3);
}

/// 6.5.2.2.4.
#[test]
fn t3_shows_what_came_and_asks_once_for_the_whole() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    for asked in [vec![update_req("2001", Speech)], vec![]] {
        tell(&mut pisn, part(UpdateInfo::New(listed(&["41", "42"])), true));
        pisn.advance(seconds(39));
        assert_eq!(sent(&mut pisn), []);
        pisn.advance(seconds(1));
        assert_eq!(sent(&mut pisn), asked);
        assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/0 (0/0)");
    }
}

#[test]
fn retrieved_messages_are_reported_where_that_is_set() {
    let mut pisn = site_with(|messages| messages.retrieved = true);
    push(&mut pisn, "4001", "yes|Voice-Message: 2/8");
    let counts = update(SERVER, "4001", Speech, both(counted(2), counted(8)));
    assert_eq!(sent(&mut pisn), [our_on("4001", 2), counts]);
    push(&mut pisn, "4001", "no|Voice-Message: 0/0");
    let none =
        update(SERVER, "4001", Speech, both(MessageInfo::NoMessages, MessageInfo::NoMessages));
    assert_eq!(sent(&mut pisn), [our_off("4001"), none]);
}

/// A summary of this many messages, each with a header.
fn many(count: usize) -> String {
    let header =
        |nth| format!("||From: <sip:+4930555{nth:04}@vm>|Date: 21 Jun 2026 19:{nth:02}:00 +0200");
    format!("yes|Voice-Message: {count}/5{}", (0..count).map(header).collect::<String>())
}

fn complete(messages: &mut MessageSettings) {
    (messages.mode, messages.retrieved) = (Mode::Complete, true);
}

#[test]
fn a_long_update_is_split_to_fit_the_link() {
    let mut pisn = site_with(complete);
    push(&mut pisn, "4001", &many(20));
    assert!(pisn.take_crossings().iter().all(|crossing| crossing.octets.len() <= 260));
    let as_update =
        |argument| if let Argument::McmUpdate(arg) = argument { Some(arg) } else { None };
    let parts: Vec<UpdateArg> = sent(&mut pisn).into_iter().filter_map(as_update).collect();
    let (last, earlier) = parts.split_last().unwrap();
    assert!(earlier.len() > 1 && earlier.iter().all(|part| part.more_info_follows));
    assert_eq!((&last.info, last.more_info_follows), (&UpdateInfo::Retrieved(counted(5)), false));
    let originators = earlier.iter().flat_map(|part| match &part.info {
        UpdateInfo::New(MessageInfo::Complete(headers)) => {
            headers.iter().map(|h| &h.originator.digits)
        }
        other => panic!("{other:?}"),
    });
    assert!(originators.cloned().eq((0..20).map(|nth| format!("4930555{nth:04}"))));
}

#[test]
fn a_part_takes_a_new_connection_if_the_far_end_has_cleared_the_last() {
    let mut pisn = site_with(complete);
    pisn.script("hq", |_| Reply::Silence);
    push(&mut pisn, "4001", &many(20));
    pisn.agree("hq");
    let first = pisn.agree("hq");
    pisn.release("hq", first.connection);
    let (lost, again) = (pisn.expect("hq"), pisn.expect("hq"));
    assert_eq!(lost.argument, again.argument);
    assert_ne!(lost.connection, again.connection);
}

/// A list one short would show the user one message too few.
#[test]
fn complete_information_needs_a_header_for_every_message() {
    let mut pisn = site_with(complete);
    push(&mut pisn, "4001", "yes|Voice-Message: 2/0||From: <sip:41@vm>");
    let counts = update(SERVER, "4001", Speech, both(counted(2), MessageInfo::NoMessages));
    assert_eq!(sent(&mut pisn).last(), Some(&counts));
}

/// 6.5.1.2.4.
#[test]
fn an_error_ends_an_update_and_silence_starts_it_again_after_t1() {
    for (reply, updates) in [(Reply::Error(ErrorCode::UserNotSubscribed), 1), (Reply::Silence, 2)] {
        let mut pisn = site_with(complete);
        pisn.script("hq", move |argument| match argument {
            Argument::McmUpdate(_) => reply.clone(),
            other => Reply::agree(other),
        });
        push(&mut pisn, "4001", &many(20));
        pisn.advance(seconds(23));
        let sent = sent(&mut pisn);
        assert_eq!(sent.len(), 1 + updates);
        assert_eq!(sent.last(), sent.get(1));
    }
}

/// Figure B.2.1.3, with B.2.1.1 and B.2.1.2.
#[test]
fn a_rejected_update_falls_back_to_plain_mwi() {
    let mut pisn = site_with(complete);
    pisn.script("hq", |argument| match argument {
        Argument::McmUpdate(_) => Reply::UNKNOWN,
        other => Reply::agree(other),
    });
    push(&mut pisn, "4001", &many(20));
    assert_eq!(
        pisn.sequence(),
        [
            "gw -> hq: mCMNewMsg.inv",
            "hq -> gw: mCMNewMsg.res",
            "gw -> hq: mCMUpdate.inv",
            "hq -> gw: mCMUpdate.rej",
            "gw -> hq: mCMNewMsg.inv",
            "hq -> gw: mCMNewMsg.res",
        ]
    );
    push(&mut pisn, "4001", "no|Voice-Message: 0/25");
    assert_eq!(pisn.sequence(), ["gw -> hq: mCMNoNewMsg.inv", "hq -> gw: mCMNoNewMsg.res"]);
    let view = view(&pisn, "4001");
    assert_eq!((view.plain_mwi, view.delivery), (true, Delivery::Delivered));
}

#[test]
fn a_plain_mwi_link_is_sent_only_the_two_indications() {
    let mut pisn = site_with(complete);
    pisn.configure_link("gw", "hq", |link| link.plain_mwi = true);
    let (server, user, mailbox) = (number(SERVER), number("4001"), Some("sales".into()));
    let summary = summary("yes|Voice-Message: 2/8");
    let full = voicemail::Push { server, user, mailbox, summary, full: Some(90) };
    pisn.act("gw", |node| node.push_summary(full)).unwrap();
    assert_eq!(sent(&mut pisn), [our_on("4001", 2)]);
    assert_eq!(view(&pisn, "4001").delivery, Delivery::Delivered);
}

#[test]
fn a_split_update_crosses_between_two_gateways() {
    let mut pisn = site_with(complete);
    pisn.add_node("far", settings("8000", "8100-8199", &[]), vec![user("3001")]);
    pisn.link("gw", &["3"], "far", &["7"]);
    pisn.configure("gw", |_, _| {});
    pisn.start();
    push(&mut pisn, "3001", &many(60));
    let there = pisn.node("far").mailbox(number("3001")).unwrap();
    assert_eq!((there.new, there.old), (60, 5));
}
