//! Calls as an operator sees them, on a `sip` link to the simulated PBX.

use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;
use serde_json::{Value, json};
use sipinx::lab::{CallEvent, Framing, MediaGateway, PATIENCE};
use sipinx_codec::q931::Cause;

use super::http::{api, ask};
use super::*;

pub struct Trunk {
    pub pbx: Pbx,
    pub media_gateway: MediaGateway,
}

/// The usual site, bridging, with the place `calls`. It is not started.
fn stopped_site(edit: impl FnOnce(String) -> String) -> (Gateway, Trunk) {
    let (pbx, tunnel) = (Pbx::listen(free_address(), Framing::Tpkt).unwrap(), free_address());
    let media_gateway = MediaGateway::start(tunnel, pbx.address()).unwrap();
    let config = format!(
        "{SITE}[[link]]\nname = 'hq'\ntransport = 'sip'\nconnect = '{tunnel}'\nroutes = ['2', '4']\n\
         [calls]\nmode = 'bridge'\n# calls\n"
    );
    (Gateway::stopped(&edit(with_admin(config))), Trunk { pbx, media_gateway })
}

pub fn calling_site(edit: impl FnOnce(String) -> String) -> (Gateway, Trunk) {
    let (mut gateway, trunk) = stopped_site(edit);
    gateway.run();
    wait_for_trunk(&gateway, &trunk);
    (gateway, trunk)
}

fn wait_for_trunk(gateway: &Gateway, trunk: &Trunk) {
    gateway.wait_for_log("link up");
    trunk.pbx.wait_for_link().unwrap();
}

pub fn registered(gateway: &Gateway, number: &str) -> Phone {
    let mut phone = gateway.phone(number);
    phone.takes_calls = true;
    assert_eq!(phone.register(600).unwrap().status(), 200);
    phone
}

/// The PBX calls `number`, and `phone` answers.
#[track_caller]
pub fn ring(pbx: &Pbx, number: &str, phone: &mut Phone) {
    pbx.call(number).unwrap();
    phone.expect("ACK").unwrap();
    while !matches!(pbx.call_event().unwrap(), CallEvent::Connected(_)) {}
}

fn calls(gateway: &Gateway, query: &str) -> Vec<Value> {
    api(gateway, &format!("GET /calls?{query}"), "", 200)["items"].as_array().unwrap().clone()
}

fn column(calls: &[Value], key: &str) -> Value {
    calls.iter().map(|call| call[key].clone()).collect()
}

fn records(gateway: &Gateway, name: &str) -> Vec<Value> {
    let text = fs::read_to_string(gateway.folder().join(name)).unwrap_or_default();
    let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    whole.map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn a_call_is_listed_while_it_lasts_and_a_failure_has_its_cause_everywhere() {
    let (gateway, Trunk { pbx, media_gateway: _kept }) =
        calling_site(|config| with(&config, "2001", "name = 'Front desk'"));
    assert_has(says(&gateway, "show calls"), "No call is in progress");
    let mut phone = registered(&gateway, "2001");
    ring(&pbx, &hosting_address(&pbx), &mut phone);

    let [call] = &gateway.show("calls")[..] else { panic!("not one call") };
    assert_eq!((&call["number"], &call["state"]), (&json!("2001"), &json!("active")));
    assert_eq!(
        call["caller"],
        json!({"number": "2500", "name": "Switchboard", "restricted": false})
    );
    assert_eq!(call["from"], json!({"kind": "link", "name": "hq"}));
    assert_eq!(column(&calls(&gateway, ""), "outcome"), json!([null]));
    assert_has(says(&gateway, "show calls"), "2500 Switchboard  link hq");
    assert_has(says(&gateway, "status"), "1 in progress, 0 ended");
    assert_has(ask(&gateway, "GET /metrics", "").body, "\nsipinx_link_calls{link=\"hq\"} 1\n");

    pbx.hang_up(Cause::NormalClearing).unwrap();
    phone.expect("BYE").unwrap();
    for (cause, status) in [(Cause::UserBusy, 486), (Cause::DestinationOutOfOrder, 502)] {
        pbx.refuse_calls(Some(cause));
        assert_eq!(phone.dial("2600").unwrap().status(), status);
    }
    assert_eq!(gateway.phone("2002").dial("5001").unwrap().status(), 480);

    assert!(gateway.show("calls").is_empty());
    let ended = calls(&gateway, "filter=ended");
    assert_eq!(column(&ended, "outcome"), json!(["failed", "failed", "busy", "completed"]));
    assert_eq!(column(&calls(&gateway, "filter=failed"), "cause"), json!([20, 27]));
    assert_eq!(column(&calls(&gateway, "filter=all&search=switchb"), "id"), json!([1]));
    assert_eq!(column(&calls(&gateway, "filter=all&search=260&sort=cause"), "id"), json!([2, 3]));
    assert_eq!(column(&calls(&gateway, "filter=all&limit=2&offset=1"), "id"), json!([3, 2]));
    assert_has(refuses(&gateway, "show calls --filter lost"), "one of: in-progress, ended");
    assert_has(says(&gateway, "show calls --filter failed"), "5001 is not registered");
    assert_has(says(&gateway, "status"), "0 in progress, 4 ended, of which 2 failed");

    let story = says(&gateway, "explain 2001");
    assert_has(&story, "The last call, from phone 2001 to 2600, failed: cause 27, destination");
    assert_has(&story, "(phone 2001) to 2600 (link hq), busy: cause 17, user busy");
    assert_eq!(api(&gateway, "GET /numbers/2001", "", 200)["calls"].as_array().unwrap().len(), 3);
    assert_has(&story, "| hq  destination out of order\n");
    let absent = says(&gateway, "explain 5001");
    assert_has(&absent, "to 5001, FAILED");
    assert_has(&absent, "|  5001 is not registered for incoming calls\n");
    let metrics = ask(&gateway, "GET /metrics", "").body;
    for sample in [
        "sipinx_calls 0",
        r#"sipinx_calls_ended_total{outcome="busy"} 1"#,
        r#"sipinx_calls_ended_total{outcome="dropped"} 0"#,
        r#"sipinx_call_failures_total{cause="27"} 1"#,
        "sipinx_call_seconds_count 1",
    ] {
        assert_has(&metrics, &format!("\n{sample}\n"));
    }
}

#[test]
fn a_caller_who_gives_up_is_no_failure_and_has_no_error_for_a_status() {
    let (gateway, trunk) = calling_site(|config| config);
    let mut phone = registered(&gateway, "5001");
    (phone.takes_calls, phone.answers) = (false, Some(180));
    trunk.pbx.call("5001").unwrap();
    phone.expect("INVITE").unwrap();
    assert_eq!(trunk.pbx.call_event().unwrap(), CallEvent::Alerting);
    assert_eq!(column(&gateway.show("calls"), "state"), json!(["ringing"]));
    trunk.pbx.hang_up(Cause::NormalClearing).unwrap();
    phone.expect("CANCEL").unwrap();
    let ended = wait_for("its end", || calls(&gateway, "filter=ended").pop());
    assert_eq!((&ended["outcome"], &ended["status"]), (&json!("cancelled"), &json!(487)));
    assert_has(says(&gateway, "status"), "1 ended, of which 0 failed");
}

#[test]
fn after_a_crash_a_call_is_unknown_and_has_no_record() {
    let (mut gateway, _trunk) =
        calling_site(|config| with(&config, "calls", "records = 'calls.jsonl'"));
    let mut phone = gateway.phone("2001");
    let call = phone.dial("2600").unwrap();
    assert_eq!(call.status(), 200);
    gateway.kill();
    gateway.run();
    assert_eq!(phone.hang_up(&call).unwrap().status(), 481);
    assert!(calls(&gateway, "filter=all").is_empty());
    assert!(gateway.stop().success());
    assert!(records(&gateway, "calls.jsonl").is_empty());
}

#[test]
fn a_trace_by_number_has_the_legs_that_do_not_name_it_and_no_other_call() {
    let (gateway, Trunk { pbx, media_gateway: _kept }) = calling_site(|config| config);
    let (mut phone, hosting) = (registered(&gateway, "2001"), hosting_address(&pbx));
    let (mut other, mut called) = (registered(&gateway, "2002"), registered(&gateway, "5001"));
    let file = gateway.folder().join("trace");
    let mut trace = sipinx();
    trace.args(["trace", "--number", "2001", "-v", "-c"]).arg(gateway.config());
    let _trace = Process::spawn(trace.stdout(fs::File::create(&file).unwrap()));
    let followed = || fs::read_to_string(&file).unwrap();
    wait_until("the heading", || !followed().is_empty());

    // Its SETUP has only the hosting address.
    ring(&pbx, &hosting, &mut phone);
    pbx.hang_up(Cause::NormalClearing).unwrap();
    phone.expect("BYE").unwrap();
    assert_eq!(other.dial("2600").unwrap().status(), 200);
    // Its second leg is from Anonymous.
    let answering = std::thread::spawn(move || called.expect("BYE").unwrap());
    let call = phone.send(phone.invitation("5001").header("Privacy", "id")).unwrap();
    let key = phone.request("INFO", "5001").in_dialog_of(&call);
    phone.send(key.body("application/dtmf-relay", "Signal=7\r\nDuration=160\r\n")).unwrap();
    phone.hang_up(&call).unwrap();
    answering.join().unwrap();

    wait_until("the last leg", || followed().matches("- BYE ").count() >= 3);
    for shown in [followed(), says(&gateway, "trace --number 2001 --recent -v")] {
        for part in ["SETUP callingName to 710000", "DISCONNECT (cause 16)", "From: \"Anonymous\""]
        {
            assert_has(&shown, part);
        }
        assert_has(&shown, "Signal=x\n    Duration=160");
        assert!(!shown.contains("\"2600\"") && !shown.contains("sip:2600"), "{shown}");
        assert!(!shown.contains("Signal=7"), "{shown}");
    }
    let story = api(&gateway, "GET /numbers/2001", "", 200);
    assert_has(story["signalling"].to_string(), "DISCONNECT");
}

#[test]
fn each_call_leaves_one_line_through_a_rotation_a_reload_and_a_stop() {
    let (mut gateway, trunk) = calling_site(|config| {
        with(&with(&config, "calls", "records = 'calls.jsonl'"), "2001", "name = 'A \"B\" \\ C'")
    });
    let mut phone = gateway.phone("2001");
    let call = phone.dial("2600").unwrap();
    phone.hang_up(&call).unwrap();
    wait_until("the line", || !records(&gateway, "calls.jsonl").is_empty());
    let first = records(&gateway, "calls.jsonl");
    assert_eq!(first, calls(&gateway, "filter=ended"));
    assert_eq!(first[0]["caller"]["name"], "A \"B\" \\ C");
    assert_eq!(first[0]["sip_call_ids"], json!([call.header("Call-ID")]));

    let config = fs::read_to_string(gateway.config()).unwrap();
    assert!(gateway.reload(&config.replace("calls.jsonl", "missing/calls.jsonl")));
    gateway.wait_for_log("no record can be written");
    assert_eq!(phone.dial("9").unwrap().status(), 404);
    gateway.wait_for_log("records of calls are being dropped");
    assert_has(says(&gateway, "status"), "1 dropped: ");
    assert_has(ask(&gateway, "GET /metrics", "").body, "\nsipinx_call_records_dropped_total 1\n");
    assert!(gateway.reload(&config));

    fs::rename(gateway.folder().join("calls.jsonl"), gateway.folder().join("calls.1")).unwrap();
    assert_eq!(phone.dial("2600").unwrap().status(), 200);
    assert!(gateway.stop().success());
    assert_eq!(records(&gateway, "calls.1"), first);
    assert_eq!(
        column(&records(&gateway, "calls.jsonl"), "reason"),
        json!(["the gateway has stopped"])
    );
    drop(trunk.media_gateway);
    assert_has(says(&gateway, "show calls --filter ended"), "The gateway is stopped");
    assert!(gateway.show("calls").is_empty());

    gateway.configure(&config.replace("calls.jsonl", "data"));
    assert_has(refuses(&gateway, "check"), "data is a folder");
}

#[test]
fn a_pin_that_is_dialled_on_either_side_is_in_no_list_record_trace_or_log() {
    let (gateway, trunk) = calling_site(|config| with(&config, "calls", "records = 'calls.jsonl'"));
    trunk.pbx.call("*55*2001*918273").unwrap();
    assert!(matches!(trunk.pbx.call_event().unwrap(), CallEvent::Cleared(_)));
    assert!(gateway.phone("2001").dial("*55*2001*918273").unwrap().status() >= 400);
    wait_until("the line", || !records(&gateway, "calls.jsonl").is_empty());
    let lines = Value::from(records(&gateway, "calls.jsonl")).to_string();
    for shown in
        [lines, says(&gateway, "show calls --filter all"), says(&gateway, "trace --recent -v")]
    {
        assert_has(&shown, "*55*2001*xxxxxx");
        assert!(!shown.contains("918273") && !shown.contains(&hex::encode("918273")), "{shown}");
    }
    assert!(!(says(&gateway, "explain 2001") + &gateway.log()).contains("*918273"));
}

#[test]
fn a_stop_waits_for_a_call_and_has_systemd_wait_too() {
    let (mut gateway, trunk) = stopped_site(|config| with(&config, "calls", "stop_wait = 3600"));
    let (mut program, socket) = (sipinx(), gateway.folder().join("notify"));
    let systemd = UnixDatagram::bind(&socket).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hears = || {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    program.env("NOTIFY_SOCKET", socket);
    gateway.spawn(program);
    assert_eq!(hears(), "READY=1");
    wait_for_trunk(&gateway, &trunk);
    let mut phone = gateway.phone("2001");
    let call = phone.dial("2600").unwrap();

    gateway.process().signal(Signal::TERM);
    assert_eq!(hears(), "STOPPING=1\nEXTEND_TIMEOUT_USEC=3690000000");
    assert_has(says(&gateway, "status"), "STOPPING: new calls are refused, and the rest have 59m");
    assert_has(gateway.phone("2002").dial("2600").unwrap().header("Warning"), "is stopping");
    assert_eq!(column(&gateway.show("calls"), "state"), json!(["active"]));
    assert_eq!(phone.hang_up(&call).unwrap().status(), 200);
    gateway.wait_for_log(" stopped\n");
}

#[test]
fn a_stop_clears_the_calls_when_its_time_is_up_or_when_it_is_asked_again() {
    for wait in [1, 3600] {
        let keys = format!("stop_wait = {wait}");
        let (gateway, trunk) = calling_site(|config| with(&config, "calls", &keys));
        let mut phone = registered(&gateway, "5001");
        ring(&trunk.pbx, "5001", &mut phone);
        gateway.process().signal(Signal::TERM);
        gateway.wait_for_log("waiting for calls to end");
        if wait > 1 {
            gateway.process().signal(Signal::TERM);
        }
        assert_has(phone.expect("BYE").unwrap().header("Reason"), "cause=41");
        let cleared = CallEvent::Cleared(Some(Cause::TemporaryFailure));
        assert_eq!(trunk.pbx.call_event().unwrap(), cleared);
        gateway.wait_for_log(" stopped\n");
    }
}
