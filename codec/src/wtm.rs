//! Wireless terminal mobility: location registration (ECMA-302 6.3.1) and the enquiry (ECMA-304).

use rasn::types::Tag;
use rasn::{AsnType, Decode, Decoder, Encode, Encoder};

use crate::ber::Tlv;
pub use crate::enquiry::{CfuActivated, EnquiryArg, Identity};
use crate::extension::extensions;
use crate::{AlternativeId, BasicService, PartyNumber, UserId, pum};

extensions! {
    /// LrExtension.
    Extensions, 1, 2
}

/// LrExtension could be NULL in the earlier edition that ECMA-282 imports (its table D.4). It is the
/// only optional CHOICE of these operations.
pub(crate) fn is_placeholder(field: Tag, _: Tag, value: &Tlv) -> bool {
    field == Tag::EOC && value.tag == Tag::NULL && !value.constructed && value.value().is_empty()
}

/// The argument of `locUpdate` and `locInfoCheck`: a user, and the exchange that they visit.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct LocationArg {
    #[rasn(identifier = "wtmUserId")]
    pub user: UserId,
    #[rasn(default, identifier = "basicService")]
    pub basic_service: BasicService,
    #[rasn(identifier = "visitPINX")]
    pub visit_pinx: PartyNumber,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl LocationArg {
    /// An argument for all basic services.
    pub fn new(user: impl Into<UserId>, visit_pinx: impl Into<PartyNumber>) -> Self {
        let (user, visit_pinx) = (user.into(), visit_pinx.into());
        Self { user, basic_service: BasicService::default(), visit_pinx, extensions: None }
    }
}

/// The argument of `locDelete`, `locDeReg` and `getRRCInf`.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct UserArg {
    #[rasn(identifier = "wtmUserId")]
    pub user: UserId,
    #[rasn(default, identifier = "basicService")]
    pub basic_service: BasicService,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl UserArg {
    /// An argument for all basic services.
    pub fn new(user: impl Into<UserId>) -> Self {
        Self { user: user.into(), basic_service: BasicService::default(), extensions: None }
    }
}

/// The argument of `pisnEnquiry`: whose is this identifier?
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct PisnEnqArg {
    #[rasn(identifier = "alternativeId")]
    pub alternative_id: AlternativeId,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl PisnEnqArg {
    /// An argument with no optional field.
    pub fn new(alternative_id: impl Into<AlternativeId>) -> Self {
        Self { alternative_id: alternative_id.into(), extensions: None }
    }
}

/// The result of `pisnEnquiry`.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct PisnEnqRes {
    #[rasn(identifier = "wtmUserId")]
    pub user: UserId,
    #[rasn(identifier = "resExtension")]
    pub extensions: Option<Extensions>,
}

impl PisnEnqRes {
    /// A result with no optional field.
    pub fn new(user: impl Into<UserId>) -> Self {
        Self { user: user.into(), extensions: None }
    }
}

/// The result of `getRRCInf`: the user's restrictions.
#[derive(Clone, Debug, Default, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct GetRrcInfRes {
    #[rasn(identifier = "alternativeId")]
    pub alternative_id: Option<AlternativeId>,
    /// The route restriction class, from 0 to 99.
    #[rasn(value("0..=99"), identifier = "rrClass")]
    pub rr_class: Option<u8>,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

/// The result of `locInfoCheck`.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct LocInfoCheckRes {
    #[rasn(identifier = "checkResult")]
    pub result: CheckResult,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl LocInfoCheckRes {
    /// A result with no optional field.
    pub fn new(result: CheckResult) -> Self {
        Self { result, extensions: None }
    }
}

/// Whether the two exchanges agree on where the user is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(enumerated)]
pub enum CheckResult {
    #[rasn(identifier = "locInfChk-correct")]
    Correct = 0,
    #[rasn(identifier = "locInfChk-incorrect")]
    Incorrect = 1,
}

/// The result of `wtmiEnquiry`: where to send a call for the user.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum EnquiryRes {
    #[rasn(tag(1), identifier = "currLocation")]
    CurrLocation(CurrLocation),
    #[rasn(tag(2), identifier = "cfuActivated")]
    CfuActivated(CfuActivated),
}

/// The exchange that a WTM user visits.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct CurrLocation {
    #[rasn(identifier = "visitPINX")]
    pub visit_pinx: PartyNumber,
    #[rasn(identifier = "wtmIdentity")]
    pub identity: Identity,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<pum::Extensions>,
}

impl EnquiryRes {
    /// The user with this number visits this exchange.
    pub fn located(user: impl Into<PartyNumber>, visit_pinx: impl Into<PartyNumber>) -> Self {
        Self::CurrLocation(CurrLocation {
            visit_pinx: visit_pinx.into(),
            identity: Identity::Number(user.into()),
            extensions: None,
        })
    }
}
