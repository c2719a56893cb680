//! One piece of owed work, as it is stored.

use serde::{Deserialize, Serialize};
use sipinx_codec::Operation;

use super::Place;
use crate::table::is_default;
use crate::{Node, PisnNumber, Time};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Duty {
    /// As visitor, to the home.
    Deregister,
    /// As home, to the previous visitor.
    Delete,
}

/// One operation that we owe about a user. It holds a PIN, so it has no `Debug`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Debt {
    pub duty: Duty,
    #[serde(flatten)]
    pub place: Place,
    pub since: Time,
    /// It undoes a registration that the home never answered.
    #[serde(default, skip_serializing_if = "is_default")]
    pub in_doubt: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pin: Option<Vec<u8>>,
}

impl Debt {
    pub fn deregistration(node: &Node, place: Place, pin: Option<Vec<u8>>) -> Self {
        let place = place.as_home_sees_it(node.settings.number);
        Self { duty: Duty::Deregister, place, since: node.now, in_doubt: false, pin }
    }

    pub fn deletion(node: &Node, place: Place) -> Self {
        Self { duty: Duty::Delete, place, since: node.now, in_doubt: false, pin: None }
    }

    pub fn in_doubt(self) -> Self {
        Self { in_doubt: true, ..self }
    }

    pub fn errand(&self, user: PisnNumber) -> Errand {
        Errand { user, duty: self.duty, place: self.place }
    }
}

/// Names a [`Debt`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Errand {
    pub user: PisnNumber,
    pub duty: Duty,
    pub place: Place,
}

impl Errand {
    pub fn destination(self) -> PisnNumber {
        match self.duty {
            Duty::Deregister => self.user,
            Duty::Delete => self.place.address,
        }
    }

    pub fn operation(self) -> Operation {
        match (self.duty, self.place.kind.is_wireless()) {
            (Duty::Deregister, false) => Operation::PumDeReg,
            (Duty::Deregister, true) => Operation::LocDeReg,
            (Duty::Delete, false) => Operation::PumDelReg,
            (Duty::Delete, true) => Operation::LocDelete,
        }
    }
}
