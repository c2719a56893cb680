//! Whose phones have registered over each connection, so that its end can be reported.

use foldhash::HashMap;
use sipinx_mappings::PisnNumber;
use sipinx_mappings::sip::{Flow, Register, Transport};

use super::Endpoint;

/// More lines than this are no phone's, but those of a border controller.
const MAX_LINES: usize = 64;

#[derive(Default)]
pub(super) struct Connections {
    users: HashMap<Flow, Vec<PisnNumber>>,
    closed: Vec<(PisnNumber, Flow)>,
}

impl Connections {
    pub fn on_register(&mut self, Register { user, path, .. }: &Register) {
        if path.flow.transport != Transport::Udp && path.is_direct() {
            let users = self.users.entry(path.flow).or_insert_with(|| Vec::with_capacity(1));
            if users.len() < MAX_LINES && !users.contains(user) {
                users.push(*user);
            }
        }
    }

    pub fn on_closed(&mut self, flow: Flow) {
        self.closed.extend(self.users.remove(&flow).into_iter().flatten().map(|user| (user, flow)));
    }
}

impl Endpoint {
    /// The connections that have closed since the last call, with each user who registered there.
    pub fn take_closed(&mut self) -> Vec<(PisnNumber, Flow)> {
        std::mem::take(&mut self.connections.closed)
    }
}
