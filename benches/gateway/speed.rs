//! Registrations a second, and the server's CPU time for each.

use std::ops::Range;
use std::time::Duration;

use crate::exchange::Exchange;
use crate::phones::{Method, Pace, Phones};
use crate::servers::{Role, Server};
use crate::{ROUNDS, median, quantile, verdict};

const USERS: u32 = 50_000;
/// The simulated PBX is quick, so its link gets room for all that the client has under way.
pub const WIDE_WINDOW: &str = "window = 1024";

#[derive(Clone, Copy)]
pub struct Cost {
    pub rate: f64,
    pub cpu_us: f64,
}

pub fn measure(server: &Server, phones: &mut Phones, users: Range<u32>) -> Cost {
    let before = server.cpu();
    let tally = phones.all(Method::Register, users);
    let cpu_us = (server.cpu() - before).as_secs_f64() * 1e6 / f64::from(tally.accepted);
    Cost { rate: tally.rate(), cpu_us }
}

/// A first registration of every user, then a refresh, with `open` under way at once.
fn first_and_refresh(server: &Server, users: u32, open: usize) -> [Cost; 2] {
    let mut phones = Phones::new(server.address);
    phones.at_once = open;
    [(); 2].map(|()| measure(server, &mut phones, 0..users))
}

fn sipinx(more: &str, open: usize) -> [Cost; 2] {
    let pbx = Exchange::start(None);
    let server = Server::sipinx(USERS, &pbx, &format!("{WIDE_WINDOW}\n{more}"));
    first_and_refresh(&server, USERS, open)
}

/// Runs the contenders in turn, round after round, and prints each one's medians.
fn compare<const N: usize>(contenders: [(&str, &dyn Fn() -> [Cost; 2]); N]) -> Vec<[[Cost; 2]; N]> {
    let rounds: Vec<_> = (0..ROUNDS).map(|_| contenders.map(|(_, run)| run())).collect();
    println!("{:<24} {:>10} {:>8} {:>11} {:>8}", "", "first /s", "CPU µs", "refresh /s", "CPU µs");
    for (at, (name, _)) in contenders.iter().enumerate() {
        let [first, refresh] = [0, 1].map(|kind| Cost {
            rate: median(&rounds, |round| round[at][kind].rate),
            cpu_us: median(&rounds, |round| round[at][kind].cpu_us),
        });
        println!(
            "{name:<24} {:>10.0} {:>8.1} {:>11.0} {:>8.1}",
            first.rate, first.cpu_us, refresh.rate, refresh.cpu_us
        );
    }
    rounds
}

pub fn against_kamailio() {
    let in_memory = |open| first_and_refresh(&Server::kamailio(Role::Registrar), USERS, open);
    // It gets fewer at once, or it would be measured on retransmissions.
    let on_sqlite = || first_and_refresh(&Server::kamailio(Role::WriteThrough), 1000, 50);
    let rounds = compare([
        ("sipinx, 30 open", &|| sipinx("", 30)),
        ("Kamailio, 30 open", &|| in_memory(30)),
        ("sipinx, 1,000 open", &|| sipinx("", 1000)),
        ("Kamailio, 1,000 open", &|| in_memory(1000)),
        ("Kamailio on SQLite", &on_sqlite),
    ]);
    let ratio = median(&rounds, |[ours, memory, ..]| ours[0].cpu_us / memory[0].cpu_us);
    verdict("first registration, 30 open: CPU / Kamailio in memory", ratio, ..=0.75);
    let ratio = median(&rounds, |[.., ours, memory, _]| ours[0].cpu_us / memory[0].cpu_us);
    verdict("first registration, 1,000 open: CPU / Kamailio in memory", ratio, ..=0.5);
    let ratio = median(&rounds, |[.., ours, _, sqlite]| ours[0].rate / sqlite[0].rate);
    verdict("first registration: rate / Kamailio on SQLite", ratio, 10.0..);
    let ratio = median(&rounds, |[.., ours, memory, _]| ours[1].rate / memory[1].rate);
    verdict("refresh, 1,000 open: rate / Kamailio in memory", ratio, 1.0..);
}

/// First registrations at 100 a second. Each is served alone, and has its flushes to itself.
pub fn arriving_evenly() {
    let measure = |server: &Server| {
        let pace = Pace::PerSecond(100.0, Duration::from_secs(8));
        let before = server.cpu();
        let tally = Phones::new(server.address).run(Method::Register, 0..USERS, pace);
        let cpu_us = (server.cpu() - before).as_secs_f64() * 1e6 / f64::from(tally.accepted);
        let latencies = || tally.latencies.iter().map(|latency| latency.as_secs_f64() * 1e3);
        [cpu_us, quantile(latencies(), 0.5), quantile(latencies(), 0.99)]
    };
    let rounds = [(); ROUNDS].map(|()| {
        let ours = measure(&Server::sipinx(USERS, &Exchange::start(None), ""));
        let [memory, sqlite] =
            [Role::Registrar, Role::WriteThrough].map(|role| measure(&Server::kamailio(role)));
        [ours, memory, sqlite]
    });
    println!("{:<24} {:>8} {:>14} {:>8}", "", "CPU µs", "to the 200, ms", "99th");
    for (at, name) in ["sipinx", "Kamailio in memory", "Kamailio on SQLite"].iter().enumerate() {
        let [cpu, middle, p99] = [0, 1, 2].map(|figure| median(&rounds, |round| round[at][figure]));
        println!("{name:<24} {cpu:>8.0} {middle:>14.2} {p99:>8.2}");
    }
    let [memory, sqlite] = [1, 2].map(|at| median(&rounds, |round| round[0][0] / round[at][0]));
    println!("CPU / Kamailio in memory {memory:.2}, and / Kamailio on SQLite {sqlite:.2}");
}

pub fn on_etcd() {
    let clustered = || {
        let members = Server::etcd();
        let urls = members.each_ref().map(|member| format!("http://{}", member.address));
        sipinx(&format!("[cluster]\nname = 'bench'\netcd = {urls:?}"), 1000)
    };
    let rounds =
        compare([("sipinx on sled", &|| sipinx("", 1000)), ("sipinx on etcd", &clustered)]);
    for (kind, name) in ["first registration", "refresh"].into_iter().enumerate() {
        let ratio = median(&rounds, |[sled, etcd]| etcd[kind].rate / sled[kind].rate);
        println!("{name}: rate on etcd / on sled {ratio:.2}");
    }
}
