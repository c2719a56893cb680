//! The JSON API. Each answer here is also checked against its description.

use serde_json::{Value, json};
use sipinx::lab::Behaviour;
use sipinx_codec::{ErrorCode, Operation};

use super::http::{DESCRIPTION, api, ask, bearing, connect, exchange};
use super::*;

fn numbers(page: &Value) -> Vec<&str> {
    page["items"].as_array().unwrap().iter().map(|it| it["number"].as_str().unwrap()).collect()
}

#[test]
fn every_route_but_the_open_ones_refuses_a_missing_or_wrong_token() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    for (path, operations) in DESCRIPTION["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let request = format!("{} {}", method.to_uppercase(), path.replace("{number}", "2001"));
            let expected = match operation["security"].as_array().map(Vec::len) {
                None => 401,
                Some(0) => 200,
                Some(_) => 403,
            };
            for headers in [String::new(), bearing(""), bearing(&TOKEN[1..])] {
                let answer = exchange(connect(gateway.admin), &request, &headers, "{}");
                assert_eq!(answer.status, expected, "{request} with {headers:?}");
            }
        }
    }
    for private in ["GET /local/backup", "GET /local/trace", "POST /local/import"] {
        assert_eq!(ask(&gateway, private, "").status, 404, "{private}");
    }
}

#[test]
fn the_lists_and_the_story_show_a_working_site() {
    let (gateway, pbx) = site_with(with_admin);
    let mut phone = watching(&gateway, "2001");
    let _own = watching(&gateway, "5001");
    leave_messages(&pbx, "2001", 2);
    phone.lamp(true).unwrap();
    let get = |path: &str| api(&gateway, &format!("GET {path}"), "", 200);

    assert_eq!(numbers(&get("/users")), ["2001", "2002", "4001", "5001"]);
    assert_eq!(numbers(&get("/registrations")), ["2001", "5001"]);
    assert_eq!(numbers(&get("/vdb")), ["2001", "5001"]);
    assert_eq!(numbers(&get("/hdb")), ["5001"]);
    assert_eq!(get("/mailboxes?search=2001")["items"][0]["new"], 2);
    assert_eq!(get("/links")[0]["up"], true);
    let status = get("/status");
    assert_eq!(status["counts"]["registrations"], 2);
    assert_eq!(status["counts"]["lamps_lit"], 1);
    assert_eq!(status["responses"]["failed"], 0, "a challenge is no failure");

    let story = get("/numbers/2001");
    assert_eq!(story["route"][0]["name"], "hq");
    assert_eq!(story["subscriptions"][0]["watching"], json!(["2001"]));
    assert_has(story["signalling"].to_string(), "pumRegistr");
    let hosting = story["registrations"][0]["hosting_address"].as_str().unwrap();
    assert_eq!(numbers(&get(&format!("/registrations?search={hosting}"))), ["2001"]);

    pbx.behave(|_| Behaviour::Silence);
    api(&gateway, "DELETE /registrations/2001", "", 204);
    assert_eq!(get("/owed")["items"][0]["owed"][0]["operation"], "pumDe-reg");
    api(&gateway, "DELETE /registrations/2001", "", 404);
}

#[test]
fn pages_join_up_and_a_search_reaches_the_last_row() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    assert_eq!(api(&gateway, "POST /users.csv", &crowd(2996), 200)["added"], 2996);
    let (mut seen, mut after) = (Vec::new(), String::new());
    for last in [false, false, true] {
        let page = api(&gateway, &format!("GET /users?limit=1000{after}"), "", 200);
        seen.extend(numbers(&page).into_iter().map(String::from));
        assert_eq!(page["next"].is_null(), last);
        after = format!("&after={}", page["next"].as_str().unwrap_or_default());
    }
    assert!(seen.len() == 3000 && seen.is_sorted_by(|a, b| a < b));

    let search = |text: &str| api(&gateway, &format!("GET /users?search={text}"), "", 200);
    assert_eq!(numbers(&search("pERSON+2995")), ["2002995"]);
    assert_eq!(numbers(&search("500")).first(), Some(&"2000500"), "a name holds it");
    assert_eq!(search("nobody"), json!({"items": [], "next": null}));
}

#[test]
fn a_user_is_added_changed_and_removed_and_no_secret_comes_back() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    let user = json!({"number": "5002", "password": "hunter-two", "pin": "918273",
        "mailboxes": ["5001"], "session_calls": 3, "unsolicited": true});
    let added = api(&gateway, "POST /users", &user.to_string(), 201);
    assert_eq!(added["secrets"], json!(["password", "pin"]));
    api(&gateway, "POST /users", &user.to_string(), 409);

    let changed = api(&gateway, "PATCH /users/5002", r#"{"name":"Ann","mailboxes":null}"#, 200);
    assert_eq!((&changed["name"], &changed["mailboxes"]), (&json!("Ann"), &json!([])));
    assert_eq!(changed["session_calls"], 3);
    let mut phone = Phone::udp(gateway.sip, "5002", "hunter-two").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 200);

    let reads = ["users", "users/5002", "numbers/5002", "users.csv", "registrations"];
    let said = reads.map(|path| ask(&gateway, &format!("GET /api/v1/{path}"), "").body).concat();
    for secret in ["hunter-two", "\"918273\""] {
        assert!(!said.contains(secret) && !gateway.log().contains(secret), "{secret}");
    }
    assert_has(ask(&gateway, "GET /api/v1/users.csv?secrets=true", "").body, "hunter-two");

    api(&gateway, "DELETE /users/5002", "", 204);
    api(&gateway, "GET /users/5002", "", 404);
    assert!(gateway.show("registrations").is_empty());
}

#[test]
fn bad_requests_are_refused_with_their_cause_and_change_nothing() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    api(&gateway, "POST /users", r#"{"number":"5002","auth_name":"ann"}"#, 201);
    let before = api(&gateway, "GET /users", "", 200);
    for (request, body, status, cause) in [
        ("POST /users", "{", 400, "EOF"),
        ("POST /users", r#"{"number":"5003","pasword":"x"}"#, 422, "did you mean `password`"),
        ("POST /users", r#"{"number":"5003","name":{}}"#, 422, "name: cannot be an object"),
        ("POST /users", r#"{"number":"710001"}"#, 422, "in the hosting pool"),
        ("POST /users", r#"{"number":"5003","auth_name":"ann"}"#, 422, "used by user 5002"),
        ("PATCH /users/5002", r#"{"number":"5003"}"#, 422, "cannot change"),
        ("PATCH /users/2001", r#"{"name":"x"}"#, 409, "in the configuration file"),
        ("DELETE /users/2001", "", 409, "in the configuration file"),
        ("GET /users/20x1", "", 400, "only the digits"),
        ("GET /users?limit=0", "", 400, "from 1 to 1000"),
        ("POST /users.csv?dryrun=true", "number\n5003\n", 400, "unknown field `dryrun`"),
        ("PUT /mailboxes/9999/lamp", r#"{"waiting":true}"#, 404, "no link serves"),
        ("PUT /mailboxes/5002/lamp", r#"{"waiting":false,"new":2}"#, 422, "a dark one 0"),
        ("POST /mailboxes/5002/requests", "{}", 409, "message_centre is not set"),
        ("POST /mobility/requests", r#"{"action":"register","number":"5002"}"#, 422, "hosting"),
        ("POST /users/5002/unlock", "", 404, "no wrong PIN"),
    ] {
        assert_has(api(&gateway, request, body, status).to_string(), cause);
    }
    assert_eq!(api(&gateway, "GET /users", "", 200), before);
}

#[test]
fn requests_to_other_exchanges_wait_for_the_answer() {
    let (gateway, pbx) = site_with(with_admin);
    let register = r#"{"action":"register","number":"2002","hosting_address":"2500"}"#;
    assert_eq!(api(&gateway, "POST /mobility/requests", register, 200)["error"], Value::Null);
    assert_eq!(pbx.expect(Operation::PumRegistr).unwrap().called, "2500");

    pbx.behave(|_| Behaviour::Error(ErrorCode::InvalidServedUserNr));
    let reply = api(&gateway, "POST /mobility/requests", register, 200);
    assert_has(reply["error"].to_string(), "invalidServedUserNr");
    let mailbox = api(&gateway, "POST /mailboxes/2001/requests", r#"{"centre":"2900"}"#, 200);
    assert_eq!(mailbox["last_request"]["operation"], "mCMUpdateReq");
    assert_has(mailbox["last_request"]["failure"].to_string(), "invalidServedUserNr");
}

#[test]
fn each_change_leaves_one_audit_line() {
    let (gateway, _pbx) = site_with(|config| with_admin(config) + "[log]\nformat = \"json\"\n");
    let _phone = watching(&gateway, "2001");
    let changes = [
        ("POST /users", r#"{"number":"5002"}"#, 201, "user added: 5002"),
        ("PATCH /users/5002", r#"{"pin":"1234"}"#, 200, "user changed: 5002 (pin)"),
        ("POST /users.csv", "number\n5003\n", 200, "users imported: 1 added, 0 changed"),
        ("DELETE /users/5002", "", 204, "user removed: 5002"),
        ("PUT /mailboxes/2001/lamp", r#"{"waiting":true}"#, 204, "lamp set: 2001"),
        ("PUT /mailboxes/2001/lamp", r#"{"waiting":false}"#, 204, "lamp cleared: 2001"),
        ("POST /mailboxes/2001/resend", "", 204, "lamp resent: 2001"),
        ("POST /mailboxes/resend", "", 204, "lamp resent: every mailbox"),
        ("DELETE /registrations/2001", "", 204, "de-registration forced: 2001"),
        ("POST /mobility/audit", "", 204, "mobility audit begun: every registration"),
    ];
    for (request, body, status, _) in changes {
        api(&gateway, request, body, status);
    }
    api(&gateway, "POST /users.csv?dry_run=true", "number\n5004\n", 200);
    api(&gateway, "DELETE /users/5002", "", 404);
    says(&gateway, "users export --secrets");

    let log = gateway.log();
    let lines = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let audited: Vec<_> = lines
        .filter(|line| line["target"] == "sipinx::audit")
        .map(|line| ["by", "message", "subject"].map(|key| line[key].as_str().unwrap().to_owned()))
        .map(|parts| parts.join(": "))
        .collect();
    let mut expected: Vec<_> = changes.iter().map(|it| format!("127.0.0.1: {}", it.3)).collect();
    expected.push("local: secrets exported: 5 users".into());
    assert_eq!(audited, expected);
}
