//! Phones that are answered at the port in their Via, although they are behind NAT.
//!
//! RFC 3261 section 18.2.2 sends every answer there unless `rport` is asked for. Through most NATs
//! that leads nowhere, so we answer at the source port. But a Cisco 79xx sends from a new port each
//! time and listens on one, which a one-to-one NAT leaves as it is.

use super::transport::default_port;
use super::{Incoming, Transport};

/// `sip.via_port_users` and `sip.via_port_models`.
#[derive(Debug, Clone, Default)]
pub struct ViaPort {
    pub users: Vec<String>,
    /// Each is a part of a User-Agent, in any case.
    pub models: Vec<String>,
}

impl ViaPort {
    /// Only the port changes, so no answer can be aimed at another host.
    pub(super) fn apply(&self, Incoming { request, flow, .. }: &mut Incoming) {
        if self.users.is_empty() && self.models.is_empty() || flow.transport != Transport::Udp {
            return;
        }
        let agent = request.header("User-Agent").unwrap_or_default().to_ascii_lowercase();
        let user = request.from().uri.user().unwrap_or_default();
        let is_listed = self.users.iter().any(|listed| *listed == user)
            || self.models.iter().any(|model| agent.contains(&model.to_ascii_lowercase()));
        let via = request.top_via();
        if is_listed && via.params.get("rport").is_none() && request.second_via().is_none() {
            flow.remote.set_port(via.port.unwrap_or(default_port(Transport::Udp)));
        }
    }
}
