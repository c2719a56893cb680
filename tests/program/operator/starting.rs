//! The first hour: the demo, the quick start with a simulated PBX, and reloading.

use std::io::Write;
use std::net::TcpListener;
use std::path::Path;
use std::process::Stdio;

use serde_json::Value;

use super::http::{bearing, connect, exchange};
use super::*;

/// Starts the program in `folder`, with all that it prints in the file `output` there.
fn start(folder: &Path, arguments: &str, input: Stdio, output: &str) -> Process {
    let file = fs::File::create(folder.join(output)).unwrap();
    let mut command = sipinx();
    command.args(arguments.split(' ')).current_dir(folder).stdin(input);
    Process::spawn(command.stdout(file.try_clone().unwrap()).stderr(file))
}

/// The word that follows `text`, once a whole line with it has been printed to `file`.
#[track_caller]
fn word_after(file: &Path, text: &str) -> String {
    wait_for(text, || {
        let printed = fs::read_to_string(file).unwrap();
        let (line, _) = printed.split_once(text)?.1.split_once('\n')?;
        Some(line.split_whitespace().next().unwrap_or_default().trim_matches('"').into())
    })
}

#[track_caller]
fn assert_no_fault(config: &Path, number: &str) {
    let ask = |command: &[&str]| {
        let output = sipinx().args(command).args(["--json", "-c"]).arg(config).output().unwrap();
        serde_json::from_slice::<Value>(&output.stdout).unwrap()
    };
    // A phone's answer to the last NOTIFY may still be on its way.
    let story = wait_for("a story with no fault", || {
        let story = ask(&["explain", number]);
        let is_well = story["findings"].as_array()?.iter().all(|it| it["level"] != "fault");
        is_well.then_some(story)
    });
    assert_eq!(story["failures"], Value::Array(Vec::new()));
    assert_eq!(ask(&["show", "faults"]), Value::Array(Vec::new()));
}

#[test]
fn a_kept_demo_needs_no_terminal_nor_port_8080_and_shows_no_fault() {
    // If this fails, someone else has the port, which does as well.
    let _taken = TcpListener::bind("127.0.0.1:8080");
    let (folder, sip) = (tempfile::tempdir().unwrap(), free_address());
    let mut demo =
        start(folder.path(), &format!("demo --keep --listen {sip}"), Stdio::null(), "out");
    let printed = folder.path().join("out");
    let config = std::path::PathBuf::from(word_after(&printed, "--config "));
    let console = word_after(&printed, "http://").trim_end_matches('/').parse().unwrap();
    let token = bearing(&word_after(&printed, "with the token "));
    assert_eq!(exchange(connect(console), "GET /api/v1/status", &token, "").status, 200);
    assert_no_fault(&config, "2001");

    let mut phone = Phone::udp(sip, "2001", "secret").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    phone.lamp(true).unwrap();
    assert_no_fault(&config, "2001");

    demo.terminate();
    assert!(demo.0.wait().unwrap().success() && !config.exists());
}

#[test]
fn every_arrangement_starts_with_a_console_and_a_simulated_pbx_that_lights_a_lamp() {
    let mut pins = Vec::new();
    for arrangement in ["home-on-pbx", "home-here", "voicemail-on-pbx", "voicemail-on-sip"] {
        let folder = tempfile::tempdir().unwrap();
        let (folder, [sip, admin, link]) = (folder.path(), [(); 3].map(|()| free_address()));
        crate::manual::shell(folder, &format!("sipinx init --arrangement {arrangement}"));
        let config = folder.join("sipinx.toml");
        let mut text = fs::read_to_string(&config).unwrap();
        for (port, free) in [(5060, sip), (8080, admin), (4029, link)] {
            text = text.replace(&format!("127.0.0.1:{port}"), &free.to_string());
        }
        fs::write(&config, text).unwrap();
        let users = sipinx_config::Config::load(&config).unwrap().users;
        pins.extend(users.iter().filter_map(|user| Some(user.pin.as_ref()?.expose().to_owned())));

        let mut pbx = start(folder, &format!("pbx --listen {link}"), Stdio::piped(), "pbx");
        word_after(&folder.join("pbx"), "Ctrl-C");
        let _gateway = start(folder, "run", Stdio::null(), "log");
        word_after(&folder.join("log"), "ready to serve");
        let token = bearing(&word_after(&config, "\ntoken = "));
        let links = || exchange(connect(admin), "GET /api/v1/links", &token, "").body;
        wait_until("the link", || links().contains("\"up\":true"));

        let (number, password) = (users[0].number.as_str(), users[0].password.as_ref().unwrap());
        let mut phone = Phone::udp(sip, number, password.expose()).unwrap();
        assert_eq!(phone.register(600).unwrap().status(), 200, "{arrangement}");
        assert_eq!(phone.subscribe(600).unwrap().status(), 200, "{arrangement}");
        writeln!(pbx.0.stdin.take().unwrap(), "on\non {number} 3").unwrap();
        assert_has(phone.lamp(true).unwrap().body(), "Voice-Message: 3/0");
        assert_eq!(word_after(&folder.join("pbx"), &format!("The lamp of {number} is")), "on.");
        assert_no_fault(&config, number);
    }
    assert!(pins.len() == 2 && pins.iter().all(|it| it.len() == 6 && it.parse::<u32>().is_ok()));
}

#[test]
fn the_simulated_pbx_places_a_call_and_answers_one_with_an_echo() {
    let (folder, link) = (tempfile::tempdir().unwrap(), free_address());
    let arguments = format!("pbx --transport sip --listen {link}");
    let mut pbx = start(folder.path(), &arguments, Stdio::piped(), "pbx");
    let (printed, mut keys) = (folder.path().join("pbx"), pbx.0.stdin.take().unwrap());
    word_after(&printed, "Ctrl-C");
    let gateway = Gateway::start(&format!(
        "{SITE}[[link]]\nname = 'hq'\ntransport = 'sip'\nconnect = '{link}'\nroutes = ['2']\n\
         [calls]\nmode = 'bridge'\n"
    ));
    gateway.wait_for_log("link up");
    let mut phone = super::calls::registered(&gateway, "2001");

    writeln!(keys, "call 2001").unwrap();
    assert_has(phone.expect("INVITE").unwrap().header("From"), "\"Switchboard\" <sip:2500@");
    word_after(&printed, "The call is answered");
    writeln!(keys, "hangup").unwrap();
    phone.expect("BYE").unwrap();

    let call = phone.dial("2600").unwrap();
    assert_eq!(word_after(&printed, "Answered a call from"), "2001");
    let port = call.body().split_once("m=audio ").unwrap().1.split(' ').next().unwrap();
    let (rtp, mut echo) = (std::net::UdpSocket::bind("127.0.0.1:0").unwrap(), [0; 172]);
    rtp.set_read_timeout(Some(sipinx::lab::PATIENCE)).unwrap();
    rtp.send_to(&[0x80; 172], format!("127.0.0.1:{port}")).unwrap();
    rtp.recv(&mut echo).unwrap();
    assert_eq!(echo, [0x80; 172]);
    phone.hang_up(&call).unwrap();
    assert_eq!(word_after(&printed, "cleared with cause"), "16,");
}

#[test]
fn reload_says_whether_it_worked() {
    let mut gateway = Gateway::stopped(SITE);
    assert_has(refuses(&gateway, "reload"), "is not running");
    gateway.run();
    let added = format!("{SITE}[[user]]\nnumber = '5002'\npassword = 'secret'\n");
    for (edited, cause) in [
        (added.replace("domain", "domian"), "line 10: sip.domian: unknown key"),
        (format!("{added}[[link"), "line 38: unclosed"),
        (added.replace("\"7000\"", "\"7001\""), "node.number changes only with a restart"),
        (added.replace("\"data\"", "\"other\""), "another `node.data_dir`"),
    ] {
        gateway.configure(&edited);
        assert_eq!(gateway.command(&["reload"]).status.code(), Some(1));
        assert_has(refuses(&gateway, "reload"), cause);
    }
    gateway.configure(&format!("{added}[log]\nlevel = 'debug'\n"));
    assert_eq!(gateway.show("users").len(), 4);

    let copy = gateway.folder().join("copy.toml");
    fs::copy(gateway.config(), &copy).unwrap();
    let of_copy = sipinx().args(["reload", "-c"]).arg(copy).output().unwrap();
    assert_has(String::from_utf8_lossy(&of_copy.stderr), "reads /");

    let printed = says(&gateway, "reload");
    assert_has(&printed, "warning: [log] changes only with a restart");
    assert_has(&printed, "Reloaded");
    assert_eq!(gateway.phone("5002").register(600).unwrap().status(), 200);
    gateway.wait_for_log("configuration reloaded");
}
