//! SS-MID at the Served User PINX (ETSI TS 102 255 7.5.2).

use sipinx_codec::mid::{MailboxAuthArg, MailboxIdArg, PartyInfo};
use sipinx_codec::{Argument, ErrorCode, Operation};

use super::T2;
use crate::mailbox::mcm::request::{self, Asked};
use crate::mailbox::mcm::{self, Verdict};
use crate::mailbox::record::is_name;
use crate::mailbox::{Context, Procedure, State};
use crate::qsig::{Carrier, ConnectionId, Ended, Invocation};
use crate::{PisnNumber, Secret};

/// What follows for this user on this connection is about the named mailbox.
pub(crate) fn on_mailbox_id(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &MailboxIdArg,
) -> Result<(), ErrorCode> {
    state.mid.identified.remove(&invocation.connection);
    let served_user = arg.party.served_user.number().ok_or(ErrorCode::InvalidServedUserNr)?;
    let user = mcm::served_user::user_meant(cx, invocation, served_user)?;
    let name = Some(arg.mailbox.as_str()).filter(|name| is_name(name));
    let name = name.ok_or(ErrorCode::InvalidMailbox)?;
    state.mid.identified.insert(invocation.connection, (user, name.into()));
    if invocation.ours {
        state.sap.hold(invocation.connection, request::UPDATE_WAIT);
    }
    Ok(())
}

/// The mailbox that the centre has named for this user on this connection.
pub(crate) fn mailbox_on(
    state: &State,
    connection: ConnectionId,
    user: PisnNumber,
) -> Option<String> {
    let (identified, name) = state.mid.identified.get(&connection)?;
    (*identified == user).then(|| name.clone())
}

/// Authenticates the user, and only then makes the request.
pub(crate) fn authenticate(state: &mut State, cx: &Context, asked: Asked, password: &Secret) {
    let party = PartyInfo::new(asked.user.as_str(), asked.centre_id());
    let mailbox = asked.request.mailbox.clone().map(Into::into);
    let argument = MailboxAuthArg { mailbox, ..MailboxAuthArg::new(party, password.expose()) };
    let on = Carrier::New { from: cx.settings.number, to: asked.centre };
    let procedure = Procedure::Authentication(Box::new(asked));
    state.sap.invoke(on, Argument::MidMailboxAuth(argument), Some(T2), procedure);
}

/// After an error or a reject, the request shall not be sent (7.8.40).
pub(crate) fn on_outcome(state: &mut State, cx: &Context, asked: Asked, ended: &Ended) {
    match Verdict::of(&ended.outcome) {
        Verdict::Done => request::send(state, cx, asked, ended.connection),
        verdict => request::failed(state, cx, &asked, Operation::MidMailboxAuth, verdict),
    }
}
