//! The types that a key or a CSV cell can hold, each read from text.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use ipnet::IpNet;
use sipinx_mappings::{NumberRange, PisnNumber};

use crate::problem::closest;

/// A type that is read from a string, a whole number or a boolean.
pub(crate) trait Value: Sized {
    /// The error is the cause, as the operator will read it.
    fn parse(text: &str) -> Result<Self, String>;
}

/// What a required key holds when it is missing or wrong. Such a configuration never loads.
pub(crate) trait StandIn {
    fn stand_in() -> Self;
}

/// Makes an enum a [`Value`]: `choice!(Side { "user" => User, "network" => Network });`
macro_rules! choice {
    ($type:ty { $word:literal => $first:ident $(, $words:literal => $others:ident)* $(,)? }) => {
        impl $crate::read::Value for $type {
            fn parse(text: &str) -> Result<Self, String> {
                $crate::read::choose(text, [($word, Self::$first) $(, ($words, Self::$others))*])
            }
        }

        impl $crate::read::StandIn for $type {
            fn stand_in() -> Self {
                Self::$first
            }
        }
    };
}
pub(crate) use choice;

/// The value whose word is `text`, in any case.
pub(crate) fn choose<T, const N: usize>(text: &str, choices: [(&str, T); N]) -> Result<T, String> {
    let words = choices.each_ref().map(|(word, _)| *word);
    let found = choices.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
    found.map(|(_, value)| value).ok_or_else(|| {
        let hint = closest(text, words).map(|word| format!("; did you mean `{word}`?"));
        format!("{} is not one of {}{}", quoted(text), words.join(", "), hint.unwrap_or_default())
    })
}

/// Text that is safe to print in a message: short, escaped, and without a URL's password.
pub(crate) fn quoted(text: &str) -> String {
    let shown = text.rsplit('@').next().unwrap_or_default();
    let start: String = shown.chars().take(60).collect();
    let before = if shown.len() < text.len() { "...@" } else { "" };
    let after = if start.len() < shown.len() { "..." } else { "" };
    format!("`{before}{}{after}`", start.escape_debug())
}

impl Value for String {
    /// Secrets are read through this, so it never quotes the text.
    fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() {
            Err("is empty".into())
        } else if text.contains(char::is_control) {
            Err("has a line break, a tab or another control character".into())
        } else {
            Ok(text.into())
        }
    }
}

impl StandIn for String {
    fn stand_in() -> Self {
        Self::new()
    }
}

impl Value for bool {
    fn parse(text: &str) -> Result<Self, String> {
        let yes = [("true", true), ("yes", true), ("1", true)];
        let no = [("false", false), ("no", false), ("0", false)];
        choose(text, yes)
            .or_else(|_| choose(text, no))
            .map_err(|_| format!("{} is neither true nor false", quoted(text)))
    }
}

macro_rules! whole_numbers {
    ($($type:ty),*) => {$(
        impl Value for $type {
            fn parse(text: &str) -> Result<Self, String> {
                text.parse().map_err(|_| match text.parse::<i128>() {
                    Ok(..0) => format!("{} is negative", quoted(text)),
                    Ok(_) => format!("{} is too large", quoted(text)),
                    Err(_) => format!("{} is not a whole number", quoted(text)),
                })
            }
        }
    )*};
}
whole_numbers!(u8, u16, u32, u64, usize);

impl Value for PisnNumber {
    fn parse(text: &str) -> Result<Self, String> {
        text.parse().map_err(|error| format!("{}: {error}", quoted(text)))
    }
}

impl StandIn for PisnNumber {
    #[expect(clippy::expect_used, reason = "twenty digits are a number")]
    fn stand_in() -> Self {
        "00000000000000000000".parse().expect("a constant")
    }
}

impl Value for NumberRange {
    fn parse(text: &str) -> Result<Self, String> {
        let (first, last) = text
            .split_once('-')
            .ok_or_else(|| format!("{} is not a range, such as \"7100-7199\"", quoted(text)))?;
        let (first, last) = (PisnNumber::parse(first.trim())?, PisnNumber::parse(last.trim())?);
        if first.as_str().len() != last.as_str().len() {
            Err(format!("{first} and {last} must have the same number of digits"))
        } else if first > last {
            Err(format!("the range runs backwards; did you mean \"{last}-{first}\"?"))
        } else {
            Ok(Self { first, last })
        }
    }
}

impl StandIn for NumberRange {
    fn stand_in() -> Self {
        Self { first: PisnNumber::stand_in(), last: PisnNumber::stand_in() }
    }
}

/// An address to listen on. Port 0 takes any free port.
impl Value for SocketAddr {
    fn parse(text: &str) -> Result<Self, String> {
        text.parse().map_err(|_| {
            let example = "such as \"0.0.0.0:5060\" or \"[::1]:5060\"";
            format!("{} is not an IP address with a port up to 65535, {example}", quoted(text))
        })
    }
}

impl StandIn for SocketAddr {
    fn stand_in() -> Self {
        (Ipv4Addr::LOCALHOST, 0).into()
    }
}

/// One address, or a network.
impl Value for IpNet {
    fn parse(text: &str) -> Result<Self, String> {
        text.parse().or_else(|_| text.parse::<IpAddr>().map(Self::from)).map_err(|_| {
            format!("{} is not an IP address, or a network such as \"10.0.0.0/24\"", quoted(text))
        })
    }
}

/// Somewhere to connect to: a host name or an IP address, and a port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HostPort {
    /// An IPv6 address has no brackets here.
    pub host: String,
    pub port: u16,
}

impl Value for HostPort {
    fn parse(text: &str) -> Result<Self, String> {
        let literal = text.parse::<SocketAddr>().ok().map(|at| (at.ip().to_string(), at.port()));
        let named = || {
            let (host, port) = text.rsplit_once(':')?;
            let is_name = host.contains(|c: char| c.is_ascii_alphabetic())
                && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
            is_name.then_some((host.to_owned(), port.parse().ok()?))
        };
        match literal.or_else(named) {
            Some((host, port)) if port != 0 => Ok(Self { host, port }),
            _ => Err(format!(
                "{} is not a host with a port from 1 to 65535, such as \"192.0.2.1:4029\"",
                quoted(text)
            )),
        }
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}
