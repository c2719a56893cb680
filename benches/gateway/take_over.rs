//! A cluster of two on three etcd members: the standby's time to join, and to take over.

use std::time::Instant;

use crate::exchange::Exchange;
use crate::phones::{Method, Phones};
use crate::servers::Server;
use crate::speed::WIDE_WINDOW;
use crate::{ROUNDS, quantile, verdict};

/// Every user is registered and subscribed. `SIPINX_USERS` gives another number of them.
pub fn of_a_site() {
    let users = std::env::var("SIPINX_USERS").map_or(100_000, |users| users.parse().unwrap());
    let (members, pbx) = (Server::etcd(), Exchange::start(None));
    let urls = members.each_ref().map(|member| format!("http://{}", member.address));
    let more = format!("{WIDE_WINDOW}\n[cluster]\nname = 'bench'\netcd = {urls:?}");
    let mut active = Server::sipinx(users, &pbx, &more);
    let mut phones = Phones::new(active.address);
    phones.all(Method::Register, 0..users);
    phones.all(Method::Subscribe, 0..users);
    while phones.receive().is_some() {}

    let mut standby = Server::start_sipinx(users, &pbx, &more);
    let mut join = || quantile((0..ROUNDS).map(|_| standby.rejoin().as_secs_f64()), 0.5);
    let young = join();
    // One at a time, so that each is a commit, as it is when phones refresh by their own timers.
    phones.at_once = 1;
    phones.all(Method::Register, 0..users);
    let old = join();
    println!(
        "{users} users: from start to standby {young:.2} s, and {old:.2} s once each has refreshed alone"
    );
    let (active_mb, standby_mb) = (active.memory("VmHWM"), standby.memory("VmHWM"));
    println!("peak memory: {active_mb:.0} MB active, {standby_mb:.0} MB as a standby");

    let rounds = [(); ROUNDS].map(|()| {
        let killed = Instant::now();
        active.kill();
        standby.wait_for_sip();
        phones.turn_to(standby.address);
        phones.all(Method::Register, 0..1);
        let took = killed.elapsed().as_secs_f64();
        phones.all(Method::Register, 0..users.min(1000));
        active.rejoin();
        std::mem::swap(&mut active, &mut standby);
        took
    });
    let [least, median, most] = [0.0, 0.5, 1.0].map(|fraction| quantile(rounds, fraction));
    println!("from kill -9 to a phone's 200: {least:.2} to {most:.2} s, median {median:.2} s");
    verdict("time to join: old journal / young", old / young, ..=1.5);
    verdict("the slowest take-over, s", most, ..=10.0);
}
