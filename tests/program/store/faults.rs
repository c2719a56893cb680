//! A running gateway that is killed, traced, denied its disk, or given a store that it cannot use.

use std::fs;
use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, prlimit};
use sipinx::lab::{Framing, Pbx};

use super::load::{Load, indication};
use super::{health, refusal, rounds};
use crate::support::*;

/// The round of the log that the last commit was in.
fn round_of_the_log(gateway: &Gateway) -> u64 {
    let marker = fs::read_to_string(gateway.folder().join("data/store/marker")).unwrap();
    let block = marker.lines().find_map(|line| line.strip_prefix("block ")).unwrap();
    block.parse::<u64>().unwrap() >> 32
}

#[test]
fn all_that_was_acknowledged_survives_kill_9_under_load() {
    let mut load = Load::bulky(9);
    let mut gateway = Gateway::start(&load.config());
    let (rounds, mut checkpoints) = (rounds(6), 0);
    // One for all rounds: a user may have only so many.
    let mut phone = gateway.phone("5001");
    for round in 0..rounds {
        // A commit, so that the marker is of this term.
        assert_eq!(phone.register(600).unwrap().status(), 200);
        let began = round_of_the_log(&gateway);
        load.until_after(gateway.sip, || gateway.kill());
        checkpoints += round_of_the_log(&gateway) - began;
        if round % 2 == 1 {
            // And again while it recovers.
            gateway.spawn(sipinx());
            std::thread::sleep(std::time::Duration::from_millis(round as u64 * 7 % 150));
            gateway.kill();
        }
        gateway.run();
        load.verify(gateway.sip);
    }
    let acknowledged = load.acknowledged;
    println!("{acknowledged} acknowledgements and {checkpoints} checkpoints in {rounds} rounds");
    assert!(acknowledged >= rounds && checkpoints > 0);
}

#[test]
fn a_real_fdatasync_lies_between_each_write_and_its_acknowledgement() {
    if !have("strace") {
        return;
    }
    let pbx = Pbx::listen(free_address(), Framing::Tpkt).unwrap();
    let mut gateway = Gateway::stopped(&linked(SITE, &pbx));
    let trace = gateway.folder().join("trace");
    let mut strace = Command::new("strace");
    // With -D the gateway, not strace, is our child.
    strace.args(["-D", "-f", "-yy", "-s", "9000", "-o"]).arg(&trace);
    strace.args(["-e", "trace=pwrite64,fdatasync,write,writev,sendto,sendmsg,sendmmsg"]);
    strace.arg(sipinx().get_program());
    gateway.spawn(strace);
    gateway.wait_for_log("ready to serve");
    pbx.wait_for_link().unwrap();

    // A lamp, whose result is the first that the link carries after a phone's 200...
    let mut phones: Vec<_> = (0..4).map(|_| gateway.phone("5001")).collect();
    assert_eq!(phones[0].register(600).unwrap().status(), 200);
    pbx.invoke("7000", indication("2001", 54321)).unwrap();
    // ...and registrations, here and through the PBX.
    phones.extend(["2001", "2002", "4001"].map(|number| gateway.phone(number)));
    for phone in &mut phones[1..] {
        assert_eq!(phone.register(600).unwrap().status(), 200);
    }
    gateway.stop();
    let trace = wait_for("the end of the trace", || {
        fs::read_to_string(&trace).ok().filter(|trace| trace.contains("+++ exited"))
    });

    let calls: Vec<_> = trace.lines().collect();
    let find = |from: usize, words: &[&str]| {
        let found = calls[from..].iter().position(|call| words.iter().all(|w| call.contains(w)));
        from + found.unwrap_or_else(|| panic!("no {words:?} after line {from} of\n{trace}"))
    };
    let durable = |record: &str| {
        let sync =
            find(find(0, &["pwrite64(", "store/log>", record]), &["fdatasync(", "store/log>"]);
        // Its return is on a line of its own if another thread made a call meanwhile.
        find(sync, &["fdatasync", "= 0"])
    };
    let accepted = |contact: &str| find(0, &["SIP/2.0 200", &format!("<{contact}>")]);
    for contact in phones.iter().map(|phone| phone.contact()) {
        assert!(durable(&contact) < accepted(&contact), "{contact} in\n{trace}");
    }
    let result = find(accepted(&phones[0].contact()), &[&format!("->{}]", pbx.address())]);
    assert!(durable(":54321") < result, "the lamp in\n{trace}");
}

#[test]
fn sled_is_synced_before_it_has_written_a_segments_worth() {
    if !have("strace") {
        return;
    }
    let users = (5100..5400).map(|n| format!("[[user]]\nnumber = '{n}'\npassword = 'secret'\n"));
    let mut gateway = Gateway::stopped(&(SITE.to_owned() + &users.collect::<String>()));
    let trace = gateway.folder().join("trace");
    let mut strace = Command::new("strace");
    strace.args([
        "-D",
        "-f",
        "--seccomp-bpf",
        "-y",
        "-s",
        "0",
        "-e",
        "trace=pwrite64,fdatasync,fsync",
        "-o",
    ]);
    strace.arg(&trace).arg(sipinx().get_program());
    gateway.spawn(strace);
    gateway.wait_for_log("ready to serve");
    // As it opens, sled blanks the rest of a segment.
    let opening = fs::read_to_string(&trace).unwrap().lines().count();
    // Long enough for cleaning, which is when sled rewrites most.
    let mut random = fastrand::Rng::with_seed(19);
    for number in (5100..5400).cycle().take(rounds(1_200)) {
        let mut phone = gateway.phone(&number.to_string());
        phone.call_id = (0..14_000).map(|_| random.alphanumeric()).collect();
        assert_eq!(phone.send(phone.registration(0).header("Contact", "*")).unwrap().status(), 200);
        assert_eq!(phone.register(600).unwrap().status(), 200);
    }
    gateway.stop();
    let trace = wait_for("the end of the trace", || {
        fs::read_to_string(&trace).ok().filter(|trace| trace.contains("+++ exited"))
    });

    let (mut unsynced, mut most) = (0, 0);
    for call in trace.lines().skip(opening).filter(|call| call.contains("/store/sled/db>")) {
        match call.split(", ").nth(2) {
            Some(length) => unsynced += length.parse::<usize>().unwrap(),
            None => unsynced = 0,
        }
        most = most.max(unsynced);
    }
    println!("at most {most} bytes were written between two syncs");
    assert!((1..=512 << 10).contains(&most), "{most}");
}

#[test]
fn a_disk_that_takes_no_more_brings_refusals_and_service_returns_with_the_space() {
    let mut load = Load::bulky(10);
    let admin = "[admin]\nlisten = '{admin}'\ntoken = 'secret'\n[log]\nlevel = 'warn'\n";
    let mut gateway = Gateway::stopped(&(load.config() + admin));
    // A limit on the size of files stands in for the disk: it needs no privilege.
    let mut shell = Command::new("sh");
    shell.args(["-c", "trap '' XFSZ; exec \"$0\" \"$@\""]).arg(sipinx().get_program());
    gateway.spawn(shell);
    let limit = |current| {
        let (pid, limit) =
            (Pid::from_child(&gateway.process().0), Rlimit { current, maximum: None });
        prlimit(Some(pid), Resource::Fsize, limit).unwrap();
    };
    let mut phone = gateway.phone("5001");

    // The first stops the log, and the second only a checkpoint: the log is no longer than that.
    for size in [1 << 20, 2 << 20].into_iter().cycle().take(rounds(2)) {
        wait_until("health", || health(&gateway) == Some(200));
        load.until_after(gateway.sip, || limit(Some(size)));
        // A busy machine may have ended the load before the disk did.
        limit(Some(20_000));
        let refused =
            wait_for("a refusal", || phone.register(600).ok().filter(|a| a.status() != 200));
        assert_eq!(health(&gateway), Some(503));
        assert!(refused.status() == 503 && !refused.header("Retry-After").is_empty());
        gateway.wait_for_log("File too large (os error 27)");

        limit(None);
        wait_until("health", || health(&gateway) == Some(200));
        let faults = gateway.show("faults");
        assert!(faults.iter().any(|it| it["number"] == "5001" && it["cause"] == "overload"));
        load.verify(gateway.sip);
    }
    gateway.kill();
    gateway.configure(&load.config());
    gateway.run();
    load.verify(gateway.sip);
}

#[test]
fn a_held_newer_or_damaged_store_is_refused_by_name() {
    let mut gateway = Gateway::start(SITE);
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
    assert!(refusal(&gateway, &["run"]).contains("is in use by another sipinx process"));
    assert_eq!(gateway.show("registrations").len(), 1, "the first is undisturbed");
    gateway.stop();

    let store = gateway.folder().join("data/store");
    let marker = fs::read_to_string(store.join("marker")).unwrap();
    fs::write(store.join("marker"), marker.replace("format 2", "format 3")).unwrap();
    assert!(refusal(&gateway, &["run"]).contains("format 3, from a newer release"));
    fs::write(store.join("marker"), marker).unwrap();
    assert_eq!(gateway.show("registrations").len(), 1);

    fs::write(store.join("sled/db"), "").unwrap();
    for command in [&["run"][..], &["run"], &["show", "registrations"], &["backup", "-"]] {
        assert!(refusal(&gateway, command).contains("the store is damaged"), "{command:?}");
    }
}
