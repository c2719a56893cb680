//! A real Asterisk, in the folder where `tests/asterisk.sh` has installed it.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{Process, wait_until};

const CORE: &str = "res_timing_timerfd res_pjproject res_sorcery_config res_sorcery_memory \
    res_sorcery_astdb res_pjsip";
const FOLDERS: [&str; 5] = ["etc", "db", "run", "log", "spool"];

pub struct Asterisk {
    process: Option<Process>,
    root: PathBuf,
    folder: TempDir,
    pub address: SocketAddr,
}

impl Asterisk {
    /// With these further modules, sections of `pjsip.conf`, and other files of `etc`.
    pub fn start(address: SocketAddr, modules: &str, pjsip: &str, more: &[(&str, &str)]) -> Self {
        let root = PathBuf::from(std::env::var("ASTERISK_ROOT").expect("run tests/asterisk.sh"));
        let folder = TempDir::new_in(root.join("tmp")).unwrap();
        let mut asterisk = Self { process: None, root, folder, address };
        let inside = asterisk.inside();
        let folders = FOLDERS.map(|name| format!("ast{name}dir = {inside}/{name}\n")).concat();
        let modules = CORE.split_whitespace().chain(modules.split_whitespace());
        let modules: String = modules.map(|it| format!("load = {it}.so\n")).collect();
        let files = [
            ("asterisk", &*format!("[directories]\n{folders}")),
            ("modules", &format!("[modules]\nautoload = no\n{modules}")),
            ("pjsip", &format!("[udp]\ntype = transport\nbind = {address}\n{pjsip}")),
        ];
        FOLDERS.iter().for_each(|name| fs::create_dir(asterisk.path(name)).unwrap());
        for (name, text) in files.iter().chain(more) {
            fs::write(asterisk.path(&format!("etc/{name}.conf")), text).unwrap();
        }
        asterisk.run();
        asterisk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Its folder, as it sees it.
    fn inside(&self) -> String {
        format!("/{}", self.folder.path().strip_prefix(&self.root).unwrap().display())
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("console")).unwrap_or_default()
    }

    pub fn run(&mut self) {
        let log = File::create(self.path("console")).unwrap();
        let mut command = self.program();
        command.args(["-f", "-n", "-vvv"]);
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        self.process = Some(Process::spawn(&mut command));
        wait_until("Asterisk", || self.log().contains("Asterisk Ready"));
    }

    /// Gives it a command of its console.
    #[track_caller]
    pub fn order(&self, command: &str) {
        let output = self.program().args(["-rx", command]).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    fn program(&self) -> Command {
        let (mut command, inside) = (Command::new("chroot"), self.inside());
        command.arg(&self.root).args(["asterisk", "-C", &format!("{inside}/etc/asterisk.conf")]);
        command
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.process = None;
    }
}

impl Drop for Asterisk {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- Asterisk's console:\n{}", self.log());
        }
    }
}
