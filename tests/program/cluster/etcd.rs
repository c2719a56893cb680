//! etcd's members, as processes on loopback.

use std::fs::File;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Process, free_address, have, wait_for, wait_until};

pub struct Etcd {
    members: Vec<Member>,
    /// Flags for each member, and for `etcdctl`.
    flags: (Vec<String>, Vec<String>),
    folder: TempDir,
}

struct Member {
    url: String,
    peer: SocketAddr,
    process: Option<Process>,
}

impl Etcd {
    /// None if the test is to be skipped.
    pub fn start(count: usize) -> Option<Self> {
        Self::start_with(count, "http", Default::default())
    }

    pub fn start_with(
        count: usize,
        scheme: &str,
        flags: (Vec<String>, Vec<String>),
    ) -> Option<Self> {
        if !(have("etcd") && have("etcdctl")) {
            return None;
        }
        let member = |_| Member {
            url: format!("{scheme}://{}", free_address()),
            peer: free_address(),
            process: None,
        };
        let members = (0..count).map(member).collect();
        let mut etcd = Self { members, flags, folder: TempDir::new().unwrap() };
        (0..count).for_each(|index| etcd.spawn(index));
        etcd.wait_for_quorum();
        Some(etcd)
    }

    pub fn spawn(&mut self, index: usize) {
        let peers = self.members.iter().enumerate();
        let peers: Vec<_> =
            peers.map(|(n, member)| format!("m{n}=http://{}", member.peer)).collect();
        let Member { url, peer, process } = &mut self.members[index];
        let mut etcd = Command::new("etcd");
        etcd.current_dir(self.folder.path()).args(&self.flags.0).args([
            format!("--name=m{index}"),
            format!("--listen-client-urls={url}"),
            format!("--advertise-client-urls={url}"),
            format!("--listen-peer-urls=http://{peer}"),
            format!("--initial-advertise-peer-urls=http://{peer}"),
            format!("--initial-cluster={}", peers.join(",")),
        ]);
        let log = File::create(self.folder.path().join(format!("m{index}.log"))).unwrap();
        *process = Some(Process::spawn(etcd.stdout(log.try_clone().unwrap()).stderr(log)));
    }

    pub fn wait_for_quorum(&self) {
        wait_until("etcd's quorum", || self.try_control(&["get", "anything"]).is_some());
    }

    pub fn wait_for_all(&self) {
        wait_until("every member", || self.try_control(&["endpoint", "health"]).is_some());
    }

    pub fn kill(&mut self, index: usize) {
        self.members[index].process = None;
    }

    pub fn process(&self, index: usize) -> &Process {
        self.members[index].process.as_ref().unwrap()
    }

    /// Starts a lone member again with nothing on its disk.
    pub fn wipe(&mut self) {
        self.restart_after(&["rm", "-r", "m0.etcd"]);
    }

    /// Copies a lone member's disk.
    pub fn take_snapshot(&mut self) {
        self.restart_after(&["cp", "-a", "m0.etcd", "snapshot"]);
    }

    pub fn go_back_to_snapshot(&mut self) {
        self.restart_after(&["sh", "-c", "rm -r m0.etcd && mv snapshot m0.etcd"]);
    }

    fn restart_after(&mut self, command: &[&str]) {
        self.kill(0);
        let status =
            Command::new(command[0]).args(&command[1..]).current_dir(&self.folder).status();
        assert!(status.unwrap().success());
        self.spawn(0);
        self.wait_for_quorum();
    }

    /// The `[cluster]` section of a gateway. Further keys can be appended.
    pub fn section(&self, member: &str, lease: u8) -> String {
        let urls: Vec<_> = self.members.iter().map(|member| &member.url).collect();
        format!(
            "[cluster]\netcd = {urls:?}\nname = \"site\"\nmember = {member:?}\nlease = {lease}\n"
        )
    }

    /// It asks the members that run.
    fn etcdctl(&self) -> Command {
        let running = self.members.iter().filter(|member| member.process.is_some());
        let urls: Vec<_> = running.map(|member| member.url.as_str()).collect();
        let mut etcdctl = Command::new("etcdctl");
        etcdctl.env("ETCDCTL_API", "3").args(["--endpoints", &urls.join(",")]).args(&self.flags.1);
        etcdctl
    }

    /// What `etcdctl` prints, if it succeeds.
    pub fn try_control(&self, arguments: &[&str]) -> Option<String> {
        let output = self.etcdctl().args(arguments).output().unwrap();
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into())
    }

    #[track_caller]
    pub fn control(&self, arguments: &[&str]) -> String {
        self.try_control(arguments).unwrap_or_else(|| panic!("etcdctl {arguments:?} failed"))
    }

    pub fn json(&self, arguments: &[&str]) -> serde_json::Value {
        serde_json::from_str(&self.control(&[arguments, &["-w", "json"]].concat())).unwrap()
    }

    pub fn put(&self, key: &str, value: &[u8]) {
        let file = self.folder.path().join("value");
        std::fs::write(&file, value).unwrap();
        let output = self.etcdctl().args(["put", key]).stdin(File::open(file).unwrap()).output();
        assert!(output.unwrap().status.success());
    }

    /// The keys that begin with `prefix`, and their values.
    pub fn pairs(&self, prefix: &str) -> Vec<(String, Vec<u8>)> {
        let listed = self.control(&["get", "--prefix", "--hex", prefix]).replace("\\x", "");
        let lines: Vec<_> = listed.lines().map(|line| hex::decode(line).unwrap()).collect();
        lines.chunks(2).map(|it| (String::from_utf8_lossy(&it[0]).into(), it[1].clone())).collect()
    }

    pub fn revision(&self) -> u64 {
        self.json(&["get", "anything"])["header"]["revision"].as_u64().unwrap()
    }

    pub fn is_compacted_at(&self, revision: u64) -> bool {
        self.try_control(&["get", "anything", &format!("--rev={revision}")]).is_none()
    }

    /// Which member leads etcd itself.
    pub fn leader(&self) -> usize {
        let status = wait_for("a leader of etcd's", || {
            let all = self.json(&["endpoint", "status"]);
            let leads = |m: &&serde_json::Value| {
                m["Status"]["leader"] == m["Status"]["header"]["member_id"]
            };
            all.as_array().unwrap().iter().find(leads).cloned()
        });
        self.members.iter().position(|member| status["Endpoint"] == member.url).unwrap()
    }
}

/// The keys and values in a file such as a restore keeps of a damaged journal.
pub fn pairs_in(path: &Path) -> Vec<(String, Vec<u8>)> {
    let pair = |line: &str| {
        let line: serde_json::Value = serde_json::from_str(line).unwrap();
        (line["key"].as_str().unwrap().into(), hex::decode(line["hex"].as_str().unwrap()).unwrap())
    };
    std::fs::read_to_string(path).unwrap().lines().map(pair).collect()
}
