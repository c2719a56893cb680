//! Via (RFC 3261 section 20.42), and what a server notes in it (section 18.2.1, RFC 3581).

use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};

use super::syntax::{Params, cut, push_all, split_at_space, split_once};
use super::uri::{host_and_port, host_ip};

/// One hop of a request's way.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Via<'a> {
    /// The whole value, octet for octet.
    pub text: &'a str,
    pub transport: &'a str,
    pub host: &'a str,
    pub port: Option<u16>,
    pub params: Params<'a>,
}

impl<'a> Via<'a> {
    /// Reads one value of the header.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (hop, params) = cut(text, b';');
        // Left open, either would swallow the parameters that we add.
        if memchr::memchr2(b'"', b'<', hop.as_bytes()).is_some() {
            return None;
        }
        let after_version = split_once(split_once(hop, b'/')?.1, b'/')?.1;
        let (transport, sent_by) = split_at_space(after_version.trim_ascii())?;
        let (host, port) = host_and_port(sent_by.trim_ascii())?;
        Some(Via { text, transport, host, port, params: Params::new(params) })
    }

    /// The parameter that names the transaction.
    pub fn branch(&self) -> Option<&'a str> {
        self.params.get("branch")
    }

    /// The host, if it is an address.
    pub fn ip(&self) -> Option<IpAddr> {
        host_ip(self.host)
    }

    /// Where answers go when the request came over UDP from `source`.
    ///
    /// They never go to another host. They go to the port that Via names only if the sender knows
    /// its own address and did not ask for `rport`: behind NAT, that port leads nowhere.
    pub fn reply_address(&self, source: SocketAddr) -> SocketAddr {
        let mut address = source;
        if self.params.get("rport").is_none() && self.ip() == Some(source.ip()) {
            address.set_port(self.port.unwrap_or(5060));
        }
        address
    }

    /// This value with the true `received` and `rport`, unless it needs neither.
    pub(super) fn stamped(&self, source: SocketAddr) -> Option<String> {
        let mut noted = false;
        let mut text = String::with_capacity(self.text.len() + 40);
        text.push_str(cut(self.text, b';').0);
        for param in self.params.iter() {
            noted |= param.is("rport") || param.is("received");
            if param.is("rport") {
                push_all(&mut text, [";rport=", itoa::Buffer::new().format(source.port())]);
            } else if !param.is("received") {
                push_all(&mut text, [";", param.text]);
            }
        }
        if !noted && self.ip() == Some(source.ip()) {
            return None;
        }
        let _ = write!(text, ";received={}", source.ip());
        Some(text)
    }
}
