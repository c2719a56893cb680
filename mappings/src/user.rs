//! A user, as the configuration or an imported file describes one.

use std::fmt;

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use crate::PisnNumber;

/// A password, PIN or digest. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret(Box<str>);

impl Secret {
    pub fn new(text: impl Into<Box<str>>) -> Self {
        Self(text.into())
    }

    /// The text itself, for the few places that must send or hash it.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Compares in a time that does not depend on where `offered` differs.
    pub fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<hidden>")
    }
}

/// The service by which a user is registered in the PISN.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mobility {
    /// Private user mobility, ECMA-282.
    #[default]
    Pum,
    /// Wireless terminal mobility, ECMA-302.
    Wtm,
}

/// Which calls a PUM registration is for (ECMA-281, clause 6.2).
#[derive(
    Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub enum CallOption {
    InCall,
    OutCall,
    #[default]
    AllCall,
}

/// One `[[user]]`. Its fields are the configuration keys, the CSV columns and the stored record.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct User {
    /// PISN number, SIP user part and, without `auth_name`, digest name.
    pub number: PisnNumber,
    /// Without it or a stored digest, the user has no SIP phone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub password: Option<Secret>,
    /// Hex MD5 of `name:realm:password`, in place of the password.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ha1_md5: Option<Secret>,
    /// Hex SHA-256 of the same.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ha1_sha256: Option<Secret>,
    /// A digest name that differs from the number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub auth_name: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(default)]
    pub mobility: Mobility,
    /// Sent as pumUserPin, or checked when the home is here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pin: Option<Secret>,
    /// What this user's SIP phone registers for.
    #[serde(default)]
    pub option: CallOption,
    /// As home: the options that the user subscribes to. Empty means all.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub allowed_options: Vec<CallOption>,
    /// As home: the longest session granted, in seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session_seconds: Option<u32>,
    /// As home: the most outgoing calls granted to a session.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session_calls: Option<u32>,
    /// The identifier that `pisnEnquiry` turns into this number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alternative_id: Option<String>,
    /// As home: the route restriction class that `getRRCInf` returns, 0 to 99.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restriction_class: Option<u8>,
    /// Send NOTIFY to phones that never subscribe.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unsolicited: bool,
    /// Mailboxes granted beside the user's own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mailboxes: Vec<PisnNumber>,
    /// Sent in `mIDMailboxAuth`, or checked when the message centre is here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mailbox_password: Option<Secret>,
    /// May subscribe to every user's `reg` events, as a wallboard does.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub watcher: bool,
}

impl User {
    /// A user with every optional key absent.
    pub fn new(number: PisnNumber) -> Self {
        Self {
            number,
            password: None,
            ha1_md5: None,
            ha1_sha256: None,
            auth_name: None,
            name: None,
            mobility: Mobility::default(),
            pin: None,
            option: CallOption::default(),
            allowed_options: Vec::new(),
            session_seconds: None,
            session_calls: None,
            alternative_id: None,
            restriction_class: None,
            unsolicited: false,
            mailboxes: Vec::new(),
            mailbox_password: None,
            watcher: false,
        }
    }
}
