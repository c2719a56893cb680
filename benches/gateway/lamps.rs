//! From `mCMNewMsg` to NOTIFY, at 1,000 a second, beside the disk's own time for a flush.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use sipinx_codec::Argument;
use sipinx_codec::mcm::{MessageType, NewMsgArg};

use crate::exchange::Exchange;
use crate::phones::{FIRST_NUMBER, Method, Phones};
use crate::servers::Server;
use crate::speed::WIDE_WINDOW;
use crate::{quantile, verdict};

const LAMPS: u32 = 20_000;

pub fn latency() {
    let pbx = Exchange::start(None);
    let server = Server::sipinx(LAMPS, &pbx, WIDE_WINDOW);
    let mut phones = Phones::new(server.address);
    phones.all(Method::Register, 0..LAMPS);
    phones.all(Method::Subscribe, 0..LAMPS);
    while phones.receive().is_some() {}

    let mut lit = HashMap::new();
    let sent = thread::scope(|scope| {
        let sender = scope.spawn(|| each_millisecond(LAMPS, |user| indicate(&pbx, user)));
        let deadline = Instant::now() + Duration::from_secs(60);
        while lit.len() < LAMPS as usize {
            assert!(Instant::now() < deadline, "only {} lamps lit", lit.len());
            if let Some(notify) = phones.receive().filter(|message| message.lights_lamp()) {
                let user = notify.header("Call-ID").split('-').next().unwrap();
                lit.entry(user.parse::<usize>().unwrap()).or_insert_with(Instant::now);
            }
        }
        sender.join().unwrap()
    });
    let lamps = || lit.iter().map(|(user, at)| milliseconds(*at - sent[*user]));
    let flushes = flushes(server.folder());
    let [lamp, flush] = [quantile(lamps(), 0.99), quantile(flushes.clone(), 0.99)];
    println!("lamp:       median {:.2} ms, 99th percentile {lamp:.2} ms", quantile(lamps(), 0.5));
    println!("disk flush: median {:.2} ms, 99th percentile {flush:.2} ms", quantile(flushes, 0.5));
    verdict(
        "lamp / (two flushes + 2 ms), at the 99th percentile",
        lamp / (2.0 * flush + 2.0),
        ..=1.0,
    );
}

fn indicate(pbx: &Exchange, user: u32) -> Instant {
    let lamp = NewMsgArg::new((FIRST_NUMBER + user).to_string(), MessageType::Speech);
    let now = Instant::now();
    pbx.invoke(user as u16 + 1, "7000", Argument::McmNewMsg(lamp));
    now
}

/// Milliseconds for each of some appends with `fdatasync`, at the same pace on the same disk.
fn flushes(folder: &Path) -> Vec<f64> {
    let mut file = File::create(folder.join("probe")).unwrap();
    each_millisecond(5_000, |_| {
        let began = Instant::now();
        file.write_all(&[0; 600]).and_then(|()| file.sync_data()).unwrap();
        milliseconds(began.elapsed())
    })
}

fn each_millisecond<T>(times: u32, mut action: impl FnMut(u32) -> T) -> Vec<T> {
    let began = Instant::now();
    let on_time = |turn: u32| {
        thread::sleep(Duration::from_millis(turn.into()).saturating_sub(began.elapsed()));
        action(turn)
    };
    (0..times).map(on_time).collect()
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
