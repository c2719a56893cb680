//! What the registrar, notifier and redirect server need to know of the configuration.

use crate::PisnNumber;

/// Times are in seconds, and hold for bindings and subscriptions alike.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SipSettings {
    pub domain: String,
    /// A request for less gets 423.
    pub min_expires: u32,
    pub max_expires: u32,
    /// For a request that names no time.
    pub default_expires: u32,
    /// A granted time is shortened at random by up to this many percent.
    pub expiry_spread: u8,
    /// For each user.
    pub max_bindings: usize,
    /// For each user but a watcher.
    pub max_subscriptions: usize,
    /// Host and port of the media gateway that carries calls into the PISN, as a URI has them.
    pub trunk: Option<String>,
    /// Dialled as `<code>*<number>*<PIN>`. Begins with `*` or `#`.
    pub login_code: Option<String>,
    pub logout_code: Option<String>,
}

impl Default for SipSettings {
    fn default() -> Self {
        Self {
            domain: String::new(),
            min_expires: 60,
            max_expires: 7200,
            default_expires: 3600,
            expiry_spread: 10,
            max_bindings: 10,
            max_subscriptions: 32,
            trunk: None,
            login_code: Some("*11".into()),
            logout_code: Some("*12".into()),
        }
    }
}

impl SipSettings {
    /// A user's address of record.
    pub(crate) fn address_of(&self, user: PisnNumber) -> String {
        sipinx_codec::sip::sip_uri(user, &self.domain)
    }
}
