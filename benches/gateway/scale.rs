//! Memory, disk, restart time and cost for each operation, as the users and the hours add up.

use crate::exchange::Exchange;
use crate::phones::{Method, Phones};
use crate::servers::Server;
use crate::speed::{WIDE_WINDOW, measure};
use crate::verdict;

struct Site {
    first_us: f64,
    refresh_us: f64,
    peak_mb: f64,
    restart_s: f64,
}

/// Every user registers, subscribes and refreshes; then the gateway is killed and started.
fn site(users: u32) -> Site {
    let pbx = Exchange::start(None);
    let mut server = Server::sipinx(users, &pbx, WIDE_WINDOW);
    let mut phones = Phones::new(server.address);
    let idle_mb = server.memory("VmRSS");
    let first_us = measure(&server, &mut phones, 0..users).cpu_us;
    let registered_mb = server.memory("VmRSS");
    phones.all(Method::Subscribe, 0..users);
    let subscribed_mb = server.memory("VmRSS");
    let refresh_us = measure(&server, &mut phones, 0..users).cpu_us;
    let (peak_mb, disk_mb) = (server.memory("VmHWM"), server.disk());
    let restart_s = server.restart().as_secs_f64();
    phones.all(Method::Register, 0..1000);
    let (rested_mb, peak_mb) = (server.memory("VmRSS"), peak_mb.max(server.memory("VmHWM")));
    println!(
        "{users:>9} users: CPU {first_us:.1} µs first, {refresh_us:.1} µs refresh; memory \
         {peak_mb:.0} MB at most, {rested_mb:.0} MB after a restart of {restart_s:.2} s; \
         disk {disk_mb:.0} MB"
    );
    println!(
        "{:>16} {idle_mb:.0} MB at the start, {registered_mb:.0} registered, {subscribed_mb:.0} subscribed",
        ""
    );
    Site { first_us, refresh_us, peak_mb, restart_s }
}

pub fn to_a_million() {
    let small = site(100_000);
    verdict("100,000 users: peak memory, MB", small.peak_mb, ..=200.0);
    verdict("100,000 users: from start to serving, s", small.restart_s, ..=3.0);
    let large = site(1_000_000);
    verdict("a million / 100,000: CPU, first", large.first_us / small.first_us, ..=1.5);
    verdict("a million / 100,000: CPU, refresh", large.refresh_us / small.refresh_us, ..=1.5);
    verdict("a million / 100,000: peak memory", large.peak_mb / small.peak_mb, ..=10.0);
}

/// 100,000 phones refresh every half hour for a day, as fast as they can be served.
pub fn a_day_of_refreshes() {
    const USERS: u32 = 100_000;
    let pbx = Exchange::start(None);
    let server = Server::sipinx(USERS, &pbx, WIDE_WINDOW);
    let mut phones = Phones::new(server.address);
    let quarters = [6, 12, 18, 24].map(|hour| {
        let (mut memory, mut disk) = (0.0_f64, 0.0_f64);
        for _ in 0..12 {
            phones.all(Method::Register, 0..USERS);
            (memory, disk) = (memory.max(server.memory("VmRSS")), disk.max(server.disk()));
        }
        println!("up to hour {hour:>2}: at most {memory:.0} MB of memory, {disk:.0} MB on disk");
        (memory, disk)
    });
    let [.., third, last] = quarters;
    verdict("last quarter / third: memory", last.0 / third.0, ..=1.05);
    verdict("last quarter / third: data directory", last.1 / third.1, ..=1.05);
}
