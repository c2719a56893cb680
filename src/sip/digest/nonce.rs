//! Nonces that cost nothing to give out, and can be used only once for each count
//! (RFC 7616 sections 3.3 and 5.5).
//!
//! A nonce carries its own serial number and age, sealed together with the address that it was
//! sent to. Only a correct password makes us remember one.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ring::hmac;
use subtle::ConstantTimeEq;
use tokio::time::Instant;

use super::lower_hex;
use crate::sip::random_token;

pub(super) const LIFETIME: Duration = Duration::from_secs(300);
/// The most nonces remembered. Past it the oldest go stale early.
const MAX_USED: usize = 200_000;

/// A nonce of ours that is still good.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Nonce {
    /// Seconds since `Nonces::epoch`.
    issued: u32,
    /// Counts within that second.
    serial: u32,
}

/// The counts that a nonce has been used with. Requests may overtake each other a little.
struct Counts {
    highest: u32,
    /// Bit n stands for `highest - n`.
    seen: u32,
}

pub(super) struct Nonces {
    key: hmac::Key,
    epoch: Instant,
    latest: Nonce,
    used: BTreeMap<Nonce, Counts>,
    /// The newest that was forgotten. It and all before it are stale.
    forgotten: Option<Nonce>,
}

impl Nonces {
    pub fn new(now: Instant) -> Nonces {
        let key = [random_token(), random_token()].concat();
        Nonces {
            key: hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()),
            epoch: now,
            latest: Nonce { issued: 0, serial: 0 },
            used: BTreeMap::new(),
            forgotten: None,
        }
    }

    pub fn issue(&mut self, to: IpAddr, now: Instant) -> String {
        let issued = self.seconds(now);
        let serial =
            if issued == self.latest.issued { self.latest.serial.wrapping_add(1) } else { 0 };
        self.latest = Nonce { issued, serial };
        let seal = self.seal(self.latest, to);
        let nonce = u128::from(issued) << 96 | u128::from(serial) << 64 | u128::from(seal);
        lower_hex(&nonce.to_be_bytes())
    }

    /// The nonce, if we sent it to this address and it is not stale.
    pub fn recognise(&self, text: &str, from: IpAddr, now: Instant) -> Option<Nonce> {
        let field = |range| u32::from_str_radix(text.get(range)?, 16).ok();
        let nonce = Nonce { issued: field(0..8)?, serial: field(8..16)? };
        let seal = u64::from_str_radix(text.get(16..)?, 16).ok()?;
        let genuine = bool::from(seal.ct_eq(&self.seal(nonce, from)));
        (genuine && !self.is_old(nonce, now) && Some(nonce) > self.forgotten).then_some(nonce)
    }

    /// Whether this count has been used, or is too far behind for us to know.
    pub fn is_spent(&self, nonce: Nonce, count: u32) -> bool {
        self.used.get(&nonce).is_some_and(|counts| {
            let behind = counts.highest.checked_sub(count);
            behind.is_some_and(|behind| counts.seen.checked_shr(behind).unwrap_or(1) & 1 == 1)
        })
    }

    pub fn spend(&mut self, nonce: Nonce, count: u32, now: Instant) {
        let counts = self.used.entry(nonce).or_insert(Counts { highest: count, seen: 0 });
        if let Some(ahead) = count.checked_sub(counts.highest) {
            *counts = Counts { highest: count, seen: counts.seen.checked_shl(ahead).unwrap_or(0) };
        }
        counts.seen |= 1_u32.checked_shl(counts.highest - count).unwrap_or(0);

        while let Some((&oldest, _)) = self.used.first_key_value()
            && (self.used.len() > MAX_USED || self.is_old(oldest, now))
        {
            self.used.pop_first();
            self.forgotten = Some(oldest);
        }
    }

    fn is_old(&self, nonce: Nonce, now: Instant) -> bool {
        u64::from(self.seconds(now).saturating_sub(nonce.issued)) > LIFETIME.as_secs()
    }

    fn seconds(&self, now: Instant) -> u32 {
        u32::try_from(now.duration_since(self.epoch).as_secs()).unwrap_or(u32::MAX)
    }

    fn seal(&self, nonce: Nonce, address: IpAddr) -> u64 {
        let address = match address {
            IpAddr::V4(ip) => ip.to_ipv6_mapped(),
            IpAddr::V6(ip) => ip,
        };
        let mut context = hmac::Context::with_key(&self.key);
        context.update(&nonce.issued.to_be_bytes());
        context.update(&nonce.serial.to_be_bytes());
        context.update(&address.octets());
        context.sign().as_ref().first_chunk().copied().map_or(0, u64::from_be_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nonce_that_is_forgotten_for_room_cannot_be_replayed() {
        let (now, source) = (Instant::now(), [192, 0, 2, 7].into());
        let mut nonces = Nonces::new(now);
        let texts = [(); 2].map(|()| nonces.issue(source, now));
        let [first, second] =
            texts.each_ref().map(|text| nonces.recognise(text, source, now).unwrap());
        nonces.spend(first, 1, now);
        for serial in (second.serial..).take(MAX_USED) {
            nonces.spend(Nonce { serial, ..second }, 1, now);
        }
        assert!(nonces.recognise(&texts[0], source, now).is_none());
        assert!(nonces.recognise(&texts[1], source, now).is_some() && nonces.is_spent(second, 1));
    }
}
