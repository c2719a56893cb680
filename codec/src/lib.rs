#![doc = include_str!("../README.md")]

mod ber;
pub mod call;
mod coded;
mod dialect;
pub mod enquiry;
mod error;
pub mod explain;
mod extension;
mod facility;
mod mask;
pub mod mcm;
mod message_type;
pub mod mid;
mod name;
mod number;
pub mod pum;
pub mod q931;
mod rose;
pub mod sdp;
pub mod sip;
pub mod summary;
mod time;
pub mod tunnel;
mod user;
pub mod wtm;

pub use dialect::{Dialect, Rewrite};
pub use error::{DecodeError, EncodeError};
pub use extension::{Dummy, Extension};
pub use facility::{Entity, Facility, Interpretation, NetworkFacilityExtension, Profile};
pub use mask::mask;
pub use name::{Name, NameData, NameOperation, NameSet};
pub use number::{
    Address, NumberingPlan, PartyNumber, PresentedAddress, PrivateTypeOfNumber, PublicTypeOfNumber,
    Subaddress, SubaddressOctets, UserSubaddress,
};
pub use rose::{
    Apdu, ApduKind, Argument, CodeForm, ErrorCode, ErrorProblem, GeneralProblem, Invoke, InvokeId,
    InvokeProblem, Operation, Outline, Problem, Reject, Response, ResultProblem, ReturnError,
    ReturnResult, Unreadable,
};
pub use time::TimeStamp;
pub use user::{AlternativeId, BasicService, UserId};
