//! Registrations a second, and the server's CPU time for each.

use std::ops::Range;

use crate::exchange::Exchange;
use crate::phones::{Method, Phones};
use crate::servers::Server;
use crate::{ROUNDS, median, verdict};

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

/// A first registration of every user, then a refresh.
fn first_and_refresh(server: &Server, users: u32) -> [Cost; 2] {
    let mut phones = Phones::new(server.address);
    // A slow server gets fewer at once, or it would be measured on retransmissions.
    phones.at_once = phones.at_once.min(users as usize / 20);
    [(); 2].map(|()| measure(server, &mut phones, 0..users))
}

fn sipinx(more: &str) -> [Cost; 2] {
    let pbx = Exchange::start(None);
    first_and_refresh(&Server::sipinx(USERS, &pbx, &format!("{WIDE_WINDOW}\n{more}")), USERS)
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
    let rounds = compare([
        ("sipinx", &|| sipinx("")),
        ("Kamailio in memory", &|| first_and_refresh(&Server::kamailio(false), USERS)),
        ("Kamailio on SQLite", &|| first_and_refresh(&Server::kamailio(true), USERS / 50)),
    ]);
    let ratio = median(&rounds, |[ours, _, sqlite]| ours[0].rate / sqlite[0].rate);
    verdict("first registration: rate / Kamailio on SQLite", ratio, 10.0..);
    let ratio = median(&rounds, |[ours, memory, _]| ours[0].cpu_us / memory[0].cpu_us);
    verdict("first registration: CPU / Kamailio in memory", ratio, ..=1.0);
    let ratio = median(&rounds, |[ours, memory, _]| ours[1].rate / memory[1].rate);
    verdict("refresh: rate / Kamailio in memory", ratio, 1.0..);
}

pub fn on_etcd() {
    let clustered = || {
        let members = Server::etcd();
        let urls = members.each_ref().map(|member| format!("http://{}", member.address));
        sipinx(&format!("[cluster]\nname = 'bench'\netcd = {urls:?}"))
    };
    let rounds = compare([("sipinx on sled", &|| sipinx("")), ("sipinx on etcd", &clustered)]);
    for (kind, name) in ["first registration", "refresh"].into_iter().enumerate() {
        let ratio = median(&rounds, |[sled, etcd]| etcd[kind].rate / sled[kind].rate);
        println!("{name}: rate on etcd / on sled {ratio:.2}");
    }
}
