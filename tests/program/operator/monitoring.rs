//! `/metrics`, `/healthz` and the sample alert rules, read by Prometheus's own tool.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::json;

use super::http::{api, ask};
use super::*;

const RULES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/recipes/prometheus-alerts.yml");

fn busy_site_metrics() -> (Gateway, String) {
    let (gateway, pbx) = site_with(|config| with_admin(config) + "[calls]\nmode = 'bridge'\n");
    let _phone = watching(&gateway, "2001");
    leave_messages(&pbx, "2001", 1);
    // A cause has a series only once a call has failed with it.
    assert_eq!(gateway.phone("2002").dial("9").unwrap().status(), 404);
    let metrics = wait_for("the indication to be counted", || {
        Some(ask(&gateway, "GET /metrics", "").body).filter(|text| text.contains("mCMNewMsg"))
    });
    (gateway, metrics)
}

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("sipinx_")).collect()
}

#[track_caller]
fn promtool(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
    );
}

#[test]
fn metrics_follow_what_happened() {
    let (_gateway, metrics) = busy_site_metrics();
    for sample in [
        "sipinx_serving 1",
        "sipinx_registrations 1",
        "sipinx_lamps_lit 1",
        r#"sipinx_link_up{link="hq"} 1"#,
        r#"sipinx_link_queue_depth{link="hq"} 0"#,
        r#"sipinx_qsig_transactions_total{operation="pumRegistr",role="invoker",outcome="result"} 1"#,
        r#"sipinx_qsig_transaction_seconds_count{operation="pumRegistr"} 1"#,
    ] {
        assert_has(&metrics, &format!("\n{sample}\n"));
    }
    assert_has(&metrics, r#"sipinx_sip_responses_total{status="200"}"#);
    assert!(!metrics.contains("sipinx_store_flush_seconds_count 0\n"));
}

#[test]
fn a_links_name_stays_one_label() {
    let (gateway, _pbx) = site_with(|config| with_admin(config.replace("\"hq\"", "'a\"b'")));
    assert_has(ask(&gateway, "GET /metrics", "").body, r#"sipinx_link_window{link="a\"b"} 32"#);
}

#[test]
fn the_manual_lists_every_metric_and_the_rules_use_no_other() {
    let (_gateway, metrics) = busy_site_metrics();
    let manual = include_str!("../../../docs/monitoring.md");
    for line in metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
        assert_has(manual, line.split(' ').next().unwrap());
    }
    let rules = fs::read_to_string(RULES).unwrap() + manual;
    let (used, served) = (metric_names(&rules), metric_names(&metrics));
    assert!(used.is_subset(&served), "{:?}", used.difference(&served));
}

#[test]
fn a_dead_link_raises_an_alert_but_a_standbys_does_not() {
    if !have("promtool") {
        return;
    }
    let series = |name: &str, values: &str| json!({"series": name, "values": values});
    let test = json!({"rule_files": [RULES], "tests": [{
        "interval": "1m",
        "input_series": [
            series("sipinx_serving{instance='a'}", "1x5"),
            series("sipinx_serving{instance='b'}", "0x5"),
            series("sipinx_link_up{instance='a',link='hq'}", "1 0x4"),
            series("sipinx_link_up{instance='b',link='hq'}", "0x5"),
            series("sipinx_faults{instance='a',cause='link-down'}", "90x40"),
            series("sipinx_faults{instance='a',cause='wrong-password'}", "2x40"),
            series("sipinx_call_failures_total{instance='a',cause='38'}", "0+2x40"),
            series("sipinx_call_failures_total{instance='b',cause='1'}", "0+2x40"),
            series("sipinx_calls_ended_total{instance='a',outcome='failed'}", "0+2x40"),
            series("sipinx_calls_ended_total{instance='b',outcome='failed'}", "0+2x40"),
        ],
        "alert_rule_test": [
            {"eval_time": "35m", "alertname": "SipinxUsersAffected", "exp_alerts": [{
                "exp_labels": {"instance": "a", "cause": "wrong-password", "severity": "warning"},
                "exp_annotations": {"summary": "2 affected by wrong-password. See `sipinx show faults`"},
            }]},
            {"eval_time": "35m", "alertname": "SipinxCallsFailing", "exp_alerts": [{
                "exp_labels": {"instance": "a", "severity": "warning"},
                "exp_annotations": {"summary": "Many calls are failing. See `sipinx show calls --filter failed`"},
            }]},
            {"eval_time": "4m", "alertname": "SipinxNotServing", "exp_alerts": []},
            {"eval_time": "4m", "alertname": "SipinxLinkDown", "exp_alerts": [{
                "exp_labels": {"instance": "a", "link": "hq", "severity": "critical"},
                "exp_annotations": {"summary": "Link hq is down. `sipinx show links` gives the cause"},
            }]},
        ],
    }]});
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, test.to_string()).unwrap();
    promtool(Command::new("promtool").args(["check", "rules", RULES]));
    promtool(Command::new("promtool").args(["test", "rules"]).arg(file.path()));
}

#[test]
fn prometheus_reads_the_metrics() {
    if !have("promtool") {
        return;
    }
    // `check metrics` knows only the older format. This reads OpenMetrics, given a time a sample.
    let (gateway, metrics) = busy_site_metrics();
    let stamped =
        metrics.lines().map(|it| format!("{it}{}\n", if it.starts_with('#') { "" } else { " 1" }));
    fs::write(gateway.folder().join("metrics"), stamped.collect::<String>()).unwrap();
    let load = ["tsdb", "create-blocks-from", "openmetrics", "metrics", "blocks"];
    promtool(Command::new("promtool").args(load).current_dir(gateway.folder()));
}

#[test]
fn a_node_that_cannot_serve_says_so_everywhere() {
    let cluster = format!("[cluster]\nname = \"site\"\netcd = [\"http://{}\"]\n", free_address());
    let mut gateway = Gateway::stopped(&(with_admin(SITE.into()) + &cluster));
    gateway.spawn(sipinx());
    gateway.wait_for_log("not serving");
    assert_eq!(ask(&gateway, "GET /healthz", "").status, 503);
    assert_has(ask(&gateway, "GET /metrics", "").body, "\nsipinx_serving 0\n");
    let status = api(&gateway, "GET /status", "", 200);
    assert!(status["serving"] == false && status["cluster_error"].is_string());
    assert_has(api(&gateway, "GET /users", "", 503).to_string(), "etcd");
    assert_has(refuses(&gateway, "status"), "not serving");
}
