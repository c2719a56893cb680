//! Which stored state an indication, an update or a result speaks of.

use sipinx_mappings::mailbox::CentreRequest;

use super::*;

/// Something that the centre says of 2001.
#[derive(Debug, Clone)]
enum Word {
    Tells(Argument),
    TellsOf(&'static str, Argument),
    Answers(Reply),
}
use Word::*;

/// After each word the phone must show that many new voice messages, restarts or not.
#[track_caller]
fn story(steps: &[(Word, u32)]) {
    for restarts in [false, true] {
        let mut pisn = site_with_centre();
        centre_answers(&mut pisn, Reply::UNKNOWN);
        let mut phone = watching(&mut pisn, "2001");
        for (step, (word, count)) in steps.iter().cloned().enumerate() {
            match word {
                Tells(argument) => tell(&mut pisn, argument),
                TellsOf(name, argument) => tell_of(&mut pisn, name, argument),
                Answers(reply) => {
                    centre_answers(&mut pisn, reply);
                    let ask = CentreRequest::default();
                    pisn.act("gw", |node| node.ask_centre(number("2001"), ask)).unwrap();
                    centre_answers(&mut pisn, Reply::UNKNOWN);
                }
            }
            let shown = format!("{} {count}/0 (0/0)", if count > 0 { "yes" } else { "no" });
            assert_eq!(lamp(&mut pisn, &mut phone), shown, "step {step} of {steps:#?}");
            if restarts {
                pisn.restart("gw");
            }
        }
    }
}

fn result(entries: &[(MessageType, Option<MsgCentreId>, u16)]) -> Word {
    let entry = |(kind, centre, count)| UpdateReqEntry {
        centre,
        count: Some(count),
        ..UpdateReqEntry::new(kind)
    };
    let entries = entries.iter().cloned().map(entry).collect();
    Answers(Reply::Result(Response::McmUpdateReq(UpdateReqRes(entries))))
}

/// Each way in which a centre can say that it holds `count` messages.
fn words(kind: MessageType, id: &Option<MsgCentreId>, count: u16) -> Vec<Word> {
    let indication = match count {
        0 => Argument::McmNoNewMsg(MailboxArg {
            centre: id.clone(),
            ..MailboxArg::new("2001", kind)
        }),
        _ => Argument::McmNewMsg(NewMsgArg {
            centre: id.clone(),
            message_type: kind,
            ..waiting("2001", count)
        }),
    };
    let update = id.clone().map(|id| {
        let info =
            UpdateInfo::New(if count > 0 { counted(count) } else { MessageInfo::NoMessages });
        Tells(Argument::McmUpdate(UpdateArg::new(PartyInfo::new("2001", id), kind, info)))
    });
    [Tells(indication), result(&[(kind, id.clone(), count)])].into_iter().chain(update).collect()
}

#[test]
fn one_centre_has_one_voice_lamp_whichever_operations_types_and_identity_it_uses() {
    let mut random = fastrand::Rng::with_seed(1);
    let ids = [
        centre("2900"),
        centre("2950"),
        MsgCentreId::Integer(1),
        MsgCentreId::NumericString("7".into()),
    ];
    for id in ids.iter().cycle().take(40) {
        let step = |_| {
            let kind = random.choice([Speech, Telephony, Audio3100Hz, AllServices]).unwrap();
            let (id, count) = (random.bool().then(|| id.clone()), random.u16(..4));
            (random.choice(words(kind, &id, count)).unwrap(), count.into())
        };
        story(&(0..12).map(step).collect::<Vec<_>>());
    }
}

#[test]
fn the_types_of_one_class_are_one_lamp() {
    let telephony =
        [(Tells(on_of(Telephony, "2001", 4)), 4), (Tells(off_of(Telephony, "2001")), 0)];
    story(&[&[(Answers(holds(None, 3)), 3)], &telephony[..]].concat());
    story(&[(Tells(on_of(AllServices, "2001", 1)), 1), (Tells(off("2001")), 0)]);
    story(&[(result(&[(Speech, None, 3), (Telephony, None, 0)]), 3)]);

    let mut pisn = site();
    tell(&mut pisn, on_of(TelefaxGroup23, "2001", 1));
    tell(&mut pisn, off("2001"));
    assert!(view(&pisn, "2001").waiting);
    tell(&mut pisn, off_of(TelefaxGroup4Class1, "2001"));
    assert!(!view(&pisn, "2001").waiting);
}

#[test]
fn no_identity_matches_the_only_lit_centre() {
    let bare_off = || (Tells(off("2001")), 0);
    story(&[bare_off(), (Tells(on_at(MsgCentreId::Integer(1), "2001", 2)), 2), bare_off()]);
    story(&[(Tells(on_at(centre("2950"), "2001", 2)), 2), bare_off()]);
    story(&[(Answers(holds(Some("2950"), 3)), 3), (Tells(on("2001", 4)), 4), bare_off()]);
}

#[test]
fn two_identities_stay_apart_and_no_identity_is_neither() {
    let [one, two] = [1, 2].map(MsgCentreId::Integer);
    story(&[
        (Tells(on_at(one.clone(), "2001", 1)), 1),
        (Tells(on_at(two, "2001", 2)), 3),
        (Tells(off("2001")), 3),
        (Tells(off_at(one, "2001")), 2),
        (Tells(off("2001")), 0),
    ]);
}

#[test]
fn no_identity_never_matches_a_sip_server_or_the_operator() {
    let mut pisn = site();
    push(&mut pisn, "2001", "yes|Voice-Message: 2/0");
    pisn.act("gw", |node| node.set_lamp(number("2002"), Some(2))).unwrap();
    for user in ["2001", "2002"] {
        tell(&mut pisn, on(user, 1));
        tell(&mut pisn, off(user));
        assert_eq!(view(&pisn, user).new, 2);
    }
}

#[test]
fn a_result_that_names_no_mailbox_may_count_the_named_ones() {
    let total = |count| (Answers(holds(None, count)), count.into());
    let part = |name, count| {
        TellsOf(name, update("2900", "2001", Speech, UpdateInfo::New(counted(count))))
    };
    story(&[total(3), (part("sales", 3), 3), (TellsOf("sales", off("2001")), 0)]);
    story(&[(part("sales", 3), 3), total(3), (TellsOf("sales", off("2001")), 0)]);
    story(&[
        (Tells(off("2001")), 0),
        total(3),
        (part("sales", 2), 2),
        (part("office", 1), 3),
        total(0),
    ]);
    // An indication that names none is of a mailbox of its own.
    story(&[total(3), (Tells(on("2001", 3)), 3), (part("sales", 2), 5), (Tells(off("2001")), 2)]);
}

/// The records are as the first release left them.
#[test]
fn the_duplicates_in_a_stored_mailbox_give_way_to_the_latest_word() {
    let held = |key: &str, count: u32, heard: u32, provisional: bool| {
        format!(
            r#"{{"key":{{{key}}},"source":"pisn","provisional":{provisional},"dial":"2900",
            "new":{{"count":{count}}},"heard":{heard},"revision":1}}"#
        )
    };
    let (speech, telephony) = (r#""message_type":"speech""#, r#""message_type":"telephony""#);
    let [one, two, sales] =
        [r#""centre":{"integer":1}"#, r#""centre":{"integer":2}"#, r#""name":"sales""#]
            .map(|more| format!("{more},{speech}"));
    let records = [
        ([held(speech, 3, 1, true), held(telephony, 4, 2, false)], 4),
        ([held(speech, 3, 1, true), held(telephony, 0, 2, false)], 0),
        ([held(speech, 0, 2, false), held(&one, 2, 1, false)], 0),
        ([held(speech, 0, 1, false), held(&one, 2, 2, false)], 2),
        ([held(speech, 3, 1, true), held(&sales, 3, 2, true)], 3),
        ([held(speech, 3, 1, true), held(&sales, 0, 2, false)], 0),
        ([held(speech, 3, 1, false), held(&sales, 2, 2, false)], 5),
        ([held(&one, 1, 1, false), held(&two, 2, 2, false)], 3),
    ];
    for (states, count) in records {
        let mut pisn = site();
        pisn.crash("gw");
        let record = format!(r#"{{"holdings":[{}],"knowledge":"known"}}"#, states.join(","));
        pisn.store("gw").insert("mailbox/2001".into(), record.clone().into());
        pisn.start();
        assert_eq!(view(&pisn, "2001").new, count, "{record}");
        pisn.take_writes("gw");
        pisn.restart("gw");
        assert_eq!((view(&pisn, "2001").new, pisn.take_writes("gw")), (count, vec![]));
    }
}
