//! SS-MID at the Served User PINX (ETSI TS 102 255 7.5.2).

use sipinx_codec::mid::{MailboxAuthArg, MailboxIdArg, PartyInfo};
use sipinx_codec::{Argument, ErrorCode, Operation};

use super::T2;
use crate::mailbox::Pending;
use crate::mailbox::record::is_name;
use crate::mcm::request::{self, Asked};
use crate::mcm::{self, Verdict};
use crate::qsig::{self, ConnectionId, Ended, Invocation};
use crate::{Node, PisnNumber, Secret};

/// What follows for this user on this connection is about the named mailbox.
pub(crate) fn on_mailbox_id(
    node: &mut Node,
    invocation: &Invocation,
    arg: &MailboxIdArg,
) -> Result<(), ErrorCode> {
    node.mailbox.mid.identified.remove(&invocation.connection);
    let served_user = arg.party.served_user.number().ok_or(ErrorCode::InvalidServedUserNr)?;
    let user = mcm::served_user::user_meant(node, invocation, served_user)?;
    let name = Some(arg.mailbox.as_str()).filter(|name| is_name(name));
    let name = name.ok_or(ErrorCode::InvalidMailbox)?;
    node.mailbox.mid.identified.insert(invocation.connection, (user, name.into()));
    if invocation.ours {
        qsig::hold(node, invocation.connection, request::UPDATE_WAIT);
    }
    Ok(())
}

/// The mailbox that the centre has named for this user on this connection.
pub(crate) fn mailbox_on(
    node: &Node,
    connection: ConnectionId,
    user: PisnNumber,
) -> Option<String> {
    let (identified, name) = node.mailbox.mid.identified.get(&connection)?;
    (*identified == user).then(|| name.clone())
}

/// Authenticates the user, and only then makes the request.
pub(crate) fn authenticate(node: &mut Node, asked: Asked, password: &Secret) {
    let party = PartyInfo::new(asked.user.as_str(), asked.centre_id());
    let mailbox = asked.request.mailbox.clone().map(Into::into);
    let argument = MailboxAuthArg { mailbox, ..MailboxAuthArg::new(party, password.expose()) };
    let centre = asked.centre;
    let pending = Pending::Authentication(Box::new(asked));
    qsig::invoke(node, centre, pending.request(Argument::MidMailboxAuth(argument), Some(T2)));
}

/// After an error or a reject, the request shall not be sent (7.8.40).
pub(crate) fn on_outcome(node: &mut Node, asked: Asked, ended: &Ended) {
    match Verdict::of(&ended.outcome) {
        Verdict::Done => request::send(node, asked, ended.connection),
        verdict => request::failed(node, &asked, Operation::MidMailboxAuth, verdict),
    }
}
