//! Useful work under more load than can be served.

use std::fs;
use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use crate::exchange::Exchange;
use crate::phones::{Method, Pace, Phones};
use crate::servers::Server;
use crate::speed::WIDE_WINDOW;
use crate::{ROUNDS, median, quantile, verdict};

const SPELL: Duration = Duration::from_secs(20);

/// The PBX is the limit: 20 transactions a second, against five times as many, then all at once.
pub fn slow_pbx() {
    let useful = |rate: f64| {
        let pbx = Exchange::start(Some(Duration::from_millis(50)));
        let server = Server::sipinx(20_000, &pbx, "");
        let pace = Pace::PerSecond(rate, SPELL);
        let tally = Phones::new(server.address).run(Method::Register, 0..20_000, pace);
        println!(
            "{rate:>6} offered a second: {:.1} registered a second, {} refused, at most {} open",
            tally.rate(),
            tally.refused,
            pbx.most_open()
        );
        assert!(pbx.most_open() <= 32, "the window was exceeded");
        tally.rate()
    };
    let [peak, five_times, all_at_once] = [20.0, 100.0, 20_000.0].map(useful);
    verdict("useful rate at five times the PBX's capacity / peak", five_times / peak, 0.8..);
    verdict("useful rate with 20,000 phones at once / peak", all_at_once / peak, 0.8..);
}

/// The gateway's CPU is the limit. No client on the same machine can offer five times what it
/// serves, so it shares one core with busy threads, and its peak is measured in that state.
pub fn five_times_capacity() {
    let rounds = [(); ROUNDS].map(|()| flood());
    verdict("load offered / peak", median(&rounds, |round| round.offered), 4.9..);
    let useful = median(&rounds, |round| round.useful);
    verdict("useful rate at five times the gateway's capacity / peak", useful, 0.9..);
    let dropped = rounds.iter().map(|round| round.others_dropped).sum();
    verdict("datagrams dropped, other than first tries", dropped, ..=0.0);
}

struct Flood {
    /// This rate and the next are multiples of the peak.
    offered: f64,
    useful: f64,
    others_dropped: f64,
}

fn flood() -> Flood {
    const USERS: u32 = 1_000_000;
    let pbx = Exchange::start(None);
    let server = Server::sipinx(USERS, &pbx, WIDE_WINDOW);
    taskset(&["--all-tasks", "0", &server.pid().to_string()]);

    let done = AtomicBool::new(false);
    let (peak, flooded) = thread::scope(|scope| {
        for _ in 0..5 {
            scope.spawn(|| {
                keep_to_core(0);
                while !done.load(Relaxed) {
                    std::hint::spin_loop();
                }
            });
        }
        // The client's core is as busy at the peak as in the flood, so that the two compare.
        scope.spawn(|| {
            keep_to_core(1);
            run(Command::new("chrt").args(["--idle", "--pid", "0", &this_thread()]));
            while !done.load(Relaxed) {
                std::hint::spin_loop();
            }
        });
        let client = scope.spawn(|| {
            keep_to_core(1);
            let mut phones = Phones::new(server.address);
            let peak = phones.all(Method::Register, 0..30_000);
            let pace = Pace::PerSecond(peak.rate() * 5.0, SPELL);
            (peak, phones.run(Method::Register, 30_000..USERS, pace))
        });
        let tallies = client.join();
        done.store(true, Relaxed);
        tallies.unwrap()
    });
    let offered = f64::from(flooded.started) / flooded.took.as_secs_f64();
    println!(
        "peak {:.0} a second; of {offered:.0} offered a second, {:.0} registered, {} refused in all",
        peak.rate(),
        flooded.rate(),
        flooded.refused
    );
    Flood {
        offered: offered / peak.rate(),
        useful: flooded.rate() / peak.rate(),
        others_dropped: least_dropped_at(server.address),
    }
}

/// What the kernel has dropped from the better kept of an address's queues. First tries have the other.
fn least_dropped_at(address: SocketAddr) -> f64 {
    let (sockets, port) = (fs::read_to_string("/proc/net/udp").unwrap(), address.port());
    let rows = sockets.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let ours = rows.filter(|row| row[1].ends_with(&format!(":{port:04X}")));
    quantile(ours.map(|row| row[row.len() - 1].parse().unwrap()), 0.0)
}

fn this_thread() -> String {
    let thread = fs::read_link("/proc/thread-self").unwrap();
    thread.file_name().unwrap().to_str().unwrap().into()
}

fn keep_to_core(core: usize) {
    taskset(&[&core.to_string(), &this_thread()]);
}

fn taskset(arguments: &[&str]) {
    run(Command::new("taskset").args(["--pid", "--cpu-list"]).args(arguments));
}

fn run(command: &mut Command) {
    assert!(command.stdout(Stdio::null()).status().unwrap().success());
}
