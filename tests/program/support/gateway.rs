//! `sipinx run`, as a process in a folder of its own.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Output, Stdio};

use rustix::process::Signal;
use sipinx::lab::Phone;
use tempfile::TempDir;

use super::{Process, free_address, skip, wait_for, wait_until};

/// The program under test.
pub fn sipinx() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sipinx"));
    command.stdin(Stdio::null());
    command
}

/// The program as release 0.1.0, commit 2f19e97, built it. `.ci/run` builds it and sets the variable.
pub fn released() -> Option<impl Fn() -> Command> {
    let path = std::env::var_os("SIPINX_RELEASED");
    let path = path.or_else(|| skip("SIPINX_RELEASED names no program").then(Default::default))?;
    Some(move || {
        let mut command = Command::new(&path);
        command.stdin(Stdio::null());
        command
    })
}

pub struct Gateway {
    /// What `{sip}` stands for in the configuration.
    pub sip: SocketAddr,
    /// What `{admin}` stands for.
    pub admin: SocketAddr,
    process: Option<Process>,
    folder: TempDir,
}

impl Gateway {
    /// Writes the configuration and starts nothing.
    pub fn stopped(config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let gateway = Self { sip: free_address(), admin: free_address(), process: None, folder };
        gateway.configure(config);
        gateway
    }

    /// A gateway that is serving.
    pub fn start(config: &str) -> Self {
        let mut gateway = Self::stopped(config);
        gateway.run();
        gateway
    }

    /// Replaces the configuration file.
    pub fn configure(&self, config: &str) {
        let config = config.replace("{sip}", &self.sip.to_string());
        fs::write(self.config(), config.replace("{admin}", &self.admin.to_string())).unwrap();
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn config(&self) -> PathBuf {
        self.folder().join("sipinx.toml")
    }

    /// Starts the process with a new log, and waits until it serves.
    pub fn run(&mut self) {
        self.spawn(sipinx());
        self.wait_for_log("ready to serve");
    }

    /// Starts `program run --config ...`, which may be sipinx under a wrapper, without waiting.
    pub fn spawn(&mut self, mut program: Command) {
        let log = File::create(self.folder().join("log")).unwrap();
        program.args(["run", "--config"]).arg(self.config());
        self.process = Some(Process::spawn(program.stdout(log.try_clone().unwrap()).stderr(log)));
    }

    pub fn process(&self) -> &Process {
        self.process.as_ref().expect("the gateway is not running")
    }

    /// SIGTERM, and how it ended.
    pub fn stop(&mut self) -> ExitStatus {
        self.process().signal(Signal::TERM);
        let mut process = self.process.take().unwrap();
        wait_for("the gateway to stop", || process.0.try_wait().unwrap())
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Replaces the configuration and sends SIGHUP. True if the gateway took it.
    pub fn reload(&self, config: &str) -> bool {
        let count = || ["reloaded", "reload refused"].map(|line| self.log().matches(line).count());
        let before = count();
        self.configure(config);
        self.process().signal(Signal::HUP);
        wait_for("the reload", || Some(count()).filter(|now| *now != before))[0] > before[0]
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder().join("log")).unwrap_or_default()).into()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        let gone = |log: &str| log.lines().any(|line| line.starts_with("sipinx: "));
        wait_until(&format!("{text:?} in the log"), || {
            let log = self.log();
            assert!(log.contains(text) || !gone(&log), "the gateway ended");
            log.contains(text)
        });
    }

    /// Runs `sipinx ARGUMENTS --config ...` to its end.
    pub fn command(&self, arguments: &[&str]) -> Output {
        sipinx().args(arguments).arg("--config").arg(self.config()).output().unwrap()
    }

    /// `sipinx show WHAT --json`.
    #[track_caller]
    pub fn show(&self, what: &str) -> Vec<serde_json::Value> {
        let output = self.command(&["show", what, "--json"]);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// A UDP phone whose password is `secret`.
    pub fn phone(&self, number: &str) -> Phone {
        Phone::udp(self.sip, number, "secret").unwrap()
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let last: Vec<_> = log.lines().rev().take(60).collect();
            eprintln!("--- the log of the gateway at {} ends:", self.sip);
            last.iter().rev().for_each(|line| eprintln!("{line}"));
        }
    }
}
