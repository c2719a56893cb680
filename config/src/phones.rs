//! `[phones]`: who may speak for a phone, and what the registrar and notifier grant to it.

use std::time::Duration;

use ipnet::IpNet;
use sipinx_mappings::sip::SipSettings;
use sipinx_mappings::{PisnNumber, Settings};

use crate::Config;
use crate::read::{Check, Section, Value, quoted};

/// `[phones]`. Times are in seconds.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct PhonesConfig {
    /// Other names for `sip.domain`.
    pub aliases: Vec<String>,
    /// How public numbers become PISN numbers.
    pub e164: Vec<E164Rule>,
    /// Proxies that have authenticated whoever they speak for.
    pub trusted_proxies: Vec<IpNet>,
    /// Who may ask where a user is without a password, beside `sip.trunk`.
    pub trunks: Vec<IpNet>,
    pub max_expires: u32,
    pub default_expires: u32,
    /// In percent.
    pub expiry_spread: u8,
    pub max_bindings: usize,
    pub max_subscriptions: usize,
    /// Between NOTIFYs to a phone whose state keeps changing.
    pub notify_interval: Duration,
    /// None when hot-desking by feature code is off.
    pub login_code: Option<String>,
    pub logout_code: Option<String>,
}

/// One rule of `e164`, written `+4930555` or `+4930555=2`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct E164Rule {
    /// The digits after the `+` that are taken off.
    pub prefix: PisnNumber,
    /// The digits put in their place.
    pub replacement: Option<PisnNumber>,
}

impl Value for E164Rule {
    fn parse(text: &str) -> Result<Self, String> {
        let rule = || {
            let rule = text.strip_prefix('+')?;
            Some(match rule.split_once('=') {
                Some((prefix, digits)) => {
                    Self { prefix: prefix.parse().ok()?, replacement: Some(digits.parse().ok()?) }
                }
                None => Self { prefix: rule.parse().ok()?, replacement: None },
            })
        };
        rule().ok_or_else(|| format!("{} is not like \"+4930555\" or \"+4930555=2\"", quoted(text)))
    }
}

impl PhonesConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let usual = SipSettings::default();
        let hot_desking = section.optional("hot_desking").unwrap_or(true);
        let login_code = feature_code(section, "login_code").or(usual.login_code);
        let logout_code = feature_code(section, "logout_code").or(usual.logout_code);
        if login_code == logout_code {
            let key = if section.has("logout_code") { "logout_code" } else { "login_code" };
            section.refuse(key, "the codes for logging in and out must differ");
        }
        let phones = Self {
            aliases: section.list("aliases"),
            e164: section.list("e164"),
            trusted_proxies: section.list("trusted_proxies"),
            trunks: section.list("trunks"),
            max_expires: section.within("max_expires", 1..=u32::MAX).unwrap_or(usual.max_expires),
            default_expires: section
                .within("default_expires", 1..=u32::MAX)
                .unwrap_or(usual.default_expires),
            expiry_spread: section.within("expiry_spread", 0..=50).unwrap_or(usual.expiry_spread),
            max_bindings: section.within("max_bindings", 1..=32).unwrap_or(usual.max_bindings),
            max_subscriptions: section
                .within("max_subscriptions", 1..=1000)
                .unwrap_or(usual.max_subscriptions),
            // RFC 3842, section 3.11.
            notify_interval: Duration::from_secs(
                section.within("notify_interval", 0..=60).unwrap_or(1),
            ),
            login_code: login_code.filter(|_| hot_desking),
            logout_code: logout_code.filter(|_| hot_desking),
        };
        if phones.trusted_proxies.iter().any(|net| net.prefix_len() == 0) {
            section.warn("trusted_proxies", "anyone at all may act as any user, with no password");
        }
        phones
    }

    pub(crate) fn check(&self, config: &Config, check: &mut Check) {
        let (least, most) = (config.sip.min_expires, self.max_expires);
        // The default gives way to a larger minimum.
        if most < least && most != SipSettings::default().max_expires {
            check.refuse("max_expires", format!("is less than sip.min_expires, which is {least}"));
        }
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        let sip = &mut settings.sip;
        sip.max_expires = self.max_expires;
        sip.default_expires = self.default_expires;
        sip.expiry_spread = self.expiry_spread;
        sip.max_bindings = self.max_bindings;
        sip.max_subscriptions = self.max_subscriptions;
        sip.login_code.clone_from(&self.login_code);
        sip.logout_code.clone_from(&self.logout_code);
    }
}

/// The first character keeps a code apart from every number, and tells a trace to mask the PIN.
fn feature_code(section: &mut Section, key: &'static str) -> Option<String> {
    let code: String = section.optional(key)?;
    let digits = code.trim_start_matches(['*', '#']);
    if digits == code || digits.parse::<PisnNumber>().is_err() {
        section.refuse(key, format!("{} is not * or # followed by digits", quoted(&code)));
    }
    Some(code)
}
