//! Keeps the latest messages, and hands new ones to whoever follows a trace.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sipinx_config::Config;
use sipinx_mappings::{LinkName, PisnNumber};
use tokio::sync::broadcast::{self, error::RecvError};

use super::{Direction, Filter, Path, Record, Step, sip};
use crate::call_log::Call;

/// The octets of memory that recent messages may take. Each protocol has its own, so that the
/// refreshes of phones do not push out the far rarer QSIG.
const SIP_MEMORY: usize = 4 << 20;
const QSIG_MEMORY: usize = 2 << 20;
/// How many messages a follower may fall behind before it misses some.
const BACKLOG: usize = 4096;
/// The most steps in one number's story.
const STORY: usize = 200;

/// Where transports report each message. Clones share one trace.
#[derive(Clone, Default)]
pub struct Tap(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    sip: Ring,
    qsig: Ring,
    /// How many messages there have been.
    count: u64,
    /// How many final SIP responses have been sent with each status.
    responses: BTreeMap<u16, u64>,
    /// The same, without retransmissions.
    answers: BTreeMap<u16, u64>,
    /// Absent while nobody follows.
    followers: Option<broadcast::Sender<Arc<Record>>>,
}

/// Recent messages. Their octets lie end to end, so that keeping one allocates nothing.
#[derive(Default)]
struct Ring {
    entries: VecDeque<Entry>,
    octets: VecDeque<u8>,
}

struct Entry {
    /// Its place among all messages.
    place: u64,
    length: usize,
    /// All but the octets.
    record: Record,
}

impl Ring {
    fn push(&mut self, entry: Entry, octets: &[u8], limit: usize) {
        while (self.entries.len() + 1) * size_of::<Entry>() + self.octets.len() + octets.len()
            > limit
            && let Some(oldest) = self.entries.pop_front()
        {
            self.octets.drain(..oldest.length);
        }
        self.entries.push_back(entry);
        self.octets.extend(octets);
    }

    fn records(&mut self) -> impl Iterator<Item = (u64, Arc<Record>)> {
        let mut rest: &[u8] = self.octets.make_contiguous();
        self.entries.iter().filter_map(move |entry| {
            let octets = rest.split_off(..entry.length)?.into();
            Some((entry.place, Arc::new(Record { octets, ..entry.record.clone() })))
        })
    }
}

impl Tap {
    /// One SIP message. `transport` is `udp`, `tcp` or `tls`.
    pub fn sip(
        &self,
        direction: Direction,
        transport: &'static str,
        local: SocketAddr,
        remote: SocketAddr,
        message: &[u8],
    ) {
        if direction == Direction::Sent
            && let Some(status @ 200..) = sip::status(message)
        {
            *self.lock().responses.entry(status).or_default() += 1;
        }
        self.push(direction, Path::Sip { transport, local, remote }, message);
    }

    /// How many final responses have been sent with each status, retransmissions included.
    pub fn sip_responses(&self) -> Vec<(u16, u64)> {
        self.lock().responses.iter().map(|(status, count)| (*status, *count)).collect()
    }

    /// A request has been given this response for the first time.
    pub fn sip_answered(&self, status: u16) {
        if status >= 200 {
            *self.lock().answers.entry(status).or_default() += 1;
        }
    }

    /// How many requests have been given each final status.
    pub fn sip_answers(&self) -> Vec<(u16, u64)> {
        self.lock().answers.iter().map(|(status, count)| (*status, *count)).collect()
    }

    /// One whole Q.931 message.
    pub fn qsig(&self, direction: Direction, link: &LinkName, message: &[u8]) {
        self.push(direction, Path::Qsig { link: link.clone() }, message);
    }

    /// The messages still in memory, oldest first and not masked, and a follower of all later ones.
    pub fn follow(&self) -> (Vec<Arc<Record>>, Follower) {
        let mut state = self.lock();
        let sender = state.followers.get_or_insert_with(|| broadcast::Sender::new(BACKLOG));
        let follower = Follower(sender.subscribe());
        (Self::in_order(state), follower)
    }

    /// The messages still in memory, oldest first and not masked.
    pub fn history(&self) -> Vec<Arc<Record>> {
        Self::in_order(self.lock())
    }

    /// The recent signalling about one number and its calls, oldest first and masked.
    pub fn recent(&self, number: PisnNumber, calls: &[Arc<Call>], config: &Config) -> Vec<Step> {
        let mut filter = Filter::new(config, Some(number), None);
        filter.set_calls(calls);
        let mut records = self.history();
        records.retain(|record| filter.admits(record));
        let latest = records.iter().skip(records.len().saturating_sub(STORY));
        latest.map(|record| record.masked().step()).collect()
    }

    fn push(&self, direction: Direction, path: Path, octets: &[u8]) {
        let record = Record::new(direction, path, &[]);
        let mut state = self.lock();
        state.followers.take_if(|followers| {
            followers.send(Arc::new(Record { octets: octets.into(), ..record.clone() })).is_err()
        });
        state.count += 1;
        let entry = Entry { place: state.count, length: octets.len(), record };
        match entry.record.path {
            Path::Sip { .. } => state.sip.push(entry, octets, SIP_MEMORY),
            Path::Qsig { .. } => state.qsig.push(entry, octets, QSIG_MEMORY),
        }
    }

    fn in_order(mut state: MutexGuard<State>) -> Vec<Arc<Record>> {
        let State { sip, qsig, .. } = &mut *state;
        let mut records: Vec<_> = sip.records().chain(qsig.records()).collect();
        drop(state);
        records.sort_by_key(|(place, _)| *place);
        records.into_iter().map(|(_, record)| record).collect()
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Receives each message as it crosses. The gateway never waits for it.
pub struct Follower(broadcast::Receiver<Arc<Record>>);

impl Follower {
    /// The next message, not masked, or how many were missed by reading too slowly.
    pub async fn next(&mut self) -> Option<Result<Arc<Record>, u64>> {
        match self.0.recv().await {
            Ok(record) => Some(Ok(record)),
            Err(RecvError::Lagged(missed)) => Some(Err(missed)),
            Err(RecvError::Closed) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flood(tap: &Tap, count: usize) {
        let address = ([127, 0, 0, 1], 5060).into();
        (0..count).for_each(|_| tap.sip(Direction::Received, "udp", address, address, &[0; 1024]));
    }

    #[test]
    fn a_flood_of_sip_is_bounded_and_spares_the_qsig() {
        let tap = Tap::default();
        tap.qsig(Direction::Sent, &LinkName::new("hq"), b"first");
        flood(&tap, 10_000);
        let history = tap.history();
        assert_eq!(&*history[0].octets, b"first");
        assert!((3000..SIP_MEMORY / 1024).contains(&history.len()));
    }

    #[test]
    fn only_the_final_responses_that_we_send_are_counted() {
        let (tap, address) = (Tap::default(), ([127, 0, 0, 1], 5060).into());
        for start in
            ["SIP/2.0 401 No", "SIP/2.0 100 Trying", "SIP/2.0 200 OK", "SIP/2.0 401 No", "ACK s"]
        {
            tap.sip(Direction::Sent, "udp", address, address, start.as_bytes());
            tap.sip(Direction::Received, "udp", address, address, start.as_bytes());
        }
        assert_eq!(tap.sip_responses(), [(200, 1), (401, 2)]);
    }

    #[tokio::test]
    async fn a_slow_follower_is_told_how_much_it_missed() {
        let tap = Tap::default();
        let (_, mut follower) = tap.follow();
        flood(&tap, BACKLOG + 7);
        assert!(matches!(follower.next().await, Some(Err(7))));
        assert!(matches!(follower.next().await, Some(Ok(_))));
    }
}
