//! The Served User PINX lights and clears lamps (6.5.2.1.2, 6.5.2.1.3), and what a phone is shown.

use sipinx_codec::TimeStamp;

use super::*;

/// Figures B.1.4 and B.1.5, and with a plain MWI centre B.2.2.3 and B.2.2.4.
#[test]
fn a_new_message_lights_the_lamp_and_no_new_message_clears_it() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
    tell(&mut pisn, on("2001", 2));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/0 (0/0)");
    tell(&mut pisn, off("2001"));
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
    assert_eq!(
        pisn.sequence(),
        [
            "hq -> gw: mCMNewMsg.inv",
            "gw -> hq: mCMNewMsg.res",
            "hq -> gw: mCMNoNewMsg.inv",
            "gw -> hq: mCMNoNewMsg.res",
        ]
    );
}

#[test]
fn an_indication_ends_here_however_it_is_addressed() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    pisn.phone("gw", &mut phone, Phone::refresh);
    let Argument::PumRegistr(registration) = pisn.expect("hq").argument else { panic!() };
    let hosting = &*registration.hosting_addr.digits;
    let addressed = [hosting, "7000", "2001"].map(|called| [(called, "2001"), (called, hosting)]);
    for (count, (called, served_user)) in (1..).zip(addressed.concat()) {
        assert!(pisn.ask("hq", called, on(served_user, count)).is_result());
        assert_eq!(lamp(&mut pisn, &mut phone), format!("yes {count}/0 (0/0)"));
    }
    pisn.advance(seconds(600));
    assert_eq!(sent(&mut pisn), []);
}

#[test]
fn an_indication_without_a_count_is_shown_as_one_message() {
    for count in [None, Some(0)] {
        let mut pisn = site();
        let mut phone = watching(&mut pisn, "2001");
        tell(&mut pisn, Argument::McmNewMsg(NewMsgArg { count, ..waiting("2001", 0) }));
        assert_eq!(lamp(&mut pisn, &mut phone), "yes 1/0 (0/0)");
        assert_eq!(view(&pisn, "2001").holdings[0].new, None);
    }
}

#[test]
fn originator_time_priority_and_centre_reach_the_phone() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    let detailed = |time: &str, priority| {
        Argument::McmNewMsg(NewMsgArg {
            centre: Some(centre("2950")),
            originator: Some("2002".into()),
            time: Some(time.parse::<TimeStamp>().unwrap()),
            priority: Some(priority),
            ..waiting("2001", 3)
        })
    };
    tell(&mut pisn, detailed("20260621194530-0500", 0));
    assert_eq!(
        body(&mut pisn, &mut phone),
        "Messages-Waiting: yes|Message-Account: sip:2950@example.test|Voice-Message: 3/0 (1/0)||\
         From: <sip:2002@example.test>|Date: Mon, 22 Jun 2026 00:45:30 GMT|Priority: urgent|\
         Message-Context: voice-message"
    );
    // A time with no zone is the exchange's own, not GMT.
    tell(&mut pisn, detailed("202606211945", 3));
    let body = body(&mut pisn, &mut phone);
    assert!(body.contains("Date: Sun, 21 Jun 2026 19:45:00 -0000|Priority: normal"), "{body}");
    assert!(body.contains("3/0 (0/0)"), "{body}");
}

#[test]
fn a_centre_with_no_number_for_an_identity_is_dialled_where_it_called_from() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    tell(&mut pisn, on_at(MsgCentreId::Integer(7), "2001", 1));
    assert!(body(&mut pisn, &mut phone).contains("Message-Account: sip:2900@example.test"));
}

#[test]
fn each_type_is_shown_under_its_class() {
    let classes: [(&str, &[MessageType]); 5] = [
        ("Voice", &[Speech, Audio3100Hz, Telephony, AllServices, ServiceUnknown]),
        ("Fax", &[TelefaxGroup23, TelefaxGroup4Class1]),
        ("Pager", &[ShortMessageService]),
        ("Text", &[Email, Teletex, VideotextSyntaxBased]),
        (
            "Multimedia",
            &[
                Video,
                Videotelephony,
                FileTransfer,
                UnrestrictedDigitalInformation,
                MultimediaUnknown,
            ],
        ),
    ];
    for (class, types) in classes {
        let mut pisn = site();
        let mut phone = watching(&mut pisn, "2001");
        for (count, &message_type) in (1..).zip(types) {
            tell(&mut pisn, on_of(message_type, "2001", count));
            assert!(body(&mut pisn, &mut phone).contains(&format!("{class}-Message: {count}/0")));
        }
        tell(&mut pisn, Argument::McmNoNewMsg(MailboxArg::new("2001", AllServices)));
        assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
    }
}

#[test]
fn a_combination_lights_each_of_its_types_and_each_goes_out_alone() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    let mixed = NewMsgArg { message_type: SpeechAndFax, ..waiting("2001", 3) };
    tell(&mut pisn, Argument::McmNewMsg(mixed));
    assert!(
        body(&mut pisn, &mut phone).ends_with("Voice-Message: 2/0 (0/0)|Fax-Message: 1/0 (0/0)")
    );
    tell(&mut pisn, off("2001"));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 0/0 (0/0)");
    tell(&mut pisn, Argument::McmNoNewMsg(MailboxArg::new("2001", FaxAndEmail)));
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
}

#[test]
fn one_centre_does_not_clear_the_lamp_of_another() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    let others = [centre("2950"), MsgCentreId::Integer(1), MsgCentreId::NumericString("1".into())];
    push(&mut pisn, "2001", "yes|Voice-Message: 100/0");
    others.iter().for_each(|id| tell(&mut pisn, on_at(id.clone(), "2001", 1)));
    tell(&mut pisn, on("2001", 10));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 113/0 (0/0)");

    others.iter().for_each(|id| tell(&mut pisn, off_at(id.clone(), "2001")));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 110/0 (0/0)");
    tell(&mut pisn, off("2001"));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 100/0 (0/0)");
}

#[test]
fn a_centre_that_names_itself_only_at_times_is_one_centre() {
    let orders = [
        (on("2001", 2), off_at(centre("2900"), "2001")),
        (on_at(centre("2900"), "2001", 2), off("2001")),
        (on_at(MsgCentreId::Integer(1), "2001", 2), off("2001")),
        (on("2001", 2), update("2900", "2001", Speech, UpdateInfo::New(MessageInfo::NoMessages))),
    ];
    for (lights, clears) in orders {
        let mut pisn = site();
        tell(&mut pisn, lights);
        tell(&mut pisn, clears);
        assert!(!view(&pisn, "2001").waiting);
    }
}

#[test]
fn any_port_of_a_voicemail_system_clears_what_another_lit() {
    let mut pisn = site();
    assert!(pisn.ask_from("hq", "2901", "7000", on("2001", 1)).is_result());
    assert!(pisn.ask_from("hq", "2904", "7000", off("2001")).is_result());
    assert!(!view(&pisn, "2001").waiting);
}

#[test]
fn state_waits_for_the_phone_even_across_a_restart() {
    let mut pisn = site();
    tell(&mut pisn, on("2001", 4));
    pisn.restart("gw");
    let mut phone = watching(&mut pisn, "2001");
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 4/0 (0/0)");
    assert_eq!(pisn.node("gw").mailbox_counts().lit, 1);
}

#[test]
fn an_indication_is_acknowledged_only_once_it_is_stored() {
    let mut pisn = site();
    pisn.set_commit_delay("gw", seconds(1));
    let asked = pisn.invoke("hq", "7000", on("2001", 1));
    pisn.advance(millis(999));
    assert_eq!(pisn.reply_to(asked), Reply::Silence);
    pisn.advance(millis(1));
    assert!(pisn.reply_to(asked).is_result());
}

#[test]
fn a_repeated_indication_sends_the_phone_nothing() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    for _ in 0..3 {
        tell(&mut pisn, on("2001", 1));
        pisn.serve("gw", &mut [&mut phone]);
    }
    assert_eq!(phone.notifies.len(), 2);
}

#[test]
fn a_shared_mailbox_needs_no_user_of_its_own() {
    let mut pisn = site();
    pisn.configure_user("gw", "2001", |user| user.mailboxes = numbers(&["2500"]));
    let mut phone = watching(&mut pisn, "2001");
    tell(&mut pisn, on("2001", 1));
    assert!(pisn.ask("hq", "2500", on("2500", 2)).is_result());
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 3/0 (0/0)");
}

/// 6.5.2.2.2 to 6.5.2.2.4.
#[test]
fn an_invalid_indication_gets_an_error_and_changes_nothing() {
    let mut pisn = site();
    pisn.take_writes("gw");
    let unknown = Reply::Error(ErrorCode::InvalidServedUserNr);
    for user in ["2999", "5999", "7150", "*1"] {
        assert_eq!(pisn.ask("hq", "7000", on(user, 1)), unknown);
        assert_eq!(pisn.ask("hq", "7000", off(user)), unknown);
        let info = UpdateInfo::New(counted(1));
        assert_eq!(pisn.ask("hq", "7000", update("2900", user, Speech, info)), unknown);
    }
    let reserved = [
        Argument::McmNewMsg(NewMsgArg::new("2001", FutureReserve1)),
        Argument::McmNoNewMsg(MailboxArg::new("2001", ReservedNotUsed1)),
    ];
    for argument in reserved {
        assert_eq!(
            pisn.ask("hq", "7000", argument),
            Reply::Error(ErrorCode::BasicServiceNotProvided)
        );
    }
    // The errors of mCMUpdate do not include that one.
    let reserved = update("2900", "2001", FutureReserve1, UpdateInfo::New(counted(1)));
    assert_eq!(pisn.ask("hq", "7000", reserved), Reply::Error(ErrorCode::Unspecified));
    assert_eq!(pisn.take_writes("gw"), []);
}

#[test]
fn a_user_has_at_most_32_lit_lamps_and_dark_ones_make_way() {
    let mut pisn = site();
    let nth = |id| on_at(MsgCentreId::Integer(id), "2001", 1);
    (0..32).for_each(|id| tell(&mut pisn, nth(id)));
    assert_eq!(pisn.ask("hq", "7000", nth(32)), Reply::Error(ErrorCode::Unspecified));
    tell(&mut pisn, off_at(MsgCentreId::Integer(99), "2001"));
    tell(&mut pisn, off_at(MsgCentreId::Integer(0), "2001"));
    tell(&mut pisn, nth(32));
    assert_eq!((view(&pisn, "2001").new, view(&pisn, "2001").holdings.len()), (32, 32));
}

/// Figure B.1.8.
#[test]
fn a_full_mailbox_is_shown_to_the_operator_until_a_message_goes() {
    let mut pisn = site();
    tell(&mut pisn, on("2001", 9));
    pisn.sequence();
    let full_for = vec![MailboxFullPar { message_type: Speech, percent: Some(80) }];
    let full = MailboxFullArg::new(PartyInfo::new("2001", centre("2900")), full_for);
    pisn.ask("hq", "7000", Argument::McMailboxFull(full));
    assert_eq!(pisn.sequence(), ["hq -> gw: mCMailboxFull.inv"]);
    assert_eq!(view(&pisn, "2001").holdings[0].full_percent, Some(80));
    assert_eq!(pisn.failures("gw", "2001"), ["mCMailboxFull: the speech mailbox is 80% full"]);
    tell(&mut pisn, on("2001", 8));
    assert_eq!(view(&pisn, "2001").holdings[0].full_percent, None);
}

#[test]
fn a_removed_user_leaves_no_record() {
    let mut pisn = site();
    tell(&mut pisn, on("2001", 1));
    pisn.configure("gw", |_, users| users.retain(|user| user.number != number("2001")));
    assert!(!pisn.store("gw").contains_key("mailbox/2001"));
    assert_eq!(pisn.node("gw").mailbox_counts().lit, 0);
}

/// The stored form is released: this is a record as the first release wrote it.
#[test]
fn a_stored_mailbox_is_read_back() {
    let mut pisn = site();
    pisn.crash("gw");
    let record = r#"{"holdings":[{"key":{"centre":{"number":"7900"},"message_type":"speech"},
        "source":"voicemail","dial":"7900","new":{"count":2,"urgent":1,"headers":[{"from":"2002"}]},
        "retrieved":{"count":8},"heard":0,"revision":1,"owed":{"lamp":true}}],"knowledge":"known"}"#;
    pisn.store("gw").insert("mailbox/2001".into(), record.into());
    pisn.start();
    let mut phone = watching(&mut pisn, "2001");
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/8 (1/0)");
    assert_eq!(pisn.expect("hq").called, "2001");
}
