//! A changed password ends all that was admitted under the old one, even if it changed while the
//! node was stopped. So each registration and subscription keeps a check value of the password.

use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};

use crate::layer::Context;
use crate::{PisnNumber, User};

/// Differs when the user's password or stored digests do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Check {
    /// Of a user whose password is in the store anyway.
    Plain(u32),
    /// Of a user of the configuration file: which key, and the value under it. The key is kept out
    /// of the store, and the value is too short to single out a password for one who has both.
    Keyed(u16, u16),
}

/// What a check value says of the password as it is now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Same,
    Changed,
    /// It is absent, under another node's key, or right but of the other kind. Store a new one.
    Outdated,
}

impl Check {
    pub fn of(cx: &Context, user: PisnNumber) -> Option<Self> {
        Some(Self::make(cx, cx.users.get(user)?, cx.users.is_configured(user)))
    }

    fn make(cx: &Context, user: &User, keyed: bool) -> Self {
        let key = cx.options.password_check_key.as_ref().filter(|_| keyed);
        let keyed_hash = Md5::new_with_prefix(key.map_or("", |key| key.expose()));
        let mut hash = keyed_hash.clone().chain_update(user.number.as_str()).chain_update(":");
        match &user.password {
            Some(password) => hash.update(password.expose()),
            None => [&user.ha1_md5, &user.ha1_sha256]
                .into_iter()
                .flatten()
                .for_each(|digest| hash.update(digest.expose().to_ascii_lowercase())),
        }
        let [a, b, c, d, ..]: [u8; 16] = hash.finalize().into();
        if !keyed {
            return Self::Plain(u32::from_be_bytes([a, b, c, d]));
        }
        let [y, z, ..]: [u8; 16] = keyed_hash.finalize().into();
        Self::Keyed(u16::from_be_bytes([y, z]), u16::from_be_bytes([a, b]))
    }
}

pub(super) fn verdict(cx: &Context, user: PisnNumber, stored: Option<Check>) -> Verdict {
    let Some(account) = cx.users.get(user) else { return Verdict::Changed };
    let Some(stored) = stored else { return Verdict::Outdated };
    let keyed = matches!(stored, Check::Keyed(..));
    match (stored, Check::make(cx, account, keyed)) {
        (Check::Keyed(then, _), Check::Keyed(now, _)) if then != now => Verdict::Outdated,
        (then, now) if then != now => Verdict::Changed,
        _ if keyed != cx.users.is_configured(user) => Verdict::Outdated,
        _ => Verdict::Same,
    }
}
