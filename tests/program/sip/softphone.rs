//! baresip and linphone as a person uses them. Each speaks a tone of its own, and records what it
//! hears.

use std::net::{SocketAddr, UdpSocket};

use super::harness::{Baresip, Outside};
use super::linphone::linphone_with;
use crate::support::tshark::{SIP_UDP, assert_shows, dissect};
use crate::support::*;

pub struct Softphone {
    program: Outside,
    make: Make,
    domain: String,
    pub number: String,
    pub tone: Tone,
}

enum Make {
    /// It takes its orders on this socket.
    Baresip(UdpSocket),
    Linphone,
}

impl std::ops::Deref for Softphone {
    type Target = Outside;

    fn deref(&self) -> &Outside {
        &self.program
    }
}

/// Phones whose numbers end in 1 to 4 can be told apart.
fn tone_of(number: &str) -> Tone {
    Tone([250, 400, 500, 800][number.parse::<usize>().unwrap() % 4])
}

impl Softphone {
    /// Registered.
    pub fn baresip(number: &str, server: SocketAddr) -> Self {
        let (tone, console) = (tone_of(number), free_address());
        let person = Some((tone, console));
        let program = Baresip { person, ..Baresip::new(number, server, "udp") }.start();
        program.then_says("UDP/v4} 200 OK");
        let socket = UdpSocket::bind(free_address()).unwrap();
        socket.connect(console).unwrap();
        let (make, domain) = (Make::Baresip(socket), server.to_string());
        Self { program, make, domain, number: number.into(), tone }
    }

    /// Registered. See [`super::linphone::is_cut_off`].
    pub fn linphone(number: &str, server: SocketAddr) -> Self {
        let (tone, program) = (tone_of(number), linphone_with(number, server, "udp", &[]));
        tone.write_wav(&program.path("tone.wav"));
        wait_until("linphone to register", || program.read("log").contains("RegistrationOk"));
        for order in ["soundcard use files", "play tone.wav", "record heard.wav"] {
            program.order(order);
        }
        Self {
            program,
            make: Make::Linphone,
            domain: "example.test".into(),
            number: number.into(),
            tone,
        }
    }

    fn press(&self, on_baresip: &str, on_linphone: &str) {
        match &self.make {
            Make::Baresip(console) => _ = console.send(format!("/{on_baresip}\n").as_bytes()),
            Make::Linphone => self.order(on_linphone),
        }
    }

    #[track_caller]
    fn shows(&self, on_baresip: &str, on_linphone: &str) {
        self.then_says(if matches!(self.make, Make::Linphone) { on_linphone } else { on_baresip });
    }

    pub fn dial(&self, number: &str) {
        let uri = format!("sip:{number}@{}", self.domain);
        self.press(&format!("dial {uri}"), &format!("call {uri}"));
    }

    /// The other answers, and they speak.
    #[track_caller]
    pub fn calls(&self, other: &Self) {
        self.dial(&other.number);
        other.rings();
        other.answer();
        self.is_connected();
        self.speaks_with(other);
    }

    #[track_caller]
    pub fn rings(&self) {
        self.shows("Incoming call from", "Receiving new incoming call");
    }

    #[track_caller]
    pub fn answer(&self) {
        self.press("accept", "answer");
        self.is_connected();
    }

    #[track_caller]
    pub fn is_connected(&self) {
        self.shows("Call established", "Media streams established");
    }

    pub fn hang_up(&self) {
        self.press("hangup", "terminate");
    }

    #[track_caller]
    pub fn is_cleared(&self) {
        self.shows("\nBYE sip:", " ended (");
    }

    #[track_caller]
    pub fn hold(&self) {
        self.press("hold", "pause");
        self.shows("a=recvonly", "is now paused");
    }

    #[track_caller]
    pub fn is_held(&self) {
        self.shows("a=recvonly", "has been paused by");
    }

    #[track_caller]
    pub fn resume(&self) {
        self.press("resume", "resume");
        self.shows("SIP/2.0 200 ", "Media streams established");
    }

    /// Blind.
    pub fn transfer(&self, number: &str) {
        let order = format!("transfer sip:{number}@{}", self.domain);
        self.press(&order, &order);
    }

    /// The attended transfer of linphone's first call to its second. Both are then cleared.
    #[track_caller]
    pub fn join_its_calls(&self) {
        self.order("transfer 1 --to-call 2");
        self.is_cleared();
        self.is_cleared();
    }

    #[track_caller]
    pub fn hears(&self, tone: Tone) {
        if matches!(self.make, Make::Linphone) {
            return tone.wait_in(|| signs_in_wav(&self.path("heard.wav")));
        }
        // After a hold, baresip 1.0 records only what it says. So it repeats what it hears.
        self.press("auplay aubridge,a", "");
        self.press("ausrc aubridge,a", "");
        tone.wait_in(|| {
            // It begins a file for each call, and names it by the time.
            let files = std::fs::read_dir(self.path("")).unwrap().map(|it| it.unwrap().path());
            let latest = files.filter(|it| it.to_string_lossy().ends_with("-enc.wav")).max();
            latest.map(|path| signs_in_wav(&path)).unwrap_or_default()
        });
        self.press("ausrc aufile,tone.wav", "");
    }

    /// tshark finds no fault with what baresip's server has sent it, and shows these lines.
    #[track_caller]
    pub fn got_what_tshark_reads(&self, shown: &[&str]) {
        let (trace, heading) = (self.read("output"), format!("UDP {} -> ", self.domain));
        // Each message follows its heading, and ends where its colour does.
        let message = |rest: &str| Some(rest.split_once('\n')?.1.split_once('\x1b')?.0.into());
        let messages: Vec<_> = trace.split(&heading).skip(1).filter_map(message).collect();
        dissect(&messages, SIP_UDP).inspect(|it| assert_shows(it, shown));
    }

    #[track_caller]
    pub fn speaks_with(&self, other: &Self) {
        self.hears(other.tone);
        other.hears(self.tone);
    }
}
