//! Which session an operation speaks of. Every operation, in every role, goes by this one rule.
//!
//! An operation names an address, an option and a basic service, and speaks of a session if all
//! three agree (ECMA-282 6.5.5.1, 6.6.2.1). What it leaves out agrees with anything. When it leaves
//! out the address, [`Sender`](super::sender::Sender) says whose session it can mean.

use sipinx_codec::BasicService;

use super::{Kind, Location};
use crate::PisnNumber;

/// What an operation says of the session that it means.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Selector {
    pub address: Option<PisnNumber>,
    /// Without one, any option of PUM.
    pub kind: Option<Kind>,
    pub service: BasicService,
}

impl Selector {
    /// WTM's operations name no option, and most of them no address.
    pub fn wireless(address: Option<PisnNumber>, service: BasicService) -> Self {
        Self { address, kind: Some(Kind::Wireless), service }
    }

    /// Whether a question with this selector is about `session`.
    pub fn asks_for(self, session: Location) -> bool {
        self.address.is_none_or(|address| address == session.address)
            && self.kind.map_or(!session.kind.is_wireless(), |kind| kind == session.kind)
            && session.serves(self.service)
    }

    /// Whether a deletion or a de-registration with this selector ends `session`.
    pub fn ends(self, session: Location) -> bool {
        self.asks_for(session) && session.gives_way_to(self.service)
    }
}

impl From<Location> for Selector {
    fn from(Location { address, kind, service }: Location) -> Self {
        Self { address: Some(address), kind: Some(kind), service }
    }
}
