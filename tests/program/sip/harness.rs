//! Outside phones and proxies, each confined to loopback, and the PBX's part in their stories.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use sipinx::lab::Pbx;
use sipinx_codec::{Apdu, Argument, mcm};
use tempfile::TempDir;

use crate::support::*;

/// An outside program in a folder of its own, with its output in a file.
pub struct Outside {
    process: Process,
    folder: TempDir,
    /// How far [`Self::then_says`] has read.
    seen: Cell<usize>,
}

impl Outside {
    /// `command` may put files in the folder.
    pub fn start(command: impl FnOnce(&Path) -> Command) -> Self {
        let folder = TempDir::new().unwrap();
        let output = File::create(folder.path().join("output")).unwrap();
        let mut command = command(folder.path());
        command.current_dir(&folder).env("HOME", folder.path()).stdin(Stdio::piped());
        let process = Process::spawn(command.stdout(output.try_clone().unwrap()).stderr(output));
        Self { process, folder, seen: Cell::new(0) }
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    /// Types a line.
    pub fn order(&self, line: &str) {
        self.process.0.stdin.as_ref().unwrap().write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    pub fn read(&self, file: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(file)).unwrap_or_default()).into()
    }

    #[track_caller]
    pub fn says(&self, text: &str) {
        wait_until(&format!("{text:?} from the program"), || self.read("output").contains(text));
    }

    /// As [`Self::says`], but only after the text that this last found.
    #[track_caller]
    pub fn then_says(&self, text: &str) {
        let next = || self.read("output").get(self.seen.get()..)?.find(text);
        let skipped = wait_for(&format!("{text:?} next from the program"), next);
        self.seen.set(self.seen.get() + skipped + text.len());
    }

    /// The head of the first such request in the program's SIP trace.
    #[track_caller]
    pub fn traced(&self, method: &str) -> String {
        let output = self.read("output");
        let (_, request) = output.split_once(&format!("\n{method} sip:")).unwrap();
        request.split("\r\n\r\n").next().unwrap().to_owned()
    }

    #[track_caller]
    pub fn succeeds(mut self) {
        let status = wait_for("the program to end", || self.process.0.try_wait().unwrap());
        assert!(status.success(), "{status}");
    }
}

impl Drop for Outside {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the output of an outside program:\n{}", self.read("output"));
        }
    }
}

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A free port at another loopback address, for a host that is told apart by its address.
pub fn host(last: u8) -> SocketAddr {
    ([127, 0, 0, last], free_address().port()).into()
}

/// One run of a file in `scenarios/`.
pub fn sipp(scenario: &str, from: SocketAddr, to: SocketAddr, arguments: &[&str]) -> Outside {
    Outside::start(|_| {
        let mut command = Command::new("sipp");
        command.arg("-sf").arg(in_repository("tests/program/sip/scenarios").join(scenario));
        let (ip, port) = (from.ip().to_string(), from.port().to_string());
        command.args(["-i", &ip, "-p", &port, "-mi", &ip, "-ci", &ip, "-bind_local"]);
        command.args(["-m", "1", "-nostdin"]).args(arguments).arg(to.to_string());
        command
    })
}

/// A baresip phone. It answers every call, unless it has a person.
pub struct Baresip<'a> {
    pub number: &'a str,
    /// Its domain and registrar.
    pub server: SocketAddr,
    pub transport: &'a str,
    pub address: SocketAddr,
    /// Further parameters of its account.
    pub account: &'a str,
    pub dials: Option<&'a str>,
    /// Their voice, and where it takes their orders.
    pub person: Option<(Tone, SocketAddr)>,
}

impl<'a> Baresip<'a> {
    pub fn new(number: &'a str, server: SocketAddr, transport: &'a str) -> Self {
        Self { number, server, transport, address: host(1), account: "", dials: None, person: None }
    }

    pub fn start(self) -> Outside {
        let Self { number, server, transport, address, account, dials, person } = self;
        Outside::start(|folder| {
            let (certificate, key) = self_signed();
            fs::write(folder.join("phone.pem"), certificate + &key).unwrap();
            let (ip, no_dns) = (address.ip(), free_address());
            let mut voice = "audio_source aubridge,a\nmodule_app mwi.so\n".to_owned();
            if let Some((tone, console)) = person {
                tone.write_wav(&folder.join("tone.wav"));
                // It is given no ringing tones, which would take the place of its speaker.
                voice = format!(
                    "audio_source aufile,tone.wav\nmodule aufile.so\nsnd_path .\nmodule sndfile.so\n\
                     audio_path .\ncons_listen {console}\nmodule cons.so\n"
                );
            }
            let config = format!(
                "sip_listen {address}\nnet_interface {ip}\ndns_server {no_dns}\n\
                 rtp_ports 30000-32000\n\
                 sip_certificate phone.pem\naudio_player aubridge,a\n\
                 audio_alert aubridge,b\nmodule_path /usr/lib/baresip/modules\nmodule g711.so\n\
                 module aubridge.so\nmodule_app account.so\nmodule_app menu.so\n{voice}"
            );
            fs::write(folder.join("config"), config).unwrap();
            let line = format!("<sip:{number}@{server};transport={transport}>;auth_pass=secret");
            let mode = if person.is_some() { "manual" } else { "auto" };
            fs::write(folder.join("accounts"), format!("{line};answermode={mode}{account}\n"))
                .unwrap();
            let mut command = Command::new("stdbuf");
            command.args(["-oL", "baresip", "-4", "-s", "-f"]).arg(folder);
            if let Some(number) = dials {
                command.arg("-e").arg(format!("/dial sip:{number}@{server};transport={transport}"));
            }
            command
        })
    }
}

/// A certificate for 127.0.0.1 and its key, in PEM.
pub fn self_signed() -> (String, String) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    (made.cert.pem(), made.signing_key.serialize_pem())
}

/// Kamailio on one of the recipes that we ship.
pub struct Kamailio(Outside);

impl Kamailio {
    pub fn start(recipe: &str, address: SocketAddr, gateway: SocketAddr, network: &str) -> Self {
        let outside = Outside::start(|folder| {
            let mut command = Command::new("/usr/sbin/kamailio");
            command.args(["-DD", "-E", "-T", "-f"]).arg(in_repository("recipes").join(recipe));
            command.args(["-l", &format!("udp:{address}"), "-A", network]);
            command.args(["-A", &format!("SIPINX=\"sip:{gateway}\""), "-Y"]).arg(folder);
            command
        });
        // Its clients use UDP, and so repeat themselves until it is up.
        Self(outside)
    }
}

impl Drop for Kamailio {
    /// Killing it would leave its workers behind.
    fn drop(&mut self) {
        self.0.process.terminate();
    }
}

/// The PBX's voicemail announces three new messages.
#[track_caller]
pub fn leave_three_messages(pbx: &Pbx, user: &str, hosting_address: &str) {
    let plain = mcm::NewMsgArg::new(user, mcm::MessageType::Speech);
    let three = Argument::McmNewMsg(mcm::NewMsgArg { count: Some(3), ..plain });
    let answer = pbx.invoke(hosting_address, three);
    assert!(matches!(answer, Ok(Apdu::ReturnResult(_))), "{answer:?}");
}
