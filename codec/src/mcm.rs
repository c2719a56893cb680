//! Message centre monitoring (ETSI TS 102 255 6.3.1), which includes message waiting indication.

use rasn::types::Tag;
use rasn::{AsnType, Decode, Decoder, Encode, Encoder};
use serde::{Deserialize, Serialize};

use crate::ber::Tlv;
use crate::extension::extensions;
pub use crate::message_type::MessageType;
pub use crate::time::TimeStamp;
use crate::{Dummy, PartyNumber};

/// The `originatingNr` of a message.
const ORIGINATOR: Tag = Tag::new_context(4);

/// Some centres send a time of zeros or a number with no digits where they know none. Their lamp
/// must still light.
pub(crate) fn is_placeholder(field: Tag, of_type: Tag, value: &Tlv) -> bool {
    match (field, of_type) {
        _ if value.tag != field => false,
        (_, Tag::GENERALIZED_TIME) => {
            !value.constructed && value.value().iter().all(|octet| b"0Z+-.".contains(octet))
        }
        (ORIGINATOR, Tag::EOC) => {
            // The digits come last, under the choice of plan and perhaps behind a type of number.
            let inward = std::iter::successors(Some(value.clone()), |outer| {
                outer.constructed.then(|| outer.children().map_while(Result::ok).last()).flatten()
            });
            let digits = inward.skip(1).take(2).last();
            digits.is_some_and(|digits| !digits.constructed && digits.value().is_empty())
        }
        _ => false,
    }
}

/// Which message centre, when a user has several.
#[derive(
    Clone,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    AsnType,
    Decode,
    Encode,
)]
#[rasn(choice)]
#[serde(rename_all = "kebab-case")]
pub enum MsgCentreId {
    #[rasn(tag(0), identifier = "integer")]
    Integer(u16),
    #[rasn(tag(explicit(1)), identifier = "partyNumber")]
    PartyNumber(PartyNumber),
    /// From 1 to 10 digits.
    #[rasn(tag(2), size("1..=10"), identifier = "numericString")]
    NumericString(String),
}

/// How much the centre says of the messages.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    AsnType,
    Decode,
    Encode,
)]
// An INTEGER with named values. It always has an implicit tag, so it is encoded alike.
#[rasn(enumerated)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// A count.
    #[rasn(identifier = "compressed")]
    Compressed = 0,
    /// A header for each message.
    #[rasn(identifier = "complete")]
    Complete = 1,
}

extensions! {
    /// The extensions of `mCMNewMsg`, and of an entry in the result of `mCMUpdateReq`.
    NewMsgExtensions, 6, 7
}

extensions! {
    /// The extensions of `mCMNoNewMsg` and `mCMUpdateReq`.
    MailboxExtensions, 3, 4
}

/// The argument of `mCMNewMsg`: light the lamp.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct NewMsgArg {
    #[rasn(identifier = "servedUserNr")]
    pub served_user: PartyNumber,
    #[rasn(identifier = "specificMessageType")]
    pub message_type: MessageType,
    #[rasn(identifier = "msgCentreId")]
    pub centre: Option<MsgCentreId>,
    #[rasn(tag(3), identifier = "nrOfMessages")]
    pub count: Option<u16>,
    #[rasn(tag(explicit(4)), identifier = "originatingNr")]
    pub originator: Option<PartyNumber>,
    #[rasn(identifier = "timestamp")]
    pub time: Option<TimeStamp>,
    /// From 0, the highest, to 9.
    #[rasn(tag(5), value("0..=9"))]
    pub priority: Option<u8>,
    #[rasn(identifier = "argumentExt")]
    pub extensions: Option<NewMsgExtensions>,
}

impl NewMsgArg {
    /// An argument with no optional field.
    pub fn new(served_user: impl Into<PartyNumber>, message_type: MessageType) -> Self {
        Self {
            served_user: served_user.into(),
            message_type,
            centre: None,
            count: None,
            originator: None,
            time: None,
            priority: None,
            extensions: None,
        }
    }
}

/// The argument of `mCMNoNewMsg` (put the lamp out) and `mCMUpdateReq` (what is waiting?).
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct MailboxArg {
    #[rasn(identifier = "servedUserNr")]
    pub served_user: PartyNumber,
    #[rasn(identifier = "specificMessageType")]
    pub message_type: MessageType,
    #[rasn(identifier = "msgCentreId")]
    pub centre: Option<MsgCentreId>,
    #[rasn(identifier = "argumentExt")]
    pub extensions: Option<MailboxExtensions>,
}

impl MailboxArg {
    /// An argument with no optional field.
    pub fn new(served_user: impl Into<PartyNumber>, message_type: MessageType) -> Self {
        Self { served_user: served_user.into(), message_type, centre: None, extensions: None }
    }
}

/// The result of `mCMUpdateReq`: from 1 to 10 entries.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(delegate, size("1..=10"))]
pub struct UpdateReqRes(pub Vec<UpdateReqEntry>);

/// The new messages of one type.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct UpdateReqEntry {
    #[rasn(identifier = "specificMessageType")]
    pub message_type: MessageType,
    #[rasn(identifier = "msgCentreId")]
    pub centre: Option<MsgCentreId>,
    #[rasn(tag(3), identifier = "nrOfMessages")]
    pub count: Option<u16>,
    #[rasn(tag(explicit(4)), identifier = "originatingNr")]
    pub originator: Option<PartyNumber>,
    #[rasn(identifier = "timestamp")]
    pub time: Option<TimeStamp>,
    /// From 0, the highest, to 9.
    #[rasn(tag(5), value("0..=9"))]
    pub priority: Option<u8>,
    #[rasn(identifier = "argumentExt")]
    pub extensions: Option<NewMsgExtensions>,
}

impl UpdateReqEntry {
    /// An entry with no optional field.
    pub fn new(message_type: MessageType) -> Self {
        Self {
            message_type,
            centre: None,
            count: None,
            originator: None,
            time: None,
            priority: None,
            extensions: None,
        }
    }
}

/// A user and their message centre.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct PartyInfo {
    #[rasn(identifier = "servedUserNr")]
    pub served_user: PartyNumber,
    #[rasn(identifier = "messageCentreID")]
    pub centre: MsgCentreId,
}

impl PartyInfo {
    /// This user's mailbox at this centre.
    pub fn new(served_user: impl Into<PartyNumber>, centre: MsgCentreId) -> Self {
        Self { served_user: served_user.into(), centre }
    }
}

/// The argument of `mCMUpdate`: what the mailbox now holds of one type.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct UpdateArg {
    #[rasn(identifier = "partyInfo")]
    pub party: PartyInfo,
    #[rasn(identifier = "messageType")]
    pub message_type: MessageType,
    #[rasn(identifier = "updateInfo")]
    pub info: UpdateInfo,
    #[rasn(default, identifier = "moreInfoFollows")]
    pub more_info_follows: bool,
    pub extensions: Option<Dummy>,
}

impl UpdateArg {
    /// An update that is complete in one operation.
    pub fn new(party: PartyInfo, message_type: MessageType, info: UpdateInfo) -> Self {
        Self { party, message_type, info, more_info_follows: false, extensions: None }
    }
}

/// The new messages, the retrieved ones, or both.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum UpdateInfo {
    #[rasn(tag(explicit(1)), identifier = "newMsgInfoOnly")]
    New(MessageInfo),
    #[rasn(tag(explicit(2)), identifier = "retrievedMsgInfoOnly")]
    Retrieved(MessageInfo),
    #[rasn(identifier = "allMsgInfo")]
    All(AllMsgInfo),
}

impl UpdateInfo {
    /// What is said of the new messages.
    pub fn new_messages(&self) -> Option<&MessageInfo> {
        match self {
            Self::New(new) | Self::All(AllMsgInfo { new, .. }) => Some(new),
            Self::Retrieved(_) => None,
        }
    }

    /// What is said of the retrieved messages.
    pub fn retrieved_messages(&self) -> Option<&MessageInfo> {
        match self {
            Self::Retrieved(retrieved) | Self::All(AllMsgInfo { retrieved, .. }) => Some(retrieved),
            Self::New(_) => None,
        }
    }
}

/// Both the new and the retrieved messages.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct AllMsgInfo {
    #[rasn(identifier = "newMsgInfo")]
    pub new: MessageInfo,
    #[rasn(identifier = "retrievedMsgInfo")]
    pub retrieved: MessageInfo,
}

/// Some messages, in one of the two modes.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum MessageInfo {
    #[rasn(tag(1), identifier = "completeInfo")]
    Complete(Vec<AddressHeader>),
    #[rasn(tag(2), identifier = "compressedInfo")]
    Compressed(CompressedInfo),
    #[rasn(identifier = "noMsgsOfMsgType")]
    NoMessages,
}

/// One message.
#[derive(
    Clone,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    AsnType,
    Decode,
    Encode,
)]
pub struct AddressHeader {
    #[rasn(identifier = "originatorNr")]
    pub originator: PartyNumber,
    #[rasn(tag(1), identifier = "timeStamp")]
    pub time: Option<TimeStamp>,
    /// From 0, the highest, to 9.
    #[rasn(tag(2), value("0..=9"))]
    pub priority: Option<u8>,
}

impl AddressHeader {
    /// A header with no optional field.
    pub fn new(originator: impl Into<PartyNumber>) -> Self {
        Self { originator: originator.into(), time: None, priority: None }
    }
}

/// How many messages there are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct CompressedInfo {
    #[rasn(identifier = "nrOfMessages")]
    pub count: u16,
    #[rasn(identifier = "lastTimeStamp")]
    pub last_time: Option<TimeStamp>,
    #[rasn(value("0..=9"), identifier = "highestPriority")]
    pub highest_priority: Option<u8>,
}

impl CompressedInfo {
    /// A count with no optional field.
    pub fn new(count: u16) -> Self {
        Self { count, last_time: None, highest_priority: None }
    }
}

/// The argument of `mCMService`: change what is monitored.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct ServiceArg {
    #[rasn(identifier = "partyInfo")]
    pub party: PartyInfo,
    #[rasn(identifier = "mCMChange")]
    pub change: Change,
    pub extensions: Option<Dummy>,
}

impl ServiceArg {
    /// An argument with no optional field.
    pub fn new(party: PartyInfo, change: Change) -> Self {
        Self { party, change, extensions: None }
    }
}

/// MCMChange.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum Change {
    #[rasn(tag(1), identifier = "activateMCM")]
    Activate(Vec<ServiceInfo>),
    #[rasn(tag(2), identifier = "deactivateMCM")]
    Deactivate(Vec<MessageType>),
    #[rasn(identifier = "setToDefaultValues")]
    SetToDefaults,
}

/// How one type of message is monitored.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    AsnType,
    Decode,
    Encode,
)]
pub struct ServiceInfo {
    #[rasn(identifier = "messageType")]
    pub message_type: MessageType,
    #[rasn(tag(1), identifier = "mCMModeNew")]
    pub mode_new: Option<Mode>,
    #[rasn(tag(2), identifier = "mCMModeRetrieved")]
    pub mode_retrieved: Option<Mode>,
}

/// The argument of `mCMInterrogate`: how are these types monitored?
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct InterrogateArg {
    #[rasn(identifier = "partyInfo")]
    pub party: PartyInfo,
    #[rasn(identifier = "interrogateInfo")]
    pub message_types: Vec<MessageType>,
    pub extensions: Option<Dummy>,
}

impl InterrogateArg {
    /// An argument with no optional field.
    pub fn new(party: PartyInfo, message_types: Vec<MessageType>) -> Self {
        Self { party, message_types, extensions: None }
    }
}

/// The result of `mCMInterrogate`.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct InterrogateRes {
    #[rasn(identifier = "interrogateResult")]
    pub services: Vec<ServiceInfo>,
    pub extensions: Option<Dummy>,
}

impl InterrogateRes {
    /// A result with no optional field.
    pub fn new(services: Vec<ServiceInfo>) -> Self {
        Self { services, extensions: None }
    }
}

/// The argument of `mCMailboxFull`, which draws no answer.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct MailboxFullArg {
    #[rasn(identifier = "partyInfo")]
    pub party: PartyInfo,
    #[rasn(identifier = "mailboxFullFor")]
    pub full_for: Vec<MailboxFullPar>,
    pub extensions: Option<Dummy>,
}

impl MailboxFullArg {
    /// An argument with no optional field.
    pub fn new(party: PartyInfo, full_for: Vec<MailboxFullPar>) -> Self {
        Self { party, full_for, extensions: None }
    }
}

/// How full the mailbox is for one type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct MailboxFullPar {
    #[rasn(identifier = "messageType")]
    pub message_type: MessageType,
    #[rasn(value("0..=100"), identifier = "capacityReached")]
    pub percent: Option<u8>,
}
