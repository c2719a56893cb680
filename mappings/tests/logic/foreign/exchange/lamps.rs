//! The Served User PINX (TS 102 255 6.5.2): the lamps that other exchanges light here.

use sipinx_codec::mcm::{MessageInfo, MessageType, MsgCentreId, NewMsgArg};

use super::centre::class_of;
use super::*;

/// By user and desk, the count of each centre and type. A home user's number stands for their desk.
pub(super) type Lamps =
    BTreeMap<(String, String), BTreeMap<(Option<MsgCentreId>, MessageType), u16>>;

impl Exchange {
    /// The voice messages and faxes that a user is shown at one of its desks.
    pub fn shows(&self, user: &str, desk: &str) -> Mailbox {
        let desk = if self.hdb.contains_key(user) { user } else { desk };
        let mut shown = [0; 2];
        for ((_, kind), count) in self.lamps.get(&(user.into(), desk.into())).into_iter().flatten()
        {
            shown[class_of(*kind).unwrap()] += count;
        }
        shown
    }

    pub(super) fn take_indication(&mut self, invoked: &Invoked) -> Reply {
        let (user, centre, kind, count) = match invoked.argument.clone() {
            Argument::McmNewMsg(it) => {
                (it.served_user, it.centre, it.message_type, it.count.unwrap_or(1))
            }
            Argument::McmNoNewMsg(it) => (it.served_user, it.centre, it.message_type, 0),
            Argument::McmUpdate(it) => {
                let count = match it.info.new_messages() {
                    Some(MessageInfo::Compressed(info)) => info.count,
                    Some(MessageInfo::NoMessages) => 0,
                    _ => return done(&invoked.argument),
                };
                (it.party.served_user, Some(it.party.centre), it.message_type, count)
            }
            _ => return Reply::UNKNOWN,
        };
        let (user, is_ours) = (user.digits.clone(), self.hdb.contains_key(&user.digits));
        let place = (user.clone(), if is_ours { user.clone() } else { invoked.called.clone() });
        if is_ours && self.mailboxes.contains_key(&user) {
            // Its own lamp, handed back.
            return done(&invoked.argument);
        }
        if !is_ours && !self.vdb.contains(&place) && !self.awaits(&place.0, &place.1) {
            return Reply::Error(ErrorCode::InvalidServedUserNr);
        }
        let lamps = self.lamps.entry(place).or_default();
        lamps.retain(|(of, held), _| (of, class_of(*held)) != (&centre, class_of(kind)));
        if count > 0 {
            lamps.insert((centre, kind), count);
        }
        done(&invoked.argument)
    }

    /// The stored mwiActivate invokes of ECMA-282 6.11.24.
    pub(super) fn lit_lamps(&self, user: &str, desk: &str) -> Vec<Argument> {
        let lamps = self.lamps.get(&(user.into(), desk.into())).cloned().unwrap_or_default();
        let indication = |((centre, kind), count)| {
            Argument::McmNewMsg(NewMsgArg {
                centre,
                count: Some(count),
                ..NewMsgArg::new(user, kind)
            })
        };
        lamps.into_iter().map(indication).collect()
    }
}
