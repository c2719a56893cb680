//! linphone, a second stack that shares nothing with baresip, and knows SHA-256.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use super::harness::*;
use crate::support::*;

/// A phone that answers every call, and logs each message to the file `log`.
pub fn linphone(number: &str, server: SocketAddr, transport: &str) -> Outside {
    linphone_with(number, server, transport, &["-a"])
}

pub fn linphone_with(number: &str, server: SocketAddr, transport: &str, flags: &[&str]) -> Outside {
    Outside::start(|folder| {
        let port = free_address().port();
        let config = format!(
            "[sip]\nbind_address=127.0.0.1\nsip_port={port}\nsip_tcp_port={port}\nsip_tls_port=0\n\
             use_ipv6=0\ndefault_proxy=0\nguess_hostname=0\ncontact=sip:{number}@127.0.0.1\n\
             [net]\nfirewall_policy=0\nstun_server=\ndns_srv_enabled=0\ndns_search_enabled=0\n\
             [rtp]\nbind_address=127.0.0.1\naudio_rtp_port=-1\n\
             [proxy_0]\nreg_proxy=<sip:{server};transport={transport}>\n\
             reg_route=<sip:{server};transport={transport};lr>\n\
             reg_identity=sip:{number}@example.test\nreg_sendregister=1\npublish=0\n\
             [auth_info_0]\nusername={number}\npasswd=secret\nrealm=example.test\n\
             domain=example.test\nalgorithm=SHA-256\n"
        );
        fs::write(folder.join("config"), config).unwrap();
        fs::create_dir_all(folder.join(".local/share/linphone")).unwrap();
        let mut command = Command::new("stdbuf");
        command.args(["-oL", "linphonec", "-c", "config", "-d", "6", "-l", "log"]).args(flags);
        command
    })
}

/// linphone looks for a route to a public address as it starts, and no setting stops it. So the
/// test runs itself again in a network that has only loopback. True in that second run.
pub fn is_cut_off() -> bool {
    const MARK: &str = "SIPINX_TEST_CUT_OFF";
    if std::env::var_os(MARK).is_some() {
        return true;
    }
    let cut_off = || {
        let mut command = Command::new("unshare");
        let script = r#"PATH="$PATH:/usr/sbin" ip link set lo up && exec "$@""#;
        command.args(["--map-root-user", "--net", "sh", "-c", script, "sh"]).env(MARK, "1");
        command
    };
    if !cut_off().arg("true").status().is_ok_and(|status| status.success()) {
        return skip("`unshare` and `ip` cannot make a network namespace here");
    }
    let (tests, this) = (std::env::current_exe().unwrap(), std::thread::current());
    let run = cut_off().arg(tests).args(["--exact", this.name().unwrap()]).output().unwrap();
    let report = String::from_utf8_lossy(&run.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}");
    false
}

/// linphone neither subscribes to its mailbox nor has a lamp to show, so it is sent the state
/// unasked, and its log is the witness.
#[test]
fn linphone_registers_with_sha_256_accepts_its_lamp_and_takes_a_call() {
    if !have("linphonec") || !have("baresip") || !is_cut_off() {
        return;
    }
    let (gateway, pbx) = site_with(|config| with(&config, "2001", "unsolicited = true"));
    let phone = linphone("2001", gateway.sip, "udp");
    let hosting = hosting_address(&pbx);
    wait_until("linphone to register", || phone.read("log").contains("LinphoneRegistrationOk"));
    let is_ours = |line: &str| line.starts_with("Authorization") && line.contains("SHA-256");
    assert!(phone.read("log").lines().any(is_ours));

    leave_three_messages(&pbx, "2001", &hosting);
    wait_until("linphone to accept the counts", || {
        let log = phone.read("log");
        let answer =
            log.split_once("Voice-Message: 3/0").and_then(|(_, it)| it.split_once("\nSIP/2.0 "));
        answer.is_some_and(|(_, status)| status.starts_with("200"))
    });

    let caller =
        Baresip { dials: Some(&hosting), ..Baresip::new("2002", gateway.sip, "udp") }.start();
    caller.says("Call established");
    phone.says("connected.");
}
