//! The benchmark: `cargo bench --bench gateway [SCENARIO...]`. See docs/performance.md.
//!
//! Every server is a real process on loopback, driven by the same client.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod calls;
mod exchange;
mod import;
mod lamps;
mod overload;
mod parties;
mod phones;
mod scale;
mod servers;
mod speed;
mod take_over;

const SCENARIOS: [(&str, fn()); 12] = [
    ("speed", speed::against_kamailio),
    ("even", speed::arriving_evenly),
    ("calls", calls::against_kamailio),
    ("calls-up", calls::all_up_at_once),
    ("lamps", lamps::latency),
    ("scale", scale::to_a_million),
    ("day", scale::a_day_of_refreshes),
    ("import", import::at_the_limits),
    ("storm", overload::slow_pbx),
    ("flood", overload::five_times_capacity),
    ("etcd", speed::on_etcd),
    ("take-over", take_over::of_a_site),
];

/// A shared machine's speed drifts, so a ratio is the median of this many.
const ROUNDS: usize = 5;

fn main() {
    let chosen: Vec<String> = std::env::args().skip(1).filter(|a| !a.starts_with('-')).collect();
    for name in &chosen {
        let names = SCENARIOS.map(|(name, _)| name);
        assert!(names.contains(&name.as_str()), "{name} is not one of {names:?}");
    }
    for (name, run) in SCENARIOS {
        if chosen.is_empty() || chosen.iter().any(|wanted| wanted == name) {
            println!("\n== {name}");
            run();
        }
    }
}

/// The value that `fraction` of them are below.
fn quantile(values: impl IntoIterator<Item = f64>, fraction: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * fraction).round() as usize]
}

fn median<T>(rounds: &[T], figure: impl Fn(&T) -> f64) -> f64 {
    quantile(rounds.iter().map(figure), 0.5)
}

fn verdict(what: &str, figure: f64, target: impl std::ops::RangeBounds<f64> + std::fmt::Debug) {
    let word = if target.contains(&figure) { "met" } else { "MISSED" };
    println!("{what:<62} {figure:>8.2}   target {target:?}: {word}");
}
