//! A pending operation, as it is stored.

use serde::{Deserialize, Serialize};
use sipinx_codec::Operation;

use super::{Context, Location};
use crate::table::is_default;
use crate::{PisnNumber, Time};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum PendingKind {
    /// As visitor, to the home.
    Deregister,
    /// As home, to the previous visitor.
    Delete,
    /// As visitor, to a home that the configuration has left without a visit that we have.
    Register,
    /// As visitor, to a home that may have lost a visit to a de-registration that crossed it.
    Check,
    /// As visitor, to a home whose deletion may have been meant for another session.
    CheckDeletion,
}

/// One operation that we owe about a user. It holds a PIN, so it has no `Debug`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Pending {
    #[serde(rename = "duty")]
    pub kind: PendingKind,
    #[serde(flatten)]
    pub location: Location,
    pub since: Time,
    /// A de-registration undoes a registration that the home never answered. A registration is of
    /// a visit that the home may have deleted at its former address. A deletion is not to be
    /// believed if the home cannot say what it meant.
    #[serde(default, skip_serializing_if = "is_default")]
    pub in_doubt: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pin: Option<Vec<u8>>,
}

impl Pending {
    pub fn new(cx: &Context, kind: PendingKind, location: Location) -> Self {
        Self { kind, location, since: cx.now, in_doubt: false, pin: None }
    }

    /// Of the visit at `location`.
    pub fn registration(cx: &Context, location: Location) -> Self {
        Self::new(cx, PendingKind::Register, location)
    }

    /// Of the session that the home has at `location`.
    pub fn deregistration(cx: &Context, location: Location, pin: Option<Vec<u8>>) -> Self {
        Self { pin, ..Self::new(cx, PendingKind::Deregister, location) }
    }

    pub fn deletion(cx: &Context, location: Location) -> Self {
        Self::new(cx, PendingKind::Delete, location)
    }

    pub fn in_doubt(self) -> Self {
        Self { in_doubt: true, ..self }
    }

    pub fn key(&self, user: PisnNumber) -> PendingKey {
        PendingKey { user, kind: self.kind, location: self.location }
    }
}

/// Names a [`Pending`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PendingKey {
    pub user: PisnNumber,
    pub kind: PendingKind,
    pub location: Location,
}

impl PendingKey {
    pub fn destination(self) -> PisnNumber {
        match self.kind {
            PendingKind::Delete => self.location.address,
            _ => self.user,
        }
    }

    pub fn operation(self) -> Operation {
        match (self.kind, self.location.kind.is_wireless()) {
            (PendingKind::Deregister, false) => Operation::PumDeReg,
            (PendingKind::Deregister, true) => Operation::LocDeReg,
            (PendingKind::Register, false) => Operation::PumRegistr,
            (PendingKind::Register, true) => Operation::LocUpdate,
            (PendingKind::Delete, false) => Operation::PumDelReg,
            (PendingKind::Delete, true) => Operation::LocDelete,
            (PendingKind::Check | PendingKind::CheckDeletion, false) => Operation::PumInterrog,
            (PendingKind::Check | PendingKind::CheckDeletion, true) => Operation::LocInfoCheck,
        }
    }
}
