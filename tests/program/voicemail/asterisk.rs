//! The recipe, against a real Asterisk. `tests/asterisk.sh` installs one and runs this.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use sipinx::lab::Phone;
use tempfile::TempDir;

use super::*;

const RECIPE: &str = include_str!("../../../recipes/asterisk-pjsip.conf");
const MODULES: &str = "res_timing_timerfd res_pjproject res_sorcery_config res_sorcery_memory \
    res_sorcery_astdb res_pjsip res_pjsip_authenticator_digest res_pjsip_endpoint_identifier_user \
    res_pjsip_pubsub res_pjsip_mwi res_pjsip_mwi_body_generator app_voicemail";
const FOLDERS: [&str; 5] = ["etc", "db", "run", "log", "spool"];

struct Asterisk {
    process: Option<Process>,
    root: PathBuf,
    folder: TempDir,
    address: SocketAddr,
}

impl Asterisk {
    fn start() -> Self {
        let root = PathBuf::from(std::env::var("ASTERISK_ROOT").expect("run tests/asterisk.sh"));
        let folder = TempDir::new_in(root.join("tmp")).unwrap();
        let mut asterisk = Self { process: None, root, folder, address: free_address() };
        let (inside, address) = (asterisk.inside(), asterisk.address);
        let folders = FOLDERS.map(|name| format!("ast{name}dir = {inside}/{name}\n")).concat();
        let modules: String =
            MODULES.split_whitespace().map(|it| format!("load = {it}.so\n")).collect();
        let mailboxes = format!("[default]\n2001 = 1,Phone\n{DESK} = 1,Desk\n");
        let files = [
            ("asterisk", format!("[directories]\n{folders}")),
            ("modules", format!("[modules]\nautoload = no\n{modules}")),
            ("pjsip", format!("[udp]\ntype = transport\nbind = {address}\n{RECIPE}")),
            ("voicemail", format!("[general]\npollmailboxes = yes\npollfreq = 1\n{mailboxes}")),
        ];
        FOLDERS.iter().for_each(|name| fs::create_dir(asterisk.path(name)).unwrap());
        for (name, text) in files {
            fs::write(asterisk.path(&format!("etc/{name}.conf")), text).unwrap();
        }
        asterisk.run();
        asterisk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Its folder, as it sees it.
    fn inside(&self) -> String {
        format!("/{}", self.folder.path().strip_prefix(&self.root).unwrap().display())
    }

    fn log(&self) -> String {
        fs::read_to_string(self.path("console")).unwrap_or_default()
    }

    fn run(&mut self) {
        let log = File::create(self.path("console")).unwrap();
        let config = format!("{}/etc/asterisk.conf", self.inside());
        let mut command = Command::new("chroot");
        command.arg(&self.root).args(["asterisk", "-f", "-n", "-v", "-C", &config]);
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        self.process = Some(Process::spawn(&mut command));
        wait_until("Asterisk", || self.log().contains("Asterisk Ready"));
    }

    /// `kill -9`.
    fn kill(&mut self) {
        self.process = None;
    }

    fn lose_subscriptions(&self) {
        fs::remove_dir_all(self.path("db")).unwrap();
        fs::create_dir(self.path("db")).unwrap();
    }

    /// Leaves both mailboxes with this many new messages. A file in the spool is a message.
    fn hold(&self, count: u16) {
        for mailbox in ["2001", DESK] {
            let inbox = self.path(&format!("spool/voicemail/default/{mailbox}/INBOX"));
            fs::create_dir_all(&inbox).unwrap();
            for (nth, file) in (0..9).map(|nth| (nth, inbox.join(format!("msg{nth:04}.txt")))) {
                if nth < count {
                    fs::write(file, "[message]\n").unwrap();
                } else if file.exists() {
                    fs::remove_file(file).unwrap();
                }
            }
        }
    }
}

impl Drop for Asterisk {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- Asterisk's console:\n{}", self.log());
        }
    }
}

struct Site {
    gateway: Gateway,
    pbx: Pbx,
    phone: Phone,
}

impl Site {
    /// The gateway has the recipe's own lines, and a `password` that Asterisk could never give.
    fn new(asterisk: &Asterisk, expires: u32) -> Self {
        let lines = RECIPE.lines().filter_map(|line| line.strip_prefix(";     "));
        let server = lines.collect::<Vec<_>>().join("\n");
        let server = server
            .replace("192.0.2.20:5060", &asterisk.address.to_string())
            .replace("[\"192.0.2.20\"]", "['127.0.0.1']\npassword = 'unknown-to-asterisk'")
            .replace("expires = 120", &format!("expires = {expires}"));
        let (gateway, pbx) = site_with(|config| config + &server);
        let mut phone = gateway.phone("2001");
        assert_eq!(phone.register(600).unwrap().status(), 200);
        assert_eq!(phone.subscribe(600).unwrap().status(), 200);
        Self { gateway, pbx, phone }
    }

    /// Waits until the phone and the PBX's desk have both been told of this many new messages.
    #[track_caller]
    fn shows(&mut self, count: u16) {
        let (mut on_phone, mut on_desk) = (false, false);
        let line = format!("Voice-Message: {count}/0");
        wait_until(&format!("{count} on both lamps"), || {
            let patience = std::time::Duration::from_millis(50);
            while let Some(notify) = self.phone.notify_within(patience).unwrap() {
                on_phone = notify.lights_lamp() == (count > 0) && notify.body().contains(&line);
            }
            for invoked in self.pbx.take_invokes().into_iter().filter(|it| it.called == DESK) {
                on_desk = match invoked.argument {
                    Argument::McmNewMsg(lamp) => count > 0 && lamp.count == Some(count),
                    Argument::McmNoNewMsg(_) => count == 0,
                    _ => on_desk,
                };
            }
            on_phone && on_desk
        });
    }
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn lamps_follow_the_mailboxes_across_restarts_of_the_gateway() {
    let asterisk = Asterisk::start();
    let mut site = Site::new(&asterisk, 3600);
    for count in [0, 1, 2, 0] {
        asterisk.hold(count);
        site.shows(count);
    }
    for count in [3, 0] {
        site.gateway.kill();
        // Asterisk is left repeating a NOTIFY that is out of date by the time it is heard.
        asterisk.hold(1);
        std::thread::sleep(std::time::Duration::from_secs(3));
        asterisk.hold(count);
        site.gateway.run();
        site.shows(count);
    }
    asterisk.hold(1);
    site.shows(1);
    assert_eq!(site.gateway.show("faults"), Vec::<serde_json::Value>::new());
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn lamps_follow_the_mailboxes_across_restarts_of_asterisk() {
    let mut asterisk = Asterisk::start();
    let mut site = Site::new(&asterisk, 10);
    site.shows(0);
    for (count, loses_subscriptions) in [(2, false), (0, false), (1, true), (0, true)] {
        asterisk.kill();
        if loses_subscriptions {
            asterisk.lose_subscriptions();
        }
        asterisk.hold(count);
        asterisk.run();
        site.shows(count);
    }
}

#[test]
#[ignore = "it needs Asterisk: run tests/asterisk.sh"]
fn a_resend_finds_that_asterisk_has_lost_its_subscriptions() {
    let mut asterisk = Asterisk::start();
    let mut site = Site::new(&asterisk, 3600);
    site.shows(0);
    asterisk.kill();
    asterisk.lose_subscriptions();
    asterisk.hold(2);
    asterisk.run();
    assert!(site.gateway.command(&["lamp", "resend", "--all"]).status.success());
    site.shows(2);
}
