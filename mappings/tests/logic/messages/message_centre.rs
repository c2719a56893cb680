//! The Message Centre PINX: what it makes of a server's summary, and of a PBX's requests (6.5.1).

use super::*;

fn service(change: Change) -> Argument {
    Argument::McmService(ServiceArg::new(PartyInfo::new("4001", centre(SERVER)), change))
}

fn activate(message_type: MessageType, new: Option<Mode>, retrieved: Option<Mode>) -> Argument {
    let info = ServiceInfo { message_type, mode_new: new, mode_retrieved: retrieved };
    service(Change::Activate(vec![info]))
}

fn interrogate(kind: MessageType) -> Argument {
    Argument::McmInterrogate(InterrogateArg::new(
        PartyInfo::new("4001", centre(SERVER)),
        vec![kind],
    ))
}

fn modes(pisn: &mut Pisn, kind: MessageType) -> Vec<(Option<Mode>, Option<Mode>)> {
    match pisn.ask("hq", SERVER, interrogate(kind)) {
        Reply::Result(Response::McmInterrogate(result)) => {
            result.services.iter().map(|info| (info.mode_new, info.mode_retrieved)).collect()
        }
        other => panic!("{other:?}"),
    }
}

/// Figures B.1.4 and B.1.5.
#[test]
fn a_notify_lights_a_legacy_desk_and_another_clears_it() {
    let mut pisn = site();
    assert_eq!(send_notify(&mut pisn, notify("4001", "yes|Voice-Message: 2/8")).status, 200);
    let lit = pisn.expect("hq");
    assert_eq!((&*lit.calling, &*lit.called, lit.argument), (SERVER, "4001", our_on("4001", 2)));
    assert_eq!(send_notify(&mut pisn, notify("4001", "no|Voice-Message: 0/10")).status, 200);
    assert_eq!(sent(&mut pisn), [our_off("4001")]);
    assert_eq!(
        (view(&pisn, "4001").delivery, pisn.open_connections("hq")),
        (Delivery::Delivered, 0)
    );
}

#[test]
fn the_status_line_decides_the_lamp_and_a_count_is_capped() {
    let uncounted = NewMsgArg { count: None, centre: Some(centre(SERVER)), ..waiting("4001", 0) };
    let urgent = NewMsgArg { count: Some(2), priority: Some(0), ..uncounted.clone() };
    let fax = NewMsgArg { count: Some(1), message_type: TelefaxGroup23, ..uncounted.clone() };
    let readings = [
        ("yes", Argument::McmNewMsg(uncounted.clone())),
        ("yes|Voice-Message: 0/0", Argument::McmNewMsg(uncounted)),
        ("yes|Voice-Message: 2/8 (1/0)", Argument::McmNewMsg(urgent)),
        ("yes|Voice-Message: 0/0|Fax-Message: 1/0", Argument::McmNewMsg(fax)),
        ("yes|Voice-Message: 4294967295/0", our_on("4001", 65535)),
        ("yes|Voice-Message: 4294967295/0|None: 7/0", our_on("4001", 65535)),
        ("yes|Voice-Message: 65536/0", our_on("4001", 65535)),
        ("no|Voice-Message: 5/0", our_off("4001")),
        ("no", our_off("4001")),
    ];
    for (text, indication) in readings {
        let mut pisn = site();
        push(&mut pisn, "4001", text);
        assert_eq!(sent(&mut pisn), [indication], "{text}");
    }
}

#[test]
fn compressed_mode_tells_of_the_most_urgent_message_and_complete_mode_of_the_latest() {
    let text = "yes|Voice-Message: 2/0||From: <tel:+4930555>|Priority: urgent|\
                Date: Sun, 21 Jun 2026 08:00:00 GMT||From: <sip:2002@vm>|Date: 21 Jun 2026 12:00 +0200";
    let modes = [
        (Mode::Compressed, "4930555".into(), "20260621080000Z", Some(0)),
        (Mode::Complete, "2002".into(), "20260621120000+0200", None),
    ];
    for (mode, originator, time, priority) in modes {
        let mut pisn = site_with(|messages| messages.mode = mode);
        push(&mut pisn, "4001", text);
        let Argument::McmNewMsg(told) = pisn.expect("hq").argument else { panic!() };
        assert_eq!(
            (told.originator, told.time, told.priority),
            (Some(originator), time.parse().ok(), priority)
        );
    }
}

#[test]
fn a_header_that_qsig_cannot_carry_is_left_out() {
    let mut pisn = site();
    push(&mut pisn, "4001", "yes|Voice-Message: 1/0||From: <sip:alice@vm>|Date: yesterday");
    assert_eq!(sent(&mut pisn), [our_on("4001", 1)]);
}

#[test]
fn a_phone_here_gets_the_counts_and_the_account_of_the_server() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    pisn.phone("gw", &mut phone, Phone::refresh);
    sent(&mut pisn);
    push(&mut pisn, "2001", "yes|Message-Account: sip:*97@vm|Voice-Message: 2/8 (2/1)");
    assert_eq!(
        body(&mut pisn, &mut phone),
        "Messages-Waiting: yes|Message-Account: sip:*97@vm|Voice-Message: 2/8 (2/1)"
    );
    assert_eq!((sent(&mut pisn), view(&pisn, "2001").delivery), (vec![], Delivery::Local));
}

#[test]
fn an_unknown_mailbox_gets_404_and_an_empty_body_changes_nothing() {
    let mut pisn = site();
    push(&mut pisn, "4001", "yes");
    pisn.take_writes("gw");
    for user in ["9001", "5999", "7100", SERVER, "alice"] {
        let answer = send_notify(&mut pisn, notify(user, "no"));
        assert_eq!((answer.status, answer.warning.is_some()), (404, true), "{user}");
    }
    assert_eq!(send_notify(&mut pisn, notify("4001", "")).status, 200);
    assert_eq!(pisn.take_writes("gw"), []);
}

/// Figure B.1.7.
#[test]
fn an_update_request_is_answered_from_the_store_and_followed_by_an_update() {
    let mut pisn = site();
    push(&mut pisn, "4001", "yes|Voice-Message: 2/8");
    pisn.restart("gw");
    sent(&mut pisn);
    pisn.sequence();
    let asked = pisn.invoke("hq", SERVER, update_req("4001", Speech));
    pisn.settle();
    assert_eq!(pisn.reply_to(asked), holds(Some(SERVER), 2));
    let follows = pisn.expect("hq");
    assert_eq!(follows.argument, update(SERVER, "4001", Speech, UpdateInfo::New(counted(2))));
    assert_eq!(follows.called, "4001");
    assert_eq!(
        pisn.sequence(),
        [
            "hq -> gw: mCMUpdateReq.inv",
            "gw -> hq: mCMUpdateReq.res",
            "gw -> hq: mCMUpdate.inv",
            "hq -> gw: mCMUpdate.res",
        ]
    );
}

/// Figure B.2.1.4.
#[test]
fn a_plain_mwi_exchange_gets_the_result_alone() {
    let mut pisn = site();
    pisn.configure_link("gw", "hq", |link| link.plain_mwi = true);
    push(&mut pisn, "4001", "yes|Voice-Message: 3/0");
    sent(&mut pisn);
    assert_eq!(pisn.ask("hq", SERVER, update_req("4001", Speech)), holds(Some(SERVER), 3));
    assert_eq!(sent(&mut pisn), []);
}

/// Figure B.1.6.
#[test]
fn a_request_for_all_services_lists_each_type_and_updates_them_on_one_connection() {
    let mut pisn = site();
    push(&mut pisn, "4001", "yes|Voice-Message: 1/0|Fax-Message: 2/0|Text-Message: 3/0");
    sent(&mut pisn);
    let Reply::Result(Response::McmUpdateReq(result)) =
        pisn.ask("hq", SERVER, update_req("4001", AllServices))
    else {
        panic!()
    };
    let listed: Vec<_> = result.0.iter().map(|entry| (entry.message_type, entry.count)).collect();
    assert_eq!(listed, [(Speech, Some(1)), (TelefaxGroup23, Some(2)), (Email, Some(3))]);
    let updates = pisn.take_invokes("hq");
    assert_eq!(updates.len(), 3);
    assert!(updates.iter().all(|update| update.connection == updates[0].connection));
}

#[test]
fn a_result_with_more_than_fits_is_cut_short() {
    let mut pisn = site();
    for nth in 0..30 {
        let originator = Some("1".repeat(20).into());
        let centre = Some(centre(&format!("{nth:020}")));
        tell(
            &mut pisn,
            Argument::McmNewMsg(NewMsgArg { centre, originator, ..waiting("5001", 1) }),
        );
    }
    assert!(pisn.ask("hq", "7000", update_req("5001", Speech)).is_result());
}

/// Figures B.1.1, B.1.2 and B.1.3.
#[test]
fn a_user_activates_deactivates_and_resets_monitoring() {
    use Mode::{Complete, Compressed};
    let mut pisn = site();
    push(&mut pisn, "4001", "yes|Voice-Message: 1/4||From: <sip:2002@vm>");
    sent(&mut pisn);
    assert_eq!(modes(&mut pisn, Speech), [(Some(Compressed), None)]);

    tell(&mut pisn, activate(Speech, Some(Complete), Some(Compressed)));
    let listed = MessageInfo::Complete(vec![AddressHeader::new("2002")]);
    assert_eq!(sent(&mut pisn), [update(SERVER, "4001", Speech, both(listed, counted(4)))]);

    tell(&mut pisn, service(Change::Deactivate(vec![Speech])));
    push(&mut pisn, "4001", "yes|Voice-Message: 2/4");
    pisn.restart("gw");
    assert_eq!(sent(&mut pisn), []);
    assert_eq!(modes(&mut pisn, SpeechAndFax), [(None, None), (Some(Compressed), None)]);

    tell(&mut pisn, service(Change::SetToDefaults));
    let counts = update(SERVER, "4001", Speech, UpdateInfo::New(counted(2)));
    assert_eq!(sent(&mut pisn), [our_on("4001", 2), counts]);
}

/// 6.5.1.2.1 and 6.5.1.2.5.
#[test]
fn an_invalid_request_gets_its_error_and_changes_nothing() {
    let mut pisn = site_with(|messages| messages.allow_complete = false);
    pisn.take_writes("gw");
    let stranger = PartyInfo::new("9001", centre(SERVER));
    let refusals = [
        (update_req("9001", Speech), ErrorCode::InvalidServedUserNr),
        (
            Argument::McmService(ServiceArg::new(stranger, Change::SetToDefaults)),
            ErrorCode::InvalidServedUserNr,
        ),
        (update_req("4001", Teletex), ErrorCode::BasicServiceNotProvided),
        (interrogate(FutureReserve1), ErrorCode::BasicServiceNotProvided),
        (service(Change::Deactivate(vec![Speech, Teletex])), ErrorCode::BasicServiceNotProvided),
        (activate(Speech, None, Some(Mode::Complete)), ErrorCode::McmModeNotProvided),
    ];
    for (request, error) in refusals {
        assert_eq!(pisn.ask("hq", SERVER, request), Reply::Error(error));
    }
    assert_eq!(pisn.take_writes("gw"), []);

    let mut pisn = site_with(|messages| messages.servers.clear());
    for request in [update_req("4001", Speech), interrogate(Speech)] {
        assert_eq!(pisn.ask("hq", "7000", request), Reply::Error(ErrorCode::UserNotSubscribed));
    }
}

/// Figure B.1.8.
#[test]
fn a_full_mailbox_is_indicated_once_and_draws_no_answer() {
    let mut pisn = site();
    let (server, user) = (number(SERVER), number("4001"));
    let summary = summary("yes|Voice-Message: 9/0");
    let full = voicemail::Push { server, user, mailbox: None, summary, full: Some(90) };
    pisn.act("gw", |node| node.push_summary(full)).unwrap();
    pisn.advance(seconds(600));
    let full_for = vec![MailboxFullPar { message_type: Speech, percent: Some(90) }];
    let full = MailboxFullArg::new(PartyInfo::new("4001", centre(SERVER)), full_for);
    assert_eq!(sent(&mut pisn), [our_on("4001", 9), Argument::McMailboxFull(full)]);
    assert_eq!(pisn.open_connections("hq"), 0);
}

/// 6.5.3.
#[test]
fn a_transit_exchange_relays_an_indication_and_keeps_nothing() {
    let mut pisn = site();
    pisn.add_pbx("branch", "3000");
    pisn.script("branch", Reply::agree);
    pisn.link("gw", &["3"], "branch", &[]);
    pisn.restart("gw");
    assert!(pisn.ask("hq", "3001", on("3001", 2)).is_result());
    assert_eq!(pisn.expect("branch").argument, on("3001", 2));
    assert_eq!(pisn.node("gw").mailbox_counts().mailboxes, 0);
}

#[test]
fn an_account_that_would_call_the_user_gives_way_to_the_servers_number() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "5001");
    push(&mut pisn, "5001", "yes|Message-Account: sip:5001@example.test");
    assert!(body(&mut pisn, &mut phone).contains("Message-Account: sip:7900@example.test"));
}

/// 6.5.1.1.5.
#[test]
fn a_request_is_answered_in_its_own_type_under_which_the_lamp_goes_out_too() {
    let types = [("Voice", Speech, Telephony), ("Fax", TelefaxGroup23, TelefaxGroup4Class1)];
    for (class, ours, asked) in types {
        let mut pisn = site();
        push(&mut pisn, "4001", &format!("yes|{class}-Message: 2/0"));
        sent(&mut pisn);
        let id = Some(centre(SERVER));
        let entry =
            UpdateReqEntry { centre: id.clone(), count: Some(2), ..UpdateReqEntry::new(asked) };
        let result = Reply::Result(Response::McmUpdateReq(UpdateReqRes(vec![entry])));
        assert_eq!(pisn.ask("hq", SERVER, update_req("4001", asked)), result);
        assert_eq!(sent(&mut pisn), [update(SERVER, "4001", asked, UpdateInfo::New(counted(2)))]);

        push(&mut pisn, "4001", "no");
        let off = |kind| MailboxArg { centre: id.clone(), ..MailboxArg::new("4001", kind) };
        assert_eq!(sent(&mut pisn), [ours, asked].map(off).map(Argument::McmNoNewMsg));
    }
}

#[test]
fn an_empty_mailbox_is_a_count_of_0_but_for_plain_mwi_it_is_not_activated() {
    let answers = [(false, holds(Some(SERVER), 0)), (true, Reply::Error(ErrorCode::from_code(46)))];
    for (plain_mwi, answer) in answers {
        let mut pisn = site();
        pisn.configure_link("gw", "hq", |link| link.plain_mwi = plain_mwi);
        push(&mut pisn, "4001", "no");
        assert_eq!(pisn.ask("hq", SERVER, update_req("4001", Speech)), answer);
    }
}

#[test]
fn a_request_does_not_cut_short_the_pause_after_a_failed_indication() {
    let mut pisn = site();
    pisn.script("hq", |_| Reply::Error(ErrorCode::TemporarilyUnavailable));
    push(&mut pisn, "4001", "yes|Voice-Message: 2/0");
    for _ in 0..10 {
        assert_eq!(pisn.ask("hq", SERVER, update_req("4001", Speech)), holds(Some(SERVER), 2));
        tell(&mut pisn, activate(Speech, None, None));
    }
    assert_eq!(sent(&mut pisn), [our_on("4001", 2)]);
}
