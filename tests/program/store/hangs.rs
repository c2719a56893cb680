//! A gateway whose disk, loop or readers stop, without failing.

use std::fs::{self, File};
use std::io::Read;
use std::net::UdpSocket;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::process::Signal;

use super::{ADMIN, health, refusal, status, success};
use crate::support::*;

/// The program, made so that [`hang`] works on it. None if the test is to be skipped.
pub fn prone_to_hang(gateway: &Gateway) -> Option<Command> {
    have("cc").then(|| {
        let library = gateway.folder().join("hang.so");
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/store/hang.c");
        let built =
            Command::new("cc").args(["-shared", "-fPIC", source, "-o"]).arg(&library).status();
        assert!(built.unwrap().success());
        let mut program = sipinx();
        program.env("LD_PRELOAD", library).current_dir(gateway.folder());
        program
    })
}

/// Holds the gateway's `disk`, `open`, `loop` or `store`.
pub fn hang(gateway: &Gateway, what: &str) {
    File::create(gateway.folder().join(format!("hang-{what}"))).unwrap();
}

pub fn release(gateway: &Gateway, what: &str) {
    fs::remove_file(gateway.folder().join(format!("hang-{what}"))).unwrap();
}

/// Sends a registration that needs a commit, and does not wait long for its answer.
pub fn prod(gateway: &Gateway) -> Option<u16> {
    let mut phone = gateway.phone("5001");
    phone.patience = Duration::from_secs(1);
    phone.register(600).ok().map(|answer| answer.status())
}

/// `config` with a certificate for phones and on a link, from a file that `folder` is given.
pub fn with_certificates(config: &str, folder: &Path) -> String {
    let made = rcgen::generate_simple_self_signed(["site.test".into()]).unwrap();
    fs::write(folder.join("site.pem"), made.cert.pem() + &made.signing_key.serialize_pem())
        .unwrap();
    let identity = "certificate = 'site.pem'\nkey = 'site.pem'";
    let link = format!("name = 'hq'\ntransport = 'tpkt'\nconnect = '{}'", free_address());
    let link = format!("[[link]]\n{link}\nroutes = ['2', '4']\ntls = {{ ca = 'site.pem' }}\n");
    format!("{}\n{link}", with(config, "sip", identity))
}

/// systemd's end of the notification socket.
struct Systemd(UnixDatagram);

impl Systemd {
    fn hears(&self, patience: Duration) -> Option<String> {
        let mut message = [0; 64];
        self.0.set_read_timeout(Some(patience)).unwrap();
        let length = self.0.recv(&mut message).ok()?;
        Some(String::from_utf8_lossy(&message[..length]).into())
    }

    fn expect(&self, message: &str) {
        assert_eq!(self.hears(Duration::from_secs(60)).as_deref(), Some(message));
    }

    /// It asked to hear every quarter of a second.
    fn wait_for_silence(&self) {
        wait_until("silence", || self.hears(Duration::from_secs(2)).is_none());
    }
}

fn under_systemd() -> Option<(Gateway, Systemd)> {
    let mut gateway = Gateway::stopped(&format!("{SITE}{ADMIN}"));
    let (mut program, socket) = (prone_to_hang(&gateway)?, gateway.folder().join("notify"));
    let systemd = Systemd(UnixDatagram::bind(&socket).unwrap());
    program.env("NOTIFY_SOCKET", socket).env("WATCHDOG_USEC", "1000000");
    gateway.spawn(program);
    systemd.expect("READY=1");
    systemd.expect("WATCHDOG=1");
    gateway.wait_for_log("ready to serve");
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
    Some((gateway, systemd))
}

#[test]
fn a_disk_that_hangs_fails_health_with_the_cause_until_it_returns() {
    let Some((mut gateway, systemd)) = under_systemd() else { return };
    hang(&gateway, "disk");
    assert_eq!(prod(&gateway), None, "nothing is acknowledged before it is on disk");
    wait_until("the failure", || health(&gateway) == Some(503));
    gateway.wait_for_log("has not finished a write");
    assert!(refusal(&gateway, &["status"]).contains("data has not finished a write for 5 s"));
    let refused = gateway.phone("5001").register(600).unwrap();
    assert!(refused.status() == 503 && refused.header("Warning").contains("store hangs"));
    systemd.wait_for_silence();
    assert!(success(&gateway, &["backup", "-"]).contains("sip:5001@"), "memory is a copy");

    release(&gateway, "disk");
    systemd.expect("WATCHDOG=1");
    wait_until("service", || prod(&gateway) == Some(200));
    assert_eq!(health(&gateway), Some(200));

    hang(&gateway, "disk");
    prod(&gateway);
    assert_eq!(
        gateway.stop().code(),
        Some(1),
        "it stops, and says that it did not close its store"
    );
}

#[test]
fn a_loop_that_hangs_fails_health_and_starves_the_watchdog() {
    let Some((gateway, systemd)) = under_systemd() else { return };
    hang(&gateway, "loop");
    wait_until("the failure", || health(&gateway) == Some(503));
    systemd.wait_for_silence();
    assert!(refusal(&gateway, &["status"]).contains("the signalling thread is stuck"));

    release(&gateway, "loop");
    systemd.expect("WATCHDOG=1");
    gateway.wait_for_log("the signalling thread was stuck");
    assert_eq!((health(&gateway), prod(&gateway)), (Some(200), Some(200)));
}

#[test]
fn a_store_that_hangs_between_two_commits_fails_health() {
    let Some((gateway, systemd)) = under_systemd() else { return };
    hang(&gateway, "store");
    assert_eq!(prod(&gateway), None);
    wait_until("the failure", || health(&gateway) == Some(503));
    systemd.wait_for_silence();

    release(&gateway, "store");
    wait_until("service", || prod(&gateway) == Some(200));
}

#[test]
fn a_reload_that_waits_for_a_certificate_keeps_no_phone_waiting() {
    let Some((gateway, _systemd)) = under_systemd() else { return };
    gateway.configure(&with_certificates(&format!("{SITE}{ADMIN}"), gateway.folder()));
    hang(&gateway, "open");
    gateway.process().signal(Signal::HUP);
    wait_until("the reload to hang", || gateway.folder().join("hanging").exists());
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
    assert_eq!(health(&gateway), Some(200));

    release(&gateway, "open");
    gateway.wait_for_log("configuration reloaded");
}

/// Without `-f`, strace follows the main thread alone, and that is the signalling thread.
#[test]
fn the_signalling_thread_touches_no_file_once_it_serves() {
    if !have("strace") {
        return;
    }
    let [server, name_server] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let (port, name_server) = (server.local_addr().unwrap().port(), name_server.local_addr());
    let site = with(SITE, "sip", &format!("name_servers = '{}'", name_server.unwrap())) + ADMIN;
    let mut gateway = Gateway::stopped(&site);
    let trace = gateway.folder().join("trace");
    let mut strace = Command::new("strace");
    strace.args(["-D", "-y", "-s", "0", "-e", "trace=%file,%desc", "-o"]).arg(&trace);
    strace.arg(sipinx().get_program());
    gateway.spawn(strace);
    gateway.wait_for_log("ready to serve");
    // The kernel answers for /proc and /sys from memory.
    let files_touched = || -> Vec<String> {
        let calls = fs::read_to_string(&trace).unwrap();
        let calls = calls.lines().filter(|call| call.contains("\"/") || call.contains("</"));
        calls
            .filter(|call| !call.contains("/proc/") && !call.contains("/sys/"))
            .map(Into::into)
            .collect()
    };
    let at_start = files_touched();
    assert!(at_start.iter().any(|call| call.contains("sipinx.toml")), "{at_start:?}");

    // A commit, then a reload with certificates and two host names, then the commands.
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
    let config = with_certificates(&site, gateway.folder());
    let config = config.replace("connect = '127.0.0.1", "connect = 'localhost");
    let voicemail = "[[voicemail]]\nname = 'vm'\nnumber = '7900'\nallow = '127.0.0.1'";
    let subscribe =
        format!("subscribe = {{ server = 'udp://localhost:{port}', mailboxes = '5001' }}");
    assert!(gateway.reload(&format!("{config}{voicemail}\n{subscribe}\n")));
    server.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    server.recv(&mut [0; 2000]).expect("a SUBSCRIBE, once the name is resolved");
    wait_until("the link's attempt", || success(&gateway, &["show", "links"]).contains("refused"));
    for command in
        ["users add 5002 password=x", "lamp set 5001", "explain 5001", "status", "backup -"]
    {
        success(&gateway, &Vec::from_iter(command.split(' ')));
    }
    assert_eq!(files_touched()[at_start.len()..], [""; 0]);
}

#[test]
fn a_log_that_nobody_reads_loses_lines_and_stops_nothing() {
    let gateway = Gateway::stopped(&format!("{SITE}{ADMIN}"));
    let mut program = sipinx();
    program.args(["run", "--config"]).arg(gateway.config()).env("RUST_LOG", "trace");
    let mut process = Process::spawn(program.stderr(Stdio::piped()));
    wait_until("service", || health(&gateway) == Some(200));

    let mut phone = gateway.phone("5001");
    phone.call_id = "x".repeat(8_000);
    wait_until("lines to be dropped", || {
        (0..200).for_each(|turn| assert_eq!(phone.register(turn % 2 * 600).unwrap().status(), 200));
        status(&gateway)["log_lines_dropped"].as_u64().unwrap() > 0
    });
    assert_eq!(health(&gateway), Some(200));

    let (mut stderr, mut log) = (process.0.stderr.take().unwrap(), String::new());
    std::thread::scope(|scope| {
        scope.spawn(|| stderr.read_to_string(&mut log).unwrap());
        process.terminate();
    });
    assert!(log.contains("log lines were dropped"));
}

#[test]
fn a_trace_that_nobody_reads_stops_nothing() {
    let gateway = Gateway::start(SITE);
    let mut program = sipinx();
    program.args(["trace", "--config"]).arg(gateway.config());
    let mut trace = Process::spawn(program.stdout(Stdio::piped()).stderr(Stdio::null()));
    let (mut phone, mut output) = (gateway.phone("5001"), trace.0.stdout.take().unwrap());
    std::thread::scope(|scope| {
        let first = scope.spawn(|| output.read_exact(&mut [0; 1000]).unwrap());
        wait_until("the trace", || phone.register(600).is_ok() && first.is_finished());
    });
    // More messages than the pipe, the socket and the follower's backlog hold together.
    let query = |phone: &sipinx::lab::Phone| phone.registration(600).without("Contact");
    (0..4_000).for_each(|_| assert_eq!(phone.send(query(&phone)).unwrap().status(), 200));
    assert_eq!(trace.0.try_wait().unwrap(), None);
}
