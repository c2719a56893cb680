//! Finds the party numbers inside an APDU: whom it is about, and all that a dialect rewrites.

use std::borrow::Cow;

use super::{Apdu, Argument, Response};
use crate::enquiry::Identity;
use crate::mcm::{self, MessageInfo, MsgCentreId, UpdateInfo};
use crate::{PartyNumber, PresentedAddress, UserId, mid, pum, wtm};

impl Argument {
    /// The user whom the operation is about: their digits, or their alternative identifier.
    pub fn subject(&self) -> Option<Cow<'_, str>> {
        fn user(user: &UserId) -> Option<Cow<'_, str>> {
            user.number().map_or_else(|| Some(user.to_string().into()), digits)
        }
        fn digits(number: &PartyNumber) -> Option<Cow<'_, str>> {
            Some(number.digits.as_str().into())
        }
        match self {
            Self::LocUpdate(a) | Self::LocInfoCheck(a) => user(&a.user),
            Self::LocDelete(a) | Self::LocDeReg(a) | Self::GetRrcInf(a) => user(&a.user),
            Self::PisnEnquiry(a) => Some(a.alternative_id.to_string().into()),
            Self::WtmiEnquiry(a) | Self::PumiEnquiry(a) => digits(&a.number),
            Self::PumRegistr(a) => user(&a.user),
            Self::PumDelReg(a) => user(&a.user),
            Self::PumDeReg(a) => user(&a.user),
            Self::PumInterrog(a) => user(&a.user),
            Self::McmNewMsg(a) => digits(&a.served_user),
            Self::McmNoNewMsg(a) | Self::McmUpdateReq(a) => digits(&a.served_user),
            Self::McmUpdate(mcm::UpdateArg { party, .. })
            | Self::McmService(mcm::ServiceArg { party, .. })
            | Self::McmInterrogate(mcm::InterrogateArg { party, .. })
            | Self::McMailboxFull(mcm::MailboxFullArg { party, .. }) => digits(&party.served_user),
            Self::MidMailboxAuth(mid::MailboxAuthArg { party, .. })
            | Self::MidMailboxId(mid::MailboxIdArg { party, .. }) => {
                party.served_user.number().and_then(digits)
            }
        }
    }
}

impl Apdu {
    /// Calls `visit` on every [`PartyNumber`] in the argument or the result.
    pub fn for_each_number(&mut self, mut visit: impl FnMut(&mut PartyNumber)) {
        match self {
            Self::Invoke(invoke) => invoke.argument.numbers(&mut visit),
            Self::ReturnResult(result) => result.response.numbers(&mut visit),
            Self::ReturnError(_) | Self::Reject(_) => {}
        }
    }
}

type Visit<'a> = &'a mut dyn FnMut(&mut PartyNumber);

trait Numbers {
    fn numbers(&mut self, visit: Visit);
}

impl Numbers for PartyNumber {
    fn numbers(&mut self, visit: Visit) {
        visit(self);
    }
}

impl<T: Numbers> Numbers for Option<T> {
    fn numbers(&mut self, visit: Visit) {
        self.iter_mut().for_each(|value| value.numbers(visit));
    }
}

impl<T: Numbers> Numbers for Vec<T> {
    fn numbers(&mut self, visit: Visit) {
        self.iter_mut().for_each(|value| value.numbers(visit));
    }
}

/// For each struct, the fields that hold numbers.
macro_rules! in_fields {
    ($($type:ty: $($field:tt),+;)*) => {
        $(impl Numbers for $type {
            fn numbers(&mut self, visit: Visit) {
                $(self.$field.numbers(visit);)+
            }
        })*
    };
}

/// For each enum, the variants that hold numbers.
macro_rules! in_variants {
    ($($type:ty: $($variant:ident),+;)*) => {
        $(impl Numbers for $type {
            fn numbers(&mut self, visit: Visit) {
                $(if let Self::$variant(value) = self {
                    return value.numbers(visit);
                })+
            }
        })*
    };
}

in_fields! {
    crate::Address: number;
    crate::enquiry::BothIdentities: number;
    crate::enquiry::CfuActivated: diverted_to;
    crate::enquiry::EnquiryArg: number;
    pum::RegistrArg: user, hosting_addr, activating_user_addr;
    pum::RegistrRes: number;
    pum::DelRegArg: user, hosting_addr;
    pum::DeRegArg: user, hosting_addr, activating_user_addr;
    pum::InterrogArg: user, hosting_addr, activating_user_addr;
    pum::InterrogRes: 0;
    pum::InterrogEntry: hosting_addr;
    pum::CurrLocation: hosting_addr, identity;
    wtm::LocationArg: user, visit_pinx;
    wtm::UserArg: user;
    wtm::PisnEnqRes: user;
    wtm::CurrLocation: visit_pinx, identity;
    mcm::NewMsgArg: served_user, centre, originator;
    mcm::MailboxArg: served_user, centre;
    mcm::UpdateReqRes: 0;
    mcm::UpdateReqEntry: centre, originator;
    mcm::PartyInfo: served_user, centre;
    mcm::UpdateArg: party, info;
    mcm::AllMsgInfo: new, retrieved;
    mcm::AddressHeader: originator;
    mcm::ServiceArg: party;
    mcm::InterrogateArg: party;
    mcm::MailboxFullArg: party;
    mid::PartyInfo: served_user, centre;
    mid::MailboxAuthArg: party;
    mid::MailboxIdArg: party;
}

in_variants! {
    UserId: Number;
    Identity: Number, Both;
    PresentedAddress: Allowed, RestrictedAddress;
    MsgCentreId: PartyNumber;
    MessageInfo: Complete;
    UpdateInfo: New, Retrieved, All;
    pum::EnquiryRes: CurrLocation, CfuActivated;
    wtm::EnquiryRes: CurrLocation, CfuActivated;
    Argument: LocUpdate, LocDelete, LocDeReg, WtmiEnquiry, GetRrcInf, LocInfoCheck, PumRegistr,
        PumDelReg, PumDeReg, PumInterrog, PumiEnquiry, McmNewMsg, McmNoNewMsg, McmUpdateReq,
        McmUpdate, McmService, McmInterrogate, McMailboxFull, MidMailboxAuth, MidMailboxId;
    Response: PisnEnquiry, WtmiEnquiry, PumRegistr, PumInterrog, PumiEnquiry, McmUpdateReq;
}
