//! A script pushes with curl.

use std::process::Command;

use sipinx_codec::mcm::MessageType;

use super::*;

const JSON: &str = "application/json";
const SUMMARY: &str = "application/simple-message-summary";

fn site() -> (Gateway, Pbx) {
    site_with_server("token = 'of-the-server'\n[admin]\nlisten = '{admin}'\ntoken = 'of-the-admin'")
}

/// The answer's body, then its status.
fn put(gateway: &Gateway, token: &str, path: &str, media_type: &str, body: &str) -> String {
    let mut curl = Command::new("curl");
    curl.args(["-s", "--noproxy", "*", "-X", "PUT", "-w", "%{http_code}", "--data-binary", body]);
    curl.args(["-H", &format!("Authorization: Bearer {token}")]);
    curl.args(["-H", &format!("Content-Type: {media_type}")]);
    curl.arg(format!("http://{}/api/v1/voicemail/{path}", gateway.admin));
    String::from_utf8(curl.output().unwrap().stdout).unwrap()
}

#[test]
fn json_and_a_message_summary_both_reach_the_pbx() {
    if !have("curl") {
        return;
    }
    let (gateway, pbx) = site();
    let push =
        |path: &str, media_type, body| put(&gateway, "of-the-server", path, media_type, body);
    let detailed = r#"{"new": 2, "old": 8, "urgent": 1, "from": "+49 30 555", "time": "2026-06-21T19:45:30+02:00"}"#;
    assert_eq!(push(DESK, JSON, detailed), "204");
    let lamp = lit(&pbx);
    assert_eq!(
        (lamp.count, lamp.priority, lamp.originator),
        (Some(2), Some(0), Some("4930555".into()))
    );
    assert_eq!(lamp.time, "20260621194530+0200".parse().ok());

    assert_eq!(push(DESK, JSON, r#"{"new": 99999999999}"#), "204");
    assert_eq!(lit(&pbx).count, Some(65535));
    assert_eq!(push(DESK, JSON, r#"{"new": 0}"#), "204");
    pbx.expect(Operation::McmNoNewMsg).unwrap();
    assert_eq!(push(DESK, SUMMARY, "Messages-Waiting: yes\nFax-Message: 1/0"), "204");
    assert_eq!(lit(&pbx).message_type, MessageType::TelefaxGroup23);

    assert_eq!(push("4200?mailbox=sales&full_percent=90", JSON, r#"{"waiting": true}"#), "204");
    for operation in [Operation::MidMailboxId, Operation::McmNewMsg, Operation::McMailboxFull] {
        assert_eq!(pbx.expect(operation).unwrap().argument.subject().as_deref(), Some("4200"));
    }
}

#[test]
fn a_bad_push_is_refused_with_its_cause_and_the_lamp_stays() {
    if !have("curl") {
        return;
    }
    let (gateway, _pbx) = site();
    let (token, none, huge) = ("of-the-server", r#"{"new": 0}"#, " ".repeat(70_000));
    assert_eq!(put(&gateway, token, DESK, JSON, r#"{"new": 2}"#), "204");
    let refusals = [
        ("", DESK, JSON, none, "403", "token"),
        ("of-the-admin", DESK, JSON, none, "403", "token"),
        (token, "9001", JSON, none, "404", "9001 is not a user here"),
        (token, "alice", JSON, none, "404", "digits"),
        (token, DESK, "text/plain", none, "415", JSON),
        (token, DESK, JSON, "{}", "400", "give `new`"),
        (token, DESK, JSON, r#"{"neu": 0}"#, "400", "unknown field"),
        (token, DESK, JSON, "{\n\"new\": -1}", "400", "line 2"),
        (token, DESK, SUMMARY, "Messages-Waiting: maybe", "400", "line 1"),
        (token, DESK, SUMMARY, "", "400", "empty"),
        (token, "4100?full_percent=101", JSON, none, "400", "0 to 100"),
        (token, "4100?mailbox=", JSON, none, "400", "name"),
        (token, DESK, JSON, &huge, "413", "limit"),
    ];
    for (token, path, media_type, body, status, cause) in refusals {
        let answer = put(&gateway, token, path, media_type, body);
        assert!(answer.ends_with(status) && answer.contains(cause), "{status} {cause}: {answer}");
    }
    assert_eq!(stored(&gateway), 2);
}
