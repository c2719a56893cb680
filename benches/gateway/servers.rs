//! The servers under test, and what the kernel says that they use.

use std::fmt::Write;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::time::clock_getcpuclockid;
use rustix::process::{Pid, Signal, kill_process};
use sipinx::lab::{Phone, free_address};
use tempfile::TempDir;

use crate::exchange::Exchange;
use crate::phones::{FIRST_NUMBER, PASSWORD};

/// Kamailio's routing of every request but REGISTER.
const PROXY: &str = r#"if (method != "REGISTER") {
    if (!mf_process_maxfwd_header("10")) exit;
    if (has_totag()) {
        if (loose_route()) t_relay();
        exit;
    }
    if (!pv_proxy_authenticate("example.test", "PASSWORD", "0")) {
        proxy_challenge("example.test", "1");
        exit;
    }
    consume_credentials();
    record_route();
    dlg_manage();
    if (lookup("location")) t_relay(); else sl_send_reply("404", "Not Found");
    exit;
}"#;

pub struct Server {
    pub address: SocketAddr,
    command: Command,
    child: Child,
    folder: TempDir,
}

/// What Kamailio is set up as.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Registrar,
    /// A registrar that writes each binding to SQLite before it answers.
    WriteThrough,
    /// A registrar, and a proxy that authenticates calls, records its route and tracks dialogs.
    Proxy,
}

impl Server {
    /// sipinx with `users` users whose home is `pbx`. `more` follows the keys of its link.
    pub fn sipinx(users: u32, pbx: &Exchange, more: &str) -> Self {
        let server = Self::start_sipinx(users, pbx, more);
        pbx.wait_for_link();
        server.wait_for_sip();
        server
    }

    /// The same, without waiting for it to serve.
    pub fn start_sipinx(users: u32, pbx: &Exchange, more: &str) -> Self {
        let (folder, address) = (folder(), free_address([0; 8]).unwrap());
        let mut config = format!(
            "[node]\nnumber = '7000'\ndata_dir = 'data'\nhosting_pool = '80000000-89999999'\n\
             [sip]\ndomain = 'example.test'\nlisten = ['udp://{address}']\n\
             [[link]]\nname = 'pbx'\ntransport = 'tpkt'\nconnect = '{}'\nroutes = ['2']\n{more}\n",
            pbx.address
        );
        for number in FIRST_NUMBER..FIRST_NUMBER + users {
            writeln!(config, "[[user]]\nnumber = '{number}'\npassword = '{PASSWORD}'").unwrap();
        }
        fs::write(folder.path().join("sipinx.toml"), config).unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_sipinx"));
        command.args(["run", "--config", "sipinx.toml"]);
        Self::start(command, address, folder)
    }

    /// Kamailio at its leanest that still authenticates: one password, and no look-up.
    pub fn kamailio(role: Role) -> Self {
        let write_through = role == Role::WriteThrough;
        let (folder, address) = (folder(), free_address([0; 8]).unwrap());
        let database = folder.path().join("location.db");
        let mut modules = vec!["tm", "sl", "pv", "auth", "usrloc", "registrar"];
        let mut parameters = vec!["\"hash_size\", 14".to_owned()];
        if write_through {
            for schema in ["standard", "usrloc"] {
                let sql = File::open(format!("/usr/share/kamailio/db_sqlite/{schema}-create.sql"));
                let sql = sql.expect("the package kamailio-sqlite-modules is installed");
                assert!(
                    Command::new("sqlite3").arg(&database).stdin(sql).status().unwrap().success()
                );
            }
            modules.insert(0, "db_sqlite");
            parameters.push(format!("\"db_url\", \"sqlite:///{}\"", database.display()));
            parameters.push("\"db_mode\", 1".into());
        }
        if role == Role::Proxy {
            modules.extend(["rr", "dialog", "siputils", "maxfwd"]);
        }
        // SQLite takes one writer.
        let workers = if write_through { 1 } else { 2 };
        let mut config = format!("debug=0\nchildren={workers}\ndisable_tcp=yes\nauto_aliases=no\n");
        // As much room for a burst as sipinx asks for.
        writeln!(config, "listen=udp:{address}\nmaxbuffer=4194304").unwrap();
        config.extend(modules.iter().map(|name| format!("loadmodule \"{name}.so\"\n")));
        config.extend(parameters.iter().map(|pair| format!("modparam(\"usrloc\", {pair})\n")));
        let calls =
            if role == Role::Proxy { PROXY.replace("PASSWORD", PASSWORD) } else { "".into() };
        config += &format!(
            "request_route {{ {calls} if (pv_www_authenticate(\"example.test\", \"{PASSWORD}\", \"0\")) \
             save(\"location\"); else www_challenge(\"example.test\", \"1\"); }}\n"
        );
        let path = folder.path().join("kamailio.cfg");
        fs::write(&path, config).unwrap();
        let mut command = Command::new("/usr/sbin/kamailio");
        command.args(["-DD", "-E", "-m", "1024", "-Y"]).arg(folder.path()).arg("-f").arg(path);
        let server = Self::start(command, address, folder);
        server.wait_for_sip();
        server
    }

    /// An etcd cluster of three. Each member's `address` is its client port.
    pub fn etcd() -> [Self; 3] {
        let peers = [(); 3].map(|()| free_address([0; 8]).unwrap());
        let cluster = peers.map(|peer| format!("m{}=http://{peer}", peer.port())).join(",");
        peers.map(|peer| {
            let address = free_address([0; 8]).unwrap();
            let mut command = Command::new("etcd");
            command.arg(format!("--name=m{}", peer.port()));
            command.arg(format!("--initial-cluster={cluster}"));
            for (flag, at) in [
                ("listen-peer", peer),
                ("initial-advertise-peer", peer),
                ("listen-client", address),
                ("advertise-client", address),
            ] {
                command.arg(format!("--{flag}-urls=http://{at}"));
            }
            Self::start(command, address, folder())
        })
    }

    fn start(mut command: Command, address: SocketAddr, folder: TempDir) -> Self {
        let log = File::create(folder.path().join("log")).unwrap();
        command.current_dir(folder.path()).stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        let child = command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        Self { address, command, child, folder }
    }

    /// Until a REGISTER draws a challenge.
    pub fn wait_for_sip(&self) {
        let mut phone = Phone::udp(self.address, &FIRST_NUMBER.to_string(), "").unwrap();
        phone.patience = Duration::from_millis(10);
        let began = Instant::now();
        while !phone.send_once(&phone.registration(60)).is_ok_and(|got| got.status() == 401) {
            assert!(began.elapsed().as_secs() < 120, "the server does not answer:\n{}", self.log());
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// `kill -9`, and the time from the new start until it serves.
    pub fn restart(&mut self) -> Duration {
        self.kill();
        let began = Instant::now();
        self.child = self.command.spawn().unwrap();
        self.wait_for_sip();
        began.elapsed()
    }

    /// Starts a member of a cluster again, and gives the time until it is a standby.
    pub fn rejoin(&mut self) -> Duration {
        self.kill();
        let (began, before) = (Instant::now(), self.log().len());
        self.child = self.command.spawn().unwrap();
        while !self.log()[before..].contains("this node is a standby") {
            assert!(began.elapsed().as_secs() < 120, "it does not join:\n{}", self.log());
            std::thread::sleep(Duration::from_millis(10));
        }
        began.elapsed()
    }

    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// User and system time so far, of every thread and worker process.
    pub fn cpu(&self) -> Duration {
        let stats = fs::read_dir("/proc").unwrap().flatten();
        let stats = stats.filter_map(|entry| fs::read_to_string(entry.path().join("stat")).ok());
        // The times in `stat` itself are in steps of 10 ms.
        let times = stats.filter_map(|stat| {
            let pid: u32 = stat.split(' ').next()?.parse().ok()?;
            let parent = stat.rsplit_once(") ")?.1.split(' ').nth(1)?.parse().ok()?;
            let is_ours = [pid, parent].contains(&self.pid());
            let ours = is_ours.then_some(nix::unistd::Pid::from_raw(pid as i32))?;
            Some(Duration::from(clock_getcpuclockid(ours).ok()?.now().ok()?))
        });
        times.sum()
    }

    /// A line of `/proc/PID/status`, such as `VmRSS`, in MB.
    pub fn memory(&self, field: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0 / 1e6
    }

    /// The size of the data directory, in MB.
    pub fn disk(&self) -> f64 {
        fn size(path: PathBuf) -> u64 {
            match fs::read_dir(&path) {
                Ok(entries) => entries.flatten().map(|entry| size(entry.path())).sum(),
                Err(_) => fs::metadata(path).map_or(0, |file| file.len()),
            }
        }
        size(self.folder.path().join("data")) as f64 / 1e6
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Not SIGKILL: Kamailio's workers would outlive it.
        kill_process(Pid::from_child(&self.child), Signal::TERM).ok();
        self.child.wait().ok();
    }
}

/// Beside the build, because a temporary folder may be in memory, where a flush costs nothing.
fn folder() -> TempDir {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}
