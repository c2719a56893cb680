//! Stored messages to the data types of ETSI TS 102 255 6.3.1, and back.

use sipinx_codec::mcm::{
    AddressHeader, AllMsgInfo, CompressedInfo, MailboxArg, MessageInfo, MessageType, Mode,
    MsgCentreId, NewMsgArg, PartyInfo, UpdateArg, UpdateInfo, UpdateReqEntry,
};
use sipinx_codec::{Argument, Dialect, NumberingPlan, PartyNumber, PublicTypeOfNumber, TimeStamp};

use crate::PisnNumber;
use crate::mailbox::record::{Centre, Header, MAX_HEADERS, Messages};

/// An argument of this size leaves any SETUP within the 260 octets of one Q.921 frame.
const MAX_PART: usize = 168;
const INTERNATIONAL: NumberingPlan = NumberingPlan::Public(PublicTypeOfNumber::International);

pub(crate) fn centre_id(centre: &Centre) -> MsgCentreId {
    match centre {
        Centre::Number(number) => MsgCentreId::PartyNumber(number.as_str().into()),
        Centre::Integer(id) => MsgCentreId::Integer(*id),
        Centre::Text(text) if text.len() <= 10 && !text.contains(['*', '#']) => {
            MsgCentreId::NumericString(text.clone())
        }
        Centre::Text(text) => MsgCentreId::PartyNumber(text.as_str().into()),
    }
}

pub(crate) fn centre_of(id: &MsgCentreId) -> Centre {
    match id {
        MsgCentreId::Integer(id) => Centre::Integer(*id),
        MsgCentreId::NumericString(text) => Centre::Text(text.clone()),
        MsgCentreId::PartyNumber(PartyNumber { digits, .. }) => {
            digits.parse().map_or_else(|_| Centre::Text(digits.clone()), Centre::Number)
        }
    }
}

/// The link's dialect chooses the numbering plan.
fn originator(header: &Header) -> Option<PartyNumber> {
    header.from.as_deref().map(|from| from.trim_start_matches('+').into())
}

pub(crate) fn header(
    originator: Option<&PartyNumber>,
    time: Option<TimeStamp>,
    priority: Option<u8>,
) -> Header {
    let from = originator.map(|number| {
        let plus = if number.plan == INTERNATIONAL { "+" } else { "" };
        format!("{plus}{}", number.digits.replace(' ', ""))
    });
    Header { from, time, priority }
}

fn capped(count: u32) -> u16 {
    u16::try_from(count).unwrap_or(u16::MAX)
}

/// What `mCMNewMsg` and the result of `mCMUpdateReq` say of new messages (6.5.1.1.2).
pub(crate) fn entry(
    message_type: MessageType,
    centre: Option<MsgCentreId>,
    new: &Messages,
    mode: Mode,
) -> UpdateReqEntry {
    let (shown, priority) = match (mode, new.latest()) {
        (Mode::Complete, Some(latest)) => (Some(latest), latest.priority),
        _ => (new.foremost(), new.highest_priority()),
    };
    UpdateReqEntry {
        centre,
        count: new.count.map(capped),
        originator: shown.and_then(originator),
        time: shown.and_then(|header| header.time),
        priority,
        ..UpdateReqEntry::new(message_type)
    }
}

/// `mCMNewMsg`, or `mCMNoNewMsg` if there are none.
pub(crate) fn lamp(
    user: PisnNumber,
    message_type: MessageType,
    centre: Option<MsgCentreId>,
    new: &Messages,
    mode: Mode,
) -> Argument {
    if !new.any() {
        let bare = MailboxArg::new(user.as_str(), message_type);
        return Argument::McmNoNewMsg(MailboxArg { centre, ..bare });
    }
    let UpdateReqEntry { centre, count, originator, time, priority, .. } =
        entry(message_type, centre, new, mode);
    let bare = NewMsgArg::new(user.as_str(), message_type);
    Argument::McmNewMsg(NewMsgArg { centre, count, originator, time, priority, ..bare })
}

/// Messages of which there is a count, or none, and a header for some.
pub(crate) fn messages(count: Option<u32>, mut headers: Vec<Header>, urgent_to: u8) -> Messages {
    if count == Some(0) {
        return Messages::default();
    }
    let is_urgent = |header: &&Header| header.priority.is_some_and(|level| level <= urgent_to);
    let urgent = u32::try_from(headers.iter().filter(is_urgent).count()).unwrap_or(u32::MAX);
    headers.retain(|header| *header != Header::default());
    headers.truncate(MAX_HEADERS);
    Messages { count, urgent, headers }
}

pub(crate) fn messages_in(info: &MessageInfo, urgent_to: u8) -> Messages {
    match info {
        MessageInfo::NoMessages => Messages::default(),
        MessageInfo::Compressed(info) => {
            let headers = vec![header(None, info.last_time, info.highest_priority)];
            messages(Some(info.count.into()), headers, urgent_to)
        }
        MessageInfo::Complete(list) => {
            let headers = list.iter().map(|h| header(Some(&h.originator), h.time, h.priority));
            messages(u32::try_from(list.len()).ok(), headers.collect(), urgent_to)
        }
    }
}

/// Complete information has no count but its length, so it is given only when no header is missing.
pub(crate) fn info(messages: &Messages, mode: Mode) -> MessageInfo {
    let address_header = |header: &Header| {
        let Header { time, priority, .. } = *header;
        originator(header).map(|originator| AddressHeader { originator, time, priority })
    };
    if !messages.any() {
        MessageInfo::NoMessages
    } else if mode == Mode::Complete && messages.is_listed() {
        MessageInfo::Complete(messages.headers.iter().filter_map(address_header).collect())
    } else {
        MessageInfo::Compressed(CompressedInfo {
            count: capped(messages.at_least()),
            last_time: messages.latest().and_then(|header| header.time),
            highest_priority: messages.highest_priority(),
        })
    }
}

/// One `mCMUpdate`, or as many as it takes, all but the last with `moreInfoFollows` (6.5.1.1.4).
pub(crate) fn updates(
    party: &PartyInfo,
    message_type: MessageType,
    new: Option<MessageInfo>,
    retrieved: Option<MessageInfo>,
    dialect: &Dialect,
) -> Vec<Argument> {
    let part = |info: UpdateInfo, more_info_follows| {
        let whole = UpdateArg::new(party.clone(), message_type, info);
        Argument::McmUpdate(UpdateArg { more_info_follows, ..whole })
    };
    let fits = |info: UpdateInfo| {
        let argument = part(info, true);
        argument.encoded_len().is_ok_and(|len| len <= MAX_PART) && dialect.fits(&argument)
    };
    if let (Some(new), Some(retrieved)) = (new.clone(), retrieved.clone()) {
        let all = UpdateInfo::All(AllMsgInfo { new, retrieved });
        if fits(all.clone()) {
            return vec![part(all, false)];
        }
    }
    let mut infos = split(new, UpdateInfo::New, fits);
    infos.extend(split(retrieved, UpdateInfo::Retrieved, fits));
    let count = infos.len();
    (1..).zip(infos).map(|(nth, info)| part(info, nth < count)).collect()
}

fn split(
    info: Option<MessageInfo>,
    wrap: fn(MessageInfo) -> UpdateInfo,
    fits: impl Fn(UpdateInfo) -> bool,
) -> Vec<UpdateInfo> {
    let Some(MessageInfo::Complete(headers)) = info else {
        return info.map(wrap).into_iter().collect();
    };
    let mut parts: Vec<Vec<AddressHeader>> = Vec::new();
    for header in headers {
        let longer = |part: &[AddressHeader]| [part, std::slice::from_ref(&header)].concat();
        match parts.last_mut() {
            Some(part) if fits(wrap(MessageInfo::Complete(longer(part)))) => part.push(header),
            _ => parts.push(vec![header]),
        }
    }
    parts.into_iter().map(MessageInfo::Complete).map(wrap).collect()
}
