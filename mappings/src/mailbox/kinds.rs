//! The message types of QSIG (ETSI TS 102 255, annex D) and the classes of SIP (RFC 3458).

use sipinx_codec::mcm::MessageType::{self, *};
use sipinx_codec::summary::MessageClass as Class;

/// The type that stands for each class of a voicemail server.
pub(crate) const SERVER_TYPES: [MessageType; 5] =
    [Speech, TelefaxGroup23, ShortMessageService, Email, Video];

/// The class under which a phone is shown a type. A combination or a reserved type has none.
pub(crate) fn class_of(message_type: MessageType) -> Option<Class> {
    match message_type {
        // Many phones read only the voice line, so whatever might be voice goes there.
        Speech | Audio3100Hz | Telephony | AllServices | ServiceUnknown => Some(Class::Voice),
        TelefaxGroup23 | TelefaxGroup4Class1 => Some(Class::Fax),
        ShortMessageService => Some(Class::Pager),
        Email | Teletex | VideotextSyntaxBased => Some(Class::Text),
        Video | Videotelephony | MultimediaUnknown => Some(Class::Multimedia),
        FileTransfer | UnrestrictedDigitalInformation => Some(Class::Multimedia),
        _ => None,
    }
}

pub(crate) fn type_of(class: Class) -> MessageType {
    SERVER_TYPES.into_iter().find(|kind| class_of(*kind) == Some(class)).unwrap_or(Speech)
}

/// The single types in a combination (D.3), or the type itself. A reserved type has none.
pub(crate) fn parts_of(message_type: MessageType) -> Vec<MessageType> {
    const VIDEO: MessageType = Videotelephony;
    const FAX: MessageType = TelefaxGroup4Class1;
    match message_type {
        SpeechAndVideo => vec![Speech, VIDEO],
        SpeechAndFax => vec![Speech, FAX],
        SpeechAndEmail => vec![Speech, Email],
        VideoAndFax => vec![VIDEO, FAX],
        VideoAndEmail => vec![VIDEO, Email],
        FaxAndEmail => vec![FAX, Email],
        SpeechVideoAndFax => vec![Speech, VIDEO, FAX],
        SpeechVideoAndEmail => vec![Speech, VIDEO, Email],
        SpeechFaxAndEmail => vec![Speech, FAX, Email],
        VideoFaxAndEmail => vec![VIDEO, FAX, Email],
        SpeechVideoFaxAndEmail => vec![Speech, VIDEO, FAX, Email],
        single => class_of(single).map(|_| single).into_iter().collect(),
    }
}

/// Whether what is said of `said` is said of `held` too.
pub(crate) fn covers(said: MessageType, held: MessageType) -> bool {
    said == AllServices || parts_of(said).into_iter().any(|part| class_of(part) == class_of(held))
}

/// The types of a voicemail server that a request for `asked` means. None if it has no such type.
pub(crate) fn provided(asked: MessageType) -> Option<Vec<MessageType>> {
    let types: Vec<_> = match asked {
        AllServices => SERVER_TYPES.into(),
        Teletex | VideotextSyntaxBased | FileTransfer | UnrestrictedDigitalInformation => vec![],
        _ => parts_of(asked).into_iter().filter_map(class_of).map(type_of).collect(),
    };
    (!types.is_empty()).then_some(types)
}
