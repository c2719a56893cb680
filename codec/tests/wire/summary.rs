//! Message summaries, as RFC 3842 has them and as servers write them.

use sipinx_codec::summary::{Counts, MessageClass, MessageHeaders, Summary};

/// Reads a body with either line end, with and without a last one. `|` stands for a line end.
fn read(body: &str) -> Summary {
    let readings = [("\r\n", "\r\n"), ("\r\n", ""), ("\n", "\n"), ("\n", "")]
        .map(|(end, last)| Summary::decode((body.replace('|', end) + last).as_bytes()));
    assert!(readings.iter().all(|reading| *reading == readings[0]), "{readings:?}");
    readings[0].clone().unwrap().unwrap()
}

#[test]
fn the_status_line_decides_the_lamp_and_the_counts_are_kept() {
    let urgent = Counts { new_urgent: 2, old_urgent: 1, ..Counts::new(5, 7) };
    for (body, waiting, voice) in [
        ("Messages-Waiting: yes|Voice-Message: 5/7 (2/1)", true, Some(urgent)),
        ("Messages-Waiting: yes|Voice-Message:  5 / 7  ( 2 / 1 ) ", true, Some(urgent)),
        ("Messages-Waiting: yes|Voice-Message: 5/7|\t(2/1)", true, Some(urgent)),
        ("Messages-Waiting: yes", true, None),
        ("MESSAGES-WAITING :Yes|VOICE-MESSAGE:6/1", true, Some(Counts::new(6, 1))),
        ("Messages-Waiting: yes|Voicemail: 2/0", true, Some(Counts::new(2, 0))),
        ("Messages-Waiting: yes|Voice-Message: 0/0", true, Some(Counts::new(0, 0))),
        ("Messages-Waiting: no|Voice-Message: 9/4", false, Some(Counts::new(9, 4))),
        ("Messages-Waiting: no|X-Quota: 80%", false, None),
        (
            "Messages-Waiting: yes|Voice-Message: 99999999999/0",
            true,
            Some(Counts::new(u32::MAX, 0)),
        ),
    ] {
        let summary = read(body);
        assert_eq!(
            (summary.waiting, summary.counts(MessageClass::Voice)),
            (waiting, voice),
            "{body}"
        );
    }
}

#[test]
fn each_class_has_its_own_counts() {
    let summary = read("Messages-Waiting: yes|Fax-Message: 3/0|Text-Message: 0/2");
    let expected =
        [(MessageClass::Fax, Counts::new(3, 0)), (MessageClass::Text, Counts::new(0, 2))];
    assert_eq!(summary.classes, expected.into());
}

#[test]
fn the_account_and_the_message_headers_are_read() {
    let summary = read(
        "Messages-Waiting: yes|Message-Account: sip:*86@mail.example.test|Voice-Message: 3/0|\
         |From: \"Gate: <east>\" <sip:415@example.test>;tag=1|priority: Urgent\
         ||From: tel:416;phone-context=example.test||From: <sip:example.test>",
    );
    assert_eq!(summary.account.as_deref(), Some("sip:*86@mail.example.test"));
    let messages: Vec<_> =
        summary.messages.iter().map(|m| (m.from_user(), m.is_urgent())).collect();
    assert_eq!(messages, [(Some("415"), true), (Some("416"), false), (None, false)]);
}

#[test]
fn an_empty_body_says_nothing() {
    assert_eq!((Summary::decode(b""), Summary::decode(b"\r\n")), (Ok(None), Ok(None)));
}

#[test]
fn a_fault_names_its_line() {
    for (body, expected) in [
        ("Messages-Waiting: perhaps", "line 1: Messages-Waiting must be yes or no"),
        ("Voice-Message: 1/0", "line 1: Messages-Waiting is missing"),
        ("Messages-Waiting: no\nFax-Message: -1/0", "line 2: counts are written as 2/8 (1/0)"),
        ("Messages-Waiting: no\n\nFrom", "line 3: a colon is missing"),
    ] {
        assert_eq!(body.parse::<Summary>().unwrap_err().to_string(), expected);
    }
}

#[test]
fn it_is_written_as_the_rfc_has_it_and_a_value_cannot_add_a_line() {
    let summary = Summary {
        waiting: true,
        account: Some("sip:2900@example.test".to_owned()),
        classes: [(MessageClass::Voice, Counts { new_urgent: 1, ..Counts::new(2, 8) })].into(),
        messages: vec![MessageHeaders::default().with("Subject", "one\r\nTo: two")],
    };
    assert_eq!(
        summary.to_string(),
        "Messages-Waiting: yes\r\nMessage-Account: sip:2900@example.test\r\n\
         Voice-Message: 2/8 (1/0)\r\n\r\nSubject: one  To: two\r\n"
    );
}
