//! Mailbox identification (ETSI TS 102 255 7.3.1).

use std::fmt;

use rasn::{AsnType, Decode, Decoder, Encode, Encoder};

use crate::ber::{carried_as_choice, octet_string};
use crate::mcm::{MessageType, MsgCentreId};
use crate::{Address, Dummy, Name, PartyNumber, PresentedAddress};

/// A user and their message centre.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct PartyInfo {
    #[rasn(identifier = "servedUserNr")]
    pub served_user: PresentedAddress,
    #[rasn(identifier = "messageType")]
    pub message_type: Option<MessageType>,
    #[rasn(identifier = "messageCentreID")]
    pub centre: MsgCentreId,
}

impl PartyInfo {
    /// A user whose number may be shown, for every type of message.
    pub fn new(served_user: impl Into<PartyNumber>, centre: MsgCentreId) -> Self {
        let served_user = PresentedAddress::Allowed(Address::new(served_user));
        Self { served_user, message_type: None, centre }
    }
}

/// The argument of `mIDMailboxAuth`: may this user open this mailbox?
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct MailboxAuthArg {
    #[rasn(identifier = "partyInfo")]
    pub party: PartyInfo,
    #[rasn(identifier = "servedUserName")]
    pub served_user_name: Option<Name>,
    #[rasn(tag(explicit(8)), identifier = "mailBox")]
    pub mailbox: Option<Text>,
    pub password: Password,
    pub extensions: Option<Dummy>,
}

impl MailboxAuthArg {
    /// An argument with no optional field.
    pub fn new(party: PartyInfo, password: impl Into<Text>) -> Self {
        let password = Password(password.into());
        Self { party, served_user_name: None, mailbox: None, password, extensions: None }
    }
}

/// The argument of `mIDMailboxID`: which of the user's mailboxes is meant.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct MailboxIdArg {
    #[rasn(identifier = "partyInfo")]
    pub party: PartyInfo,
    #[rasn(identifier = "servedUserName")]
    pub served_user_name: Option<Name>,
    #[rasn(identifier = "mailBox")]
    pub mailbox: Text,
    pub extensions: Option<Dummy>,
}

impl MailboxIdArg {
    /// An argument with no optional field.
    pub fn new(party: PartyInfo, mailbox: impl Into<Text>) -> Self {
        Self { party, served_user_name: None, mailbox: mailbox.into(), extensions: None }
    }
}

/// The standard's `String`: text in one of two encodings. Compare with [`Text::as_str`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Text {
    Bmp(String),
    Utf8(String),
}

impl Text {
    /// The text, however it travelled.
    pub fn as_str(&self) -> &str {
        let (Self::Bmp(text) | Self::Utf8(text)) = self;
        text
    }

    fn to_wire(&self) -> Result<Wire, &'static str> {
        match self {
            Self::Utf8(text) => Ok(Wire::Utf8(text.clone())),
            Self::Bmp(text) if text.chars().any(|c| c.len_utf16() > 1) => {
                Err("a BMPString holds no character beyond U+FFFF")
            }
            Self::Bmp(text) => {
                Ok(Wire::Bmp(Ucs2(text.encode_utf16().flat_map(u16::to_be_bytes).collect())))
            }
        }
    }

    fn from_wire(wire: Wire) -> Result<Self, &'static str> {
        match wire {
            Wire::Utf8(text) => Ok(Self::Utf8(text)),
            Wire::Bmp(octets) => from_bmp(&octets.0).map(Self::Bmp).ok_or("not a BMPString"),
        }
    }
}

pub(crate) fn from_bmp(octets: &[u8]) -> Option<String> {
    let (pairs, []) = octets.as_chunks() else { return None };
    pairs.iter().map(|pair| char::from_u32(u16::from_be_bytes(*pair).into())).collect()
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        Self::Utf8(text.to_owned())
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        Self::Utf8(text)
    }
}

/// A mailbox's password. `Debug` does not show it.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(pub Text);

impl Password {
    /// The password itself.
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    fn to_wire(&self) -> Result<Wire, &'static str> {
        self.0.to_wire()
    }

    fn from_wire(wire: Wire) -> Result<Self, &'static str> {
        Text::from_wire(wire).map(Self)
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

carried_as_choice!(Text, Wire);
carried_as_choice!(Password, Wire);

#[derive(AsnType, Decode, Encode)]
#[rasn(choice)]
enum Wire {
    #[rasn(tag(universal, 30), identifier = "stringBmp")]
    Bmp(Ucs2),
    #[rasn(identifier = "stringUtf8")]
    Utf8(String),
}

octet_string! {
    struct Ucs2(0..=255);
}
