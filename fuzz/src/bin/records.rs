//! The records of a backup, under a right checksum, and a node that starts from them.
#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use ring::digest::{SHA256, digest};
use sipinx::store::Backup;
use sipinx_config::Config;
use sipinx_mappings::{Event, LinkName, Node, Time};

const HEADER: &[u8] = br#"{"sipinx_backup":1,"created":"2026-03-01T02:00:00Z","version":"0"}"#;

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    Config::parse(include_str!("../site.toml"), "site.toml").expect("it is valid")
});

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let lines = [HEADER, b"\n", octets.trim_ascii(), b"\n"].concat();
    let records = memchr::memchr_iter(b'\n', &lines).count() - 1;
    let sha256 = hex::encode(digest(&SHA256, &lines));
    let trailer = format!("{{\"records\":{records},\"sha256\":\"{sha256}\"}}\n");
    let Ok(backup) = Backup::decode(&[&lines, trailer.as_bytes()].concat()) else { return };
    if sipinx::gateway::dry_run(CONFIG.settings(), &backup.records).is_err() {
        return;
    }

    let mut node = Node::new(CONFIG.settings(), CONFIG.users.clone(), 1);
    let is_the_gateways = |key: &str| key == "clock" || key.starts_with("import/");
    for (key, value) in backup.records.iter().filter(|(key, _)| !is_the_gateways(key)) {
        node.load(key, value).expect("what a restore accepts can be loaded");
    }
    node.start(Time::default());
    node.handle(Time::default(), Event::LinkUp(LinkName::new("hq")));
    for seconds in [1, 60, 7_200] {
        node.wake(Time::default() + Duration::from_secs(seconds));
    }
});
