//! Bridged calls between two phones: their CPU time, the delay to ringing, and their memory.

use std::thread::sleep;
use std::time::Duration;

use crate::exchange::Exchange;
use crate::parties::{Parties, Then};
use crate::phones::{Method, Pace, Phones};
use crate::servers::{Role, Server};
use crate::speed::WIDE_WINDOW;
use crate::{ROUNDS, median, quantile, verdict};

const USERS: u32 = 40_000;
const CALLS: u32 = 20_000;
const AT_ONCE: usize = 30;
/// Longer than 64*T1, for which a transaction outlives its last response (RFC 3261, 17.2.2).
const SETTLING: Duration = Duration::from_secs(35);

fn sipinx(pbx: &Exchange) -> Server {
    let calls = format!("[calls]\nmode = 'bridge'\nmax_calls = {CALLS}");
    Server::sipinx(USERS, pbx, &format!("{WIDE_WINDOW}\n{calls}"))
}

fn registered(server: &Server) -> Parties {
    let mut phones = Phones::new(server.address);
    phones.all(Method::Register, 0..USERS);
    Parties::new(phones, USERS)
}

#[derive(Clone, Copy)]
struct Cost {
    cpu_us: f64,
    median_ms: f64,
    p99_ms: f64,
}

fn measure(server: &Server, calls: u32, pace: Pace) -> Cost {
    let mut parties = registered(server);
    // The registrations' own work ends first.
    sleep(Duration::from_secs(1));
    let before = server.cpu();
    let delays = parties.call(calls, pace, Then::HangUp);
    let cpu_us = (server.cpu() - before).as_secs_f64() * 1e6 / f64::from(calls);
    let delay = |fraction| quantile(delays.iter().map(|d| d.as_secs_f64() * 1e3), fraction);
    Cost { cpu_us, median_ms: delay(0.5), p99_ms: delay(0.99) }
}

/// Runs sipinx and Kamailio in turn, round after round, and prints each one's medians.
fn compare(load: &str, calls: u32, pace: Pace) -> [[Cost; 2]; ROUNDS] {
    let rounds = [(); ROUNDS].map(|()| {
        let ours = measure(&sipinx(&Exchange::start(None)), calls, pace);
        [ours, measure(&Server::kamailio(Role::Proxy), calls, pace)]
    });
    println!("{load:<24} {:>8} {:>16} {:>8}", "CPU µs", "to ringing, ms", "99th");
    for (at, name) in ["sipinx", "Kamailio"].into_iter().enumerate() {
        println!(
            "{name:<24} {:>8.1} {:>16.2} {:>8.2}",
            median(&rounds, |round| round[at].cpu_us),
            median(&rounds, |round| round[at].median_ms),
            median(&rounds, |round| round[at].p99_ms),
        );
    }
    rounds
}

pub fn against_kamailio() {
    let cpu = |[ours, theirs]: &[Cost; 2]| ours.cpu_us / theirs.cpu_us;
    let rounds = compare("30 at a time", CALLS, Pace::AtOnce(AT_ONCE));
    verdict("a call, 30 at a time: CPU / Kamailio", median(&rounds, cpu), ..=1.0);
    let pace = Pace::PerSecond(500.0, Duration::from_secs(5));
    let rounds = compare("500 a second", 2500, pace);
    verdict("a call, 500 a second: CPU / Kamailio", median(&rounds, cpu), ..=1.0);
    let p99 = median(&rounds, |[ours, _]| ours.p99_ms);
    verdict("500 a second: from INVITE to 180, 99th percentile, ms", p99, ..=2.0);
}

/// The calls are set up and cleared twice. The second time must fit in the memory of the first.
pub fn all_up_at_once() {
    let pbx = Exchange::start(None);
    let server = sipinx(&pbx);
    let mut parties = registered(&server);
    let idle = server.memory("VmRSS");
    let [first, second] = ["first", "second"].map(|time| {
        parties.call(CALLS, Pace::AtOnce(AT_ONCE), Then::StayUp);
        let up = server.memory("VmRSS") - idle;
        parties.hang_up(AT_ONCE);
        sleep(SETTLING);
        let left = server.memory("VmRSS") - idle;
        println!(
            "the {time} {CALLS} calls: {up:.0} MB more than {idle:.0}; {left:.0} MB afterwards"
        );
        up
    });
    verdict("20,000 calls at once: more memory, MB", first, ..=100.0);
    verdict("the same again, after those are cleared / the first", second / first, ..=1.1);
}
