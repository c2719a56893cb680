//! The Message Centre PINX (TS 102 255 6.5.1).

use sipinx_codec::mcm::{self, MessageInfo, MessageType, MsgCentreId, PartyInfo, UpdateInfo};
use sipinx_codec::mid::{self, MailboxIdArg};

use super::super::GATEWAY_NUMBER;
use super::super::habits::Number;
use super::*;

pub const CENTRE: &str = "2900";
/// SS-MWI's answer to an interrogation when nothing waits.
const NOT_ACTIVATED: i32 = 46;

/// The new voice messages, and the new faxes.
pub type Mailbox = [u16; 2];

/// A type's place in a [`Mailbox`].
pub(super) fn class_of(kind: MessageType) -> Option<usize> {
    use MessageType::*;
    match kind {
        Speech | Telephony | Audio3100Hz | AllServices => Some(0),
        TelefaxGroup23 | TelefaxGroup4Class1 => Some(1),
        _ => None,
    }
}

impl Exchange {
    pub fn set_mailbox(&mut self, user: &str, new: Mailbox) {
        let old = self.mailboxes.insert(user.into(), new).unwrap_or_default();
        self.tell_at(self.now, user, [0, 1].map(|class| old[class] != new[class]));
    }

    pub(super) fn tell_what_is_lit(&mut self, user: &str) {
        let mailbox = self.mailboxes.get(user).copied().unwrap_or([1; 2]);
        self.tell_at(self.now, user, mailbox.map(|count| count > 0));
    }

    pub(super) fn tell_at(&mut self, at: Time, user: &str, classes: [bool; 2]) {
        let (_, untold) = self.untold.entry(user.into()).or_insert((at, [false; 2]));
        *untold = [0, 1].map(|class| untold[class] || classes[class]);
    }

    /// One connection at a time for each user, as the state MCM-MC-wait demands.
    pub(super) fn send_indications(&mut self) {
        for (user, (at, classes)) in self.untold.clone() {
            let is_about = |it: &Connection| matches!(&it.purpose, Purpose::Indication { user: of, .. } if *of == user);
            if at > self.now || self.connections.iter().any(is_about) {
                continue;
            }
            self.untold.remove(&user);
            let called = match (self.location_of(&user), self.habits.indicates_to) {
                _ if !self.hdb.contains_key(&user) => &user,
                (Some(address), Number::OfDesk) if is_at_gateway(address) => address,
                (Some(address), Number::OfUser) if is_at_gateway(address) => &user,
                (Some(address), _) if is_at_gateway(address) => GATEWAY_NUMBER,
                _ => continue,
            }
            .to_owned();
            let operations = match self.mailboxes.get(&user) {
                Some(&mailbox) => self.indications(&user, mailbox, classes),
                None => self.lit_lamps(&user, &user),
            };
            if !operations.is_empty() {
                self.connect(Purpose::Indication { user, classes }, CENTRE, &called, operations);
            }
        }
    }

    fn indications(&mut self, user: &str, mailbox: Mailbox, classes: [bool; 2]) -> Vec<Argument> {
        let party = PartyInfo::new(user, self.habits.identity.clone());
        let mut all = Vec::new();
        for class in (0..2).filter(|class| classes[*class]) {
            let (count, centre) = (mailbox[class], self.some_identity());
            let voice = *self.random.choice(&self.habits.voice_types).unwrap();
            let kind = [voice, MessageType::TelefaxGroup23][class];
            if self.habits.sends_updates && self.random.bool() {
                all.extend(self.update(&party, kind, count));
            } else if count == 0 {
                let off = mcm::MailboxArg { centre, ..mcm::MailboxArg::new(user, kind) };
                all.push(Argument::McmNoNewMsg(off));
            } else {
                let count = self.habits.gives_counts.then_some(count);
                let on = mcm::NewMsgArg { centre, count, ..mcm::NewMsgArg::new(user, kind) };
                all.push(Argument::McmNewMsg(on));
            }
        }
        if self.habits.names_the_mailbox && !all.is_empty() {
            let party = mid::PartyInfo::new(user, party.centre);
            all.insert(0, Argument::MidMailboxId(MailboxIdArg::new(party, "sales")));
        }
        all
    }

    /// The update procedure, compressed or else complete and in parts (6.5.1.1.4).
    fn update(&mut self, party: &PartyInfo, kind: MessageType, count: u16) -> Vec<Argument> {
        let headers: Vec<_> =
            (0..count).map(|nth| mcm::AddressHeader::new(format!("30{nth}"))).collect();
        let parts = match count {
            0 => vec![MessageInfo::NoMessages],
            _ if self.random.bool() => {
                vec![MessageInfo::Compressed(mcm::CompressedInfo::new(count))]
            }
            _ => headers.chunks(2).map(|part| MessageInfo::Complete(part.into())).collect(),
        };
        let last = parts.len() - 1;
        let invoke = |(nth, part)| {
            let whole = mcm::UpdateArg::new(party.clone(), kind, UpdateInfo::New(part));
            Argument::McmUpdate(mcm::UpdateArg { more_info_follows: nth < last, ..whole })
        };
        parts.into_iter().enumerate().map(invoke).collect()
    }

    fn some_identity(&mut self) -> Option<MsgCentreId> {
        self.random.choice(&self.habits.identities).unwrap().clone()
    }

    /// 6.5.1.1.5.
    pub(super) fn answer_update_request(&mut self, request: &mcm::MailboxArg) -> Reply {
        let user = &request.served_user.digits;
        let Some(&mailbox) = self.mailboxes.get(user) else {
            return Reply::Error(ErrorCode::UserNotSubscribed);
        };
        let class = class_of(request.message_type);
        let Some(class) = class.filter(|class| *class == 0 || self.habits.takes_faxes) else {
            return Reply::Error(ErrorCode::BasicServiceNotProvided);
        };
        let count = mailbox[class];
        if count == 0 && self.habits.says_not_activated {
            return Reply::Error(NOT_ACTIVATED.into());
        }
        if self.habits.sends_updates {
            let at = self.now + millis(self.habits.answers_within);
            self.tell_at(at, user, [class == 0, class == 1]);
        }
        Reply::Result(Response::McmUpdateReq(mcm::UpdateReqRes(vec![mcm::UpdateReqEntry {
            centre: self.some_identity(),
            count: (self.habits.gives_counts || count == 0).then_some(count),
            ..mcm::UpdateReqEntry::new(request.message_type)
        }])))
    }
}
