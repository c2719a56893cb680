//! Private user mobility: registration (ECMA-282 6.3.1) and the enquiry (ECMA-284 6.3.1).

use std::fmt;

use rasn::{AsnType, Decode, Decoder, Encode, Encoder};
use serde::{Deserialize, Serialize};

use crate::ber::octet_string;
pub use crate::enquiry::{CfuActivated, EnquiryArg, Identity};
use crate::extension::extensions;
use crate::{BasicService, PartyNumber, UserId};

/// Which calls a registration is for.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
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
pub enum ServiceOption {
    /// Incoming calls. It is what an absent option means.
    #[default]
    #[rasn(identifier = "inCallRegistration")]
    InCall = 0,
    #[rasn(identifier = "outCallRegistration")]
    OutCall = 1,
    #[rasn(identifier = "allCallRegistration")]
    AllCall = 2,
}

/// The limits of a registration session. What is absent is unlimited.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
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
pub struct SessionParams {
    #[rasn(tag(1), identifier = "durationOfSession")]
    pub seconds: Option<u32>,
    #[rasn(tag(2), identifier = "numberOfOutgCalls")]
    pub outgoing_calls: Option<u32>,
}

octet_string! {
    /// A PIN of 1 to 20 octets. `Debug` does not show it.
    pub struct Pin(1..=20);
}

impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pin(..)")
    }
}

/// A PIN, and whose it is.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum UserPin {
    #[rasn(tag(6), identifier = "pumUserPin")]
    PumUser(Pin),
    #[rasn(tag(7), identifier = "activatingUserPin")]
    ActivatingUser(Pin),
}

extensions! {
    /// PumrExtension, PumiExtension and WtmiExtension.
    Extensions, 4, 5
}

/// The argument of `pumRegistr`: the user is now at this hosting address.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct RegistrArg {
    #[rasn(identifier = "pumUserId")]
    pub user: UserId,
    #[rasn(identifier = "basicService")]
    pub basic_service: BasicService,
    #[rasn(identifier = "hostingAddr")]
    pub hosting_addr: PartyNumber,
    /// Present when a remote exchange registers the user.
    #[rasn(tag(explicit(0)), identifier = "activatingUserAddr")]
    pub activating_user_addr: Option<PartyNumber>,
    #[rasn(default, identifier = "serviceOption")]
    pub option: ServiceOption,
    #[rasn(identifier = "sessionParams")]
    pub session: Option<SessionParams>,
    #[rasn(identifier = "userPin")]
    pub pin: Option<UserPin>,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl RegistrArg {
    /// An in-call registration with no optional field.
    pub fn new(
        user: impl Into<UserId>,
        basic_service: BasicService,
        hosting_addr: impl Into<PartyNumber>,
    ) -> Self {
        Self {
            user: user.into(),
            basic_service,
            hosting_addr: hosting_addr.into(),
            activating_user_addr: None,
            option: ServiceOption::default(),
            session: None,
            pin: None,
            extensions: None,
        }
    }
}

/// The result of `pumRegistr`: what the home granted.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct RegistrRes {
    #[rasn(identifier = "pumNumber")]
    pub number: PartyNumber,
    #[rasn(identifier = "serviceOption")]
    pub option: Option<ServiceOption>,
    #[rasn(identifier = "sessionParams")]
    pub session: Option<SessionParams>,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl RegistrRes {
    /// A result with no optional field.
    pub fn new(number: impl Into<PartyNumber>) -> Self {
        Self { number: number.into(), option: None, session: None, extensions: None }
    }
}

/// The argument of `pumDelReg`: the home tells a visitor exchange to forget a registration.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct DelRegArg {
    #[rasn(identifier = "pumUserId")]
    pub user: UserId,
    #[rasn(identifier = "basicService")]
    pub basic_service: BasicService,
    #[rasn(identifier = "hostingAddr")]
    pub hosting_addr: PartyNumber,
    #[rasn(identifier = "serviceOption")]
    pub option: ServiceOption,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl DelRegArg {
    /// An argument with no optional field.
    pub fn new(
        user: impl Into<UserId>,
        basic_service: BasicService,
        hosting_addr: impl Into<PartyNumber>,
        option: ServiceOption,
    ) -> Self {
        let (user, hosting_addr) = (user.into(), hosting_addr.into());
        Self { user, basic_service, hosting_addr, option, extensions: None }
    }
}

/// The argument of `pumDe-reg`: the user ends a registration.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct DeRegArg {
    #[rasn(identifier = "pumUserId")]
    pub user: UserId,
    #[rasn(identifier = "basicService")]
    pub basic_service: BasicService,
    /// Absent for an in-call registration, and to end the sessions at every address.
    #[rasn(tag(explicit(0)), identifier = "hostingAddr")]
    pub hosting_addr: Option<PartyNumber>,
    #[rasn(tag(explicit(1)), identifier = "activatingUserAddr")]
    pub activating_user_addr: Option<PartyNumber>,
    #[rasn(default, identifier = "serviceOption")]
    pub option: ServiceOption,
    #[rasn(identifier = "userPin")]
    pub pin: Option<UserPin>,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl DeRegArg {
    /// An in-call de-registration with no optional field.
    pub fn new(user: impl Into<UserId>, basic_service: BasicService) -> Self {
        Self {
            user: user.into(),
            basic_service,
            hosting_addr: None,
            activating_user_addr: None,
            option: ServiceOption::default(),
            pin: None,
            extensions: None,
        }
    }
}

/// The argument of `pumInterrog`: where is the user registered?
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct InterrogArg {
    #[rasn(identifier = "pumUserId")]
    pub user: UserId,
    #[rasn(identifier = "basicService")]
    pub basic_service: BasicService,
    /// Absent for every hosting address.
    #[rasn(tag(explicit(0)), identifier = "hostingAddr")]
    pub hosting_addr: Option<PartyNumber>,
    #[rasn(tag(explicit(1)), identifier = "activatingUserAddr")]
    pub activating_user_addr: Option<PartyNumber>,
    #[rasn(tag(explicit(2)), identifier = "serviceOption")]
    pub option: Option<ServiceOption>,
    /// False asks the home to fetch what is left of each session from the visitor exchanges.
    #[rasn(default = "home_info_only", identifier = "homeInfoOnly")]
    pub home_info_only: bool,
    #[rasn(identifier = "userPin")]
    pub pin: Option<UserPin>,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

fn home_info_only() -> bool {
    true
}

impl InterrogArg {
    /// Asks for what the home knows of every registration.
    pub fn new(user: impl Into<UserId>, basic_service: BasicService) -> Self {
        Self {
            user: user.into(),
            basic_service,
            hosting_addr: None,
            activating_user_addr: None,
            option: None,
            home_info_only: home_info_only(),
            pin: None,
            extensions: None,
        }
    }
}

/// The result of `pumInterrog`: from 1 to 8 registrations.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(delegate, tag(universal, 17), size("1..=8"))]
pub struct InterrogRes(pub Vec<InterrogEntry>);

/// One registration in the result of `pumInterrog`.
#[derive(Clone, Debug, Default, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct InterrogEntry {
    #[rasn(tag(0), identifier = "basicService")]
    pub basic_service: Option<BasicService>,
    #[rasn(tag(explicit(1)), identifier = "hostingAddr")]
    pub hosting_addr: Option<PartyNumber>,
    #[rasn(tag(2), identifier = "serviceOption")]
    pub option: Option<ServiceOption>,
    /// What is left of the session.
    #[rasn(identifier = "interrogParams")]
    pub session: Option<SessionParams>,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

/// The result of `pumiEnquiry`: where to send a call for the user.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum EnquiryRes {
    #[rasn(tag(1), identifier = "currLocation")]
    CurrLocation(CurrLocation),
    #[rasn(tag(2), identifier = "cfuActivated")]
    CfuActivated(CfuActivated),
}

/// The address at which a PUM user takes calls.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct CurrLocation {
    #[rasn(identifier = "hostingAddr")]
    pub hosting_addr: PartyNumber,
    #[rasn(identifier = "pumIdentity")]
    pub identity: Identity,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl EnquiryRes {
    /// The user with this number is at this hosting address.
    pub fn located(user: impl Into<PartyNumber>, hosting_addr: impl Into<PartyNumber>) -> Self {
        Self::CurrLocation(CurrLocation {
            hosting_addr: hosting_addr.into(),
            identity: Identity::Number(user.into()),
            extensions: None,
        })
    }
}
