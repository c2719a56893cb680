//! Mailbox identification (ETSI TS 102 255, clause 7): which of a user's mailboxes is meant, and
//! whether they may open it.

pub(crate) mod message_centre;
pub(crate) mod served_user;

use std::collections::BTreeMap;
use std::time::Duration;

use crate::PisnNumber;
use crate::qsig::ConnectionId;

/// The centre's wait for an answer to `mIDMailboxID`: at least 15 s (7.9.1).
const T1: Duration = Duration::from_secs(20);
/// The served user's wait for an answer to `mIDMailboxAuth`: at least 15 s (7.9.2).
const T2: Duration = Duration::from_secs(20);

#[derive(Default)]
pub(super) struct Identities {
    /// The user and the mailbox that a centre last named on each connection.
    pub identified: BTreeMap<ConnectionId, (PisnNumber, String)>,
    /// Of users who have a mailbox password, and have been tried.
    logins: BTreeMap<PisnNumber, message_centre::Login>,
}
