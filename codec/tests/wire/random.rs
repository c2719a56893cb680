//! Random values of every type. The lists of fields are complete, or this would not compile.

use proptest::prelude::Rng;
use proptest::test_runner::TestRng;
use rasn::types::Enumerated;
use sipinx_codec::q931::{self, CallReference, CallReferenceLength, Element, ElementId, Side};
use sipinx_codec::summary::{Counts, MessageClass, MessageHeaders, Summary};
use sipinx_codec::*;

pub trait Random {
    fn random(rng: &mut TestRng) -> Self;
}

pub fn any<T: Random>(rng: &mut TestRng) -> T {
    T::random(rng)
}

pub fn below(rng: &mut TestRng, limit: usize) -> usize {
    rng.next_u32() as usize % limit
}

fn pick<T: Copy>(rng: &mut TestRng, values: &[T]) -> T {
    values[below(rng, values.len())]
}

fn text(rng: &mut TestRng, alphabet: &str, longest: usize) -> String {
    let alphabet: Vec<char> = alphabet.chars().collect();
    (0..=below(rng, longest)).map(|_| pick(rng, &alphabet)).collect()
}

pub fn octets(rng: &mut TestRng, longest: usize) -> Vec<u8> {
    (0..=below(rng, longest)).map(|_| rng.next_u32() as u8).collect()
}

impl<T: Random> Random for Option<T> {
    fn random(rng: &mut TestRng) -> Self {
        any::<bool>(rng).then(|| any(rng))
    }
}

impl<T: Random> Random for Vec<T> {
    fn random(rng: &mut TestRng) -> Self {
        (0..=below(rng, 3)).map(|_| any(rng)).collect()
    }
}

macro_rules! by_rule {
    ($rng:ident; $($type:ty => $value:expr;)*) => {
        $(impl Random for $type {
            fn random($rng: &mut TestRng) -> Self {
                $value
            }
        })*
    };
}

macro_rules! enumerated {
    ($($type:ty),*) => { by_rule! { rng; $($type => pick(rng, Self::VARIANTS);)* } };
}

macro_rules! structs {
    ($($type:ty: $($field:ident)+;)*) => { by_rule! { rng; $($type => Self { $($field: any(rng)),+ };)* } };
}

macro_rules! choices {
    ($($type:ty: $($variant:ident)* $(| $($unit:ident)+)?;)*) => {
        by_rule! { rng; $($type => {
            let makers: &[fn(&mut TestRng) -> Self] =
                &[$(|rng| Self::$variant(any(rng)),)* $($(|_| Self::$unit,)+)?];
            pick(rng, makers)(rng)
        };)* }
    };
}

by_rule! { rng;
    bool => below(rng, 2) == 0;
    // Within every range that a small integer has.
    u8 => below(rng, 10) as u8;
    u16 => (any::<u32>(rng) >> below(rng, 17)) as u16;
    u32 => rng.next_u32() >> below(rng, 32);
    String => text(rng, "0123456789", 10);
    InvokeId => Self(rng.next_u32() as i32 >> below(rng, 32));
    PartyNumber => Self { plan: any(rng), digits: text(rng, "0123456789*# ", 20) };
    AlternativeId => Self(octets(rng, 20));
    SubaddressOctets => Self(octets(rng, 20));
    NameData => Self(octets(rng, 50));
    pum::Pin => Self(octets(rng, 20));
    enquiry::EmbeddedElements => Self(octets(rng, 20));
    mid::Text => pick(rng, &[Self::Bmp, Self::Utf8])(text(rng, "az09 é€日", 12));
    Extension => Self::new(&[2, 999, any(rng)], pick(rng, &[&[][..], &[5, 0], &[0x30, 3, 2, 1, 9]])).unwrap();
    TimeStamp => Self {
        time: chrono::DateTime::from_timestamp(rng.next_u32().into(), 0).unwrap().naive_utc(),
        utc_offset: pick(rng, &[None, Some(0), Some(60), Some(-330), Some(-30)]),
    };
    pum::InterrogRes => Self(any(rng));
    mcm::UpdateReqRes => Self(any(rng));
    mid::Password => Self(any(rng));
    ErrorCode => Self::from_code(below(rng, 1100) as i32);
    GeneralProblem => Self::from_code(any(rng));
    InvokeProblem => Self::from_code(any(rng));
    ResultProblem => Self::from_code(any(rng));
    ErrorProblem => Self::from_code(any(rng));
    ReturnError => Self { id: any(rng), error: any(rng), parameter: any::<bool>(rng).then(|| vec![5, 0]) };
    Facility => Self { profile: any(rng), extension: any(rng), interpretation: any(rng), ..Self::new(any::<Vec<_>>(rng)) };
    q931::MessageType => Self::from_code(rng.next_u32() as u8);
    CallReference => {
        let length = pick(rng, &[CallReferenceLength::One, CallReferenceLength::Two]);
        let ordinary = Self { value: any::<u16>(rng) & length.max_value(), sender: any(rng), length };
        pick(rng, &[ordinary, ordinary, Self::DUMMY])
    };
    Element => {
        let id = ElementId::new(pick(rng, &[0, 0, 4, 5, 6, 7]), rng.next_u32() as u8);
        let contents = if id.is_single_octet() { Vec::new() } else { octets(rng, 255) };
        Self::new(id, contents).unwrap_or_else(|_| Self::sending_complete())
    };
    MessageHeaders => Self::default().with("Subject", text(rng, "az:<>é", 30));
    Summary => Self {
        waiting: any(rng),
        account: any::<Option<String>>(rng).map(|user| format!("sip:{user}@example.test")),
        classes: (0..below(rng, 4)).map(|_| (any(rng), any(rng))).collect(),
        messages: any::<Option<_>>(rng).unwrap_or_default(),
    };
}

enumerated! {
    BasicService, PublicTypeOfNumber, PrivateTypeOfNumber, Entity, Interpretation,
    pum::ServiceOption, wtm::CheckResult, mcm::MessageType, mcm::Mode, enquiry::SubscriptionOption
}

choices! {
    CodeForm: | Integer ObjectIdentifier;
    Profile: | NetworkingExtensions RemoteOperations;
    Side: | Originator Destination;
    MessageClass: | Voice Fax Pager Multimedia Text None;
    NumberingPlan: Public Private | Unknown Data Telex NationalStandard;
    UserId: Number Alternative;
    Subaddress: UserSpecified Nsap;
    PresentedAddress: Allowed RestrictedAddress | Restricted NotAvailable;
    Name: Allowed AllowedExtended Restricted RestrictedExtended | NotAvailable RestrictedNull;
    Dummy: Single Multiple | Null;
    enquiry::Identity: Number Alternative Both;
    pum::Extensions: Single Multiple;
    pum::UserPin: PumUser ActivatingUser;
    pum::EnquiryRes: CurrLocation CfuActivated;
    wtm::Extensions: Single Multiple;
    wtm::EnquiryRes: CurrLocation CfuActivated;
    mcm::NewMsgExtensions: Single Multiple;
    mcm::MailboxExtensions: Single Multiple;
    mcm::MsgCentreId: Integer PartyNumber NumericString;
    mcm::UpdateInfo: New Retrieved All;
    mcm::MessageInfo: Complete Compressed | NoMessages;
    mcm::Change: Activate Deactivate | SetToDefaults;
    Problem: General Invoke ReturnResult ReturnError;
    Apdu: Invoke Invoke Invoke ReturnResult ReturnResult ReturnError Reject;
    Argument: LocUpdate LocDelete LocDeReg PisnEnquiry WtmiEnquiry GetRrcInf LocInfoCheck PumRegistr
        PumDelReg PumDeReg PumInterrog PumiEnquiry McmNewMsg McmNoNewMsg McmUpdateReq McmUpdate
        McmService McmInterrogate McMailboxFull MidMailboxAuth MidMailboxId;
    Response: LocUpdate LocDelete LocDeReg PisnEnquiry WtmiEnquiry GetRrcInf LocInfoCheck PumRegistr
        PumDelReg PumDeReg PumInterrog PumiEnquiry McmNewMsg McmNoNewMsg McmUpdateReq McmUpdate
        McmService McmInterrogate MidMailboxAuth MidMailboxId;
}

structs! {
    q931::Message: call_reference message_type elements;
    NetworkFacilityExtension: source source_address destination destination_address;
    Invoke: id linked_id argument;
    ReturnResult: id response;
    Reject: id problem;
    Counts: new old new_urgent old_urgent;
    Address: number subaddress;
    UserSubaddress: information odd_count;
    NameSet: data character_set;
    enquiry::EnquiryArg: number elements extensions;
    enquiry::BothIdentities: number alternative_id;
    enquiry::CfuActivated: diverted_to notification name extensions;
    pum::SessionParams: seconds outgoing_calls;
    pum::RegistrArg: user basic_service hosting_addr activating_user_addr option session pin extensions;
    pum::RegistrRes: number option session extensions;
    pum::DelRegArg: user basic_service hosting_addr option extensions;
    pum::DeRegArg: user basic_service hosting_addr activating_user_addr option pin extensions;
    pum::InterrogArg: user basic_service hosting_addr activating_user_addr option home_info_only
        pin extensions;
    pum::InterrogEntry: basic_service hosting_addr option session extensions;
    pum::CurrLocation: hosting_addr identity extensions;
    wtm::LocationArg: user basic_service visit_pinx extensions;
    wtm::UserArg: user basic_service extensions;
    wtm::PisnEnqArg: alternative_id extensions;
    wtm::PisnEnqRes: user extensions;
    wtm::GetRrcInfRes: alternative_id rr_class extensions;
    wtm::LocInfoCheckRes: result extensions;
    wtm::CurrLocation: visit_pinx identity extensions;
    mcm::NewMsgArg: served_user message_type centre count originator time priority extensions;
    mcm::MailboxArg: served_user message_type centre extensions;
    mcm::UpdateReqEntry: message_type centre count originator time priority extensions;
    mcm::PartyInfo: served_user centre;
    mcm::UpdateArg: party message_type info more_info_follows extensions;
    mcm::AllMsgInfo: new retrieved;
    mcm::AddressHeader: originator time priority;
    mcm::CompressedInfo: count last_time highest_priority;
    mcm::ServiceArg: party change extensions;
    mcm::ServiceInfo: message_type mode_new mode_retrieved;
    mcm::InterrogateArg: party message_types extensions;
    mcm::InterrogateRes: services extensions;
    mcm::MailboxFullArg: party full_for extensions;
    mcm::MailboxFullPar: message_type percent;
    mid::PartyInfo: served_user message_type centre;
    mid::MailboxAuthArg: party served_user_name mailbox password extensions;
    mid::MailboxIdArg: party served_user_name mailbox extensions;
}
