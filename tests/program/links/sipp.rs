//! SIPp as the far end of a `sip` link, in both orders of messages, and tshark's reading of it.
//!
//! SIPp ends each body with CRLF, which tshark would take for QSIG, so its bodies are all multipart.

use std::fs::{self, File};
use std::net::UdpSocket;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sipinx::lab::Behaviour;

use super::sip_cisco::{FACILITY, answering};
use super::sip_peer::{LAMP_ON, registered};
use super::*;
use crate::support::tshark::{SIP_UDP, assert_shows, dissect};

/// A gateway and SIPp, with a relay between them that keeps every datagram.
struct Bench {
    gateway: Gateway,
    relay: SocketAddr,
    sipp: SocketAddr,
    datagrams: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Bench {
    fn new(keys: &str) -> Option<Self> {
        have("sipp").then_some(())?;
        let [ours, relay, sipp] = [(); 3].map(|()| free_address());
        let (socket, datagrams) =
            (UdpSocket::bind(relay).unwrap(), Arc::<Mutex<Vec<_>>>::default());
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let kept = datagrams.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 2048];
            while let Ok((length, source)) = socket.recv_from(&mut buffer) {
                kept.lock().unwrap().push(buffer[..length].to_vec());
                socket.send_to(&buffer[..length], if source == ours { sipp } else { ours }).ok();
            }
        });
        let gateway = Gateway::start(&site_on(&format!(
            "transport = 'sip'; listen = '{ours}'; connect = '{relay}'; keep_alive = 'off'; {keys}"
        )));
        wait_for_link(&gateway, "hq", 1);
        Some(Self { gateway, relay, sipp, datagrams })
    }

    /// Runs the scenario to its end while `meanwhile` runs, and has tshark find `lines`.
    #[track_caller]
    fn play(&self, scenario: &str, setup: &[u8], meanwhile: impl FnOnce(), lines: &[&str]) {
        let mut scenario = scenario.to_owned();
        for (name, octets) in [
            ("{setup}", setup),
            ("{proceeding}", b"\x08\x01\x81\x02"),
            ("{facility}", &registered(0x62)),
            ("{connect}", &registered(0x07)),
            ("{release}", b"\x08\x01\x01\x4d\x08\x02\x81\x90"),
            ("{release_complete}", b"\x08\x01\x81\x5a"),
        ] {
            let escaped: String = octets.iter().map(|octet| format!("\\x{octet:02x}")).collect();
            scenario = scenario.replace(name, &escaped);
        }
        let (folder, port) = (self.gateway.folder(), self.sipp.port());
        fs::write(folder.join("tunnel.xml"), scenario).unwrap();
        let options = format!(
            "-sf tunnel.xml -m 1 -i 127.0.0.1 -ci 127.0.0.1 -p {port} -timeout 60s -timeout_error \
             -nostdin {}",
            self.relay
        );
        let log = File::create(folder.join("sipp.log")).unwrap();
        let mut command = Command::new("sipp");
        command.args(options.split(' ')).current_dir(folder);
        let mut sipp = Process::spawn(command.stdout(log.try_clone().unwrap()).stderr(log));
        meanwhile();
        let is_done = sipp.0.wait().unwrap().success();
        assert!(
            is_done,
            "{}",
            String::from_utf8_lossy(&fs::read(folder.join("sipp.log")).unwrap())
        );
        assert!(!self.gateway.log().contains("WARN"), "{}", self.gateway.log());
        if let Some(dissection) = dissect(&self.datagrams.lock().unwrap(), SIP_UDP) {
            assert_shows(&dissection, lines);
        }
    }

    fn register(&self) {
        assert_eq!(self.gateway.phone("2001").register(600).unwrap().status(), 200);
    }
}

#[test]
fn a_lamp_in_the_order_of_ecma_355() {
    let Some(bench) = Bench::new("") else { return };
    let mut phone = bench.gateway.phone("5001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    let lines = ["mCMNewMsg", "returnResult", "Message type: CONNECT", "type: RELEASE COMPLETE"];
    let scenario = include_str!("sipp/ecma355-calls.xml");
    bench.play(scenario, LAMP_ON, || drop(phone.lamp(true).unwrap()), &lines);
}

#[test]
fn a_registration_in_the_order_of_ecma_355_with_digest_and_prack() {
    let Some(bench) = Bench::new("username = 'site'; password = 'hunter2'") else { return };
    let lines =
        ["pumRegistr", "Username: \"site\"", "Method: PRACK", "Message type: RELEASE (0x4d)"];
    bench.play(include_str!("sipp/ecma355-answers.xml"), &[], || bench.register(), &lines);
}

#[test]
fn a_connection_in_ciscos_order_with_prack() {
    let pbx = pbx();
    pbx.behave(|_| Behaviour::Silence);
    let east = link("east", "'3'", &tpkt_to(pbx.address()));
    let Some(bench) = Bench::new(&format!("tunnel = 'cisco'{east}")) else { return };
    pbx.wait_for_link().unwrap();
    let setup = [&LAMP_ON[..11], b"\x70\x05\x803001"].concat();
    let answers = || [FACILITY, &[0x07]].into_iter().for_each(answering(&pbx));
    let lines = ["Status-Code: 183", "Method: PRACK", "Media Port: 9", "Message type: FACILITY"];
    bench.play(include_str!("sipp/cisco-calls.xml"), &setup, answers, &lines);
    wait_until("RELEASE", || pbx.received().iter().any(|message| message[4] == 0x4d));
}

#[test]
fn a_registration_in_ciscos_order_with_prack() {
    let Some(bench) = Bench::new("tunnel = 'cisco'") else { return };
    let lines = ["pumRegistr", "Message type: FACILITY", "Method: PRACK", "Method: CANCEL"];
    bench.play(include_str!("sipp/cisco-answers.xml"), &[], || bench.register(), &lines);
}
