//! The kinds of message that a message centre holds (ETSI TS 102 255 6.3.1 and annex D).

use rasn::types::Enumerated;
use rasn::{AsnType, Decode, Encode};
use serde::{Deserialize, Serialize};

/// A kind of message. Voicemail is `Speech`.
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
#[rasn(enumerated)]
#[serde(rename_all = "kebab-case")]
pub enum MessageType {
    #[rasn(identifier = "allServices")]
    AllServices = 0,
    #[rasn(identifier = "speech")]
    Speech = 1,
    #[rasn(identifier = "unrestrictedDigitalInformation")]
    UnrestrictedDigitalInformation = 2,
    #[rasn(identifier = "audio3100Hz")]
    Audio3100Hz = 3,
    #[rasn(identifier = "telephony")]
    Telephony = 32,
    #[rasn(identifier = "teletex")]
    Teletex = 33,
    #[rasn(identifier = "telefaxGroup4Class1")]
    TelefaxGroup4Class1 = 34,
    #[rasn(identifier = "videotextSyntaxBased")]
    VideotextSyntaxBased = 35,
    #[rasn(identifier = "videotelephony")]
    Videotelephony = 36,
    #[rasn(identifier = "telefaxGroup2-3")]
    TelefaxGroup23 = 37,
    #[rasn(identifier = "reservedNotUsed1")]
    ReservedNotUsed1 = 38,
    #[rasn(identifier = "reservedNotUsed2")]
    ReservedNotUsed2 = 39,
    #[rasn(identifier = "reservedNotUsed3")]
    ReservedNotUsed3 = 40,
    #[rasn(identifier = "reservedNotUsed4")]
    ReservedNotUsed4 = 41,
    #[rasn(identifier = "reservedNotUsed5")]
    ReservedNotUsed5 = 42,
    #[rasn(identifier = "email")]
    Email = 51,
    #[rasn(identifier = "video")]
    Video = 52,
    #[rasn(identifier = "fileTransfer")]
    FileTransfer = 53,
    #[rasn(identifier = "shortMessageService")]
    ShortMessageService = 54,
    #[rasn(identifier = "speechAndVideo")]
    SpeechAndVideo = 55,
    #[rasn(identifier = "speechAndFax")]
    SpeechAndFax = 56,
    #[rasn(identifier = "speechAndEmail")]
    SpeechAndEmail = 57,
    #[rasn(identifier = "videoAndFax")]
    VideoAndFax = 58,
    #[rasn(identifier = "videoAndEmail")]
    VideoAndEmail = 59,
    #[rasn(identifier = "faxAndEmail")]
    FaxAndEmail = 60,
    #[rasn(identifier = "speechVideoAndFax")]
    SpeechVideoAndFax = 61,
    #[rasn(identifier = "speechVideoAndEmail")]
    SpeechVideoAndEmail = 62,
    #[rasn(identifier = "speechFaxAndEmail")]
    SpeechFaxAndEmail = 63,
    #[rasn(identifier = "videoFaxAndEmail")]
    VideoFaxAndEmail = 64,
    #[rasn(identifier = "speechVideoFaxAndEmail")]
    SpeechVideoFaxAndEmail = 65,
    #[rasn(identifier = "multimediaUnknown")]
    MultimediaUnknown = 66,
    #[rasn(identifier = "serviceUnknown")]
    ServiceUnknown = 67,
    #[rasn(identifier = "futureReserve1")]
    FutureReserve1 = 68,
    #[rasn(identifier = "futureReserve2")]
    FutureReserve2 = 69,
    #[rasn(identifier = "futureReserve3")]
    FutureReserve3 = 70,
    #[rasn(identifier = "futureReserve4")]
    FutureReserve4 = 71,
    #[rasn(identifier = "futureReserve5")]
    FutureReserve5 = 72,
    #[rasn(identifier = "futureReserve6")]
    FutureReserve6 = 73,
    #[rasn(identifier = "futureReserve7")]
    FutureReserve7 = 74,
    #[rasn(identifier = "futureReserve8")]
    FutureReserve8 = 75,
}

impl MessageType {
    /// Every type, in the order of their codes.
    pub const ALL: &'static [Self] = <Self as Enumerated>::VARIANTS;

    /// The standard's name.
    pub fn name(self) -> &'static str {
        self.identifier()
    }
}
