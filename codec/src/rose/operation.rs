//! The operations of the four services, each with its code, argument and result.

use std::fmt;

use crate::ber::{Reader, Tlv};
use crate::{DecodeError, Dummy, EncodeError, mcm, mid, pum, wtm};

macro_rules! operations {
    ($($variant:ident = $code:literal, $name:literal, $argument:ty $(=> $result:ty)?;)*) => {
        /// An operation that this crate knows.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Operation {
            $(#[doc = concat!("`", $name, "`.")] $variant = $code,)*
        }

        /// An operation with its argument.
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub enum Argument {
            $(#[doc = concat!("`", $name, "`.")] $variant($argument),)*
        }

        /// An operation with its result. `mCMailboxFull` has none.
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub enum Response {
            $($(#[doc = concat!("`", $name, "`.")] $variant($result),)?)*
        }

        impl Operation {
            /// Every operation.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// The operation with this local value.
            pub const fn from_code(code: i32) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)*
                    _ => None,
                }
            }

            /// The standard's name.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl Argument {
            /// The operation that this is the argument of.
            pub const fn operation(&self) -> Operation {
                match self {
                    $(Self::$variant(_) => Operation::$variant,)*
                }
            }

            /// The BER encoding of the argument alone.
            pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
                match self {
                    $(Self::$variant(argument) => Ok(rasn::ber::encode(argument)?),)*
                }
            }

            pub(crate) fn read(of: Operation, reader: &mut Reader) -> Result<Self, DecodeError> {
                match of {
                    $(Operation::$variant => reader.read().map(Self::$variant),)*
                }
            }
        }

        impl Response {
            /// The operation that this is the result of.
            pub const fn operation(&self) -> Operation {
                match self {
                    $($(Self::$variant(result) => {
                        let _: &$result = result;
                        Operation::$variant
                    })?)*
                }
            }

            /// The BER encoding of the result alone.
            pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
                match self {
                    $($(Self::$variant(result) => Ok(rasn::ber::encode::<$result>(result)?),)?)*
                }
            }

            /// Gives `None` if the operation has no result.
            pub(crate) fn read(
                of: Operation,
                reader: &mut Reader,
            ) -> Option<Result<Self, DecodeError>> {
                match of {
                    $($(Operation::$variant => {
                        Some(reader.read::<$result>().map(Self::$variant))
                    })?)*
                    _ => None,
                }
            }
        }
    };
}

operations! {
    LocUpdate = 50, "locUpdate", wtm::LocationArg => Dummy;
    LocDelete = 51, "locDelete", wtm::UserArg => Dummy;
    LocDeReg = 52, "locDeReg", wtm::UserArg => Dummy;
    PisnEnquiry = 53, "pisnEnquiry", wtm::PisnEnqArg => wtm::PisnEnqRes;
    WtmiEnquiry = 54, "wtmiEnquiry", wtm::EnquiryArg => wtm::EnquiryRes;
    GetRrcInf = 97, "getRRCInf", wtm::UserArg => wtm::GetRrcInfRes;
    LocInfoCheck = 98, "locInfoCheck", wtm::LocationArg => wtm::LocInfoCheckRes;

    PumRegistr = 89, "pumRegistr", pum::RegistrArg => pum::RegistrRes;
    PumDelReg = 90, "pumDelReg", pum::DelRegArg => Dummy;
    PumDeReg = 91, "pumDe-reg", pum::DeRegArg => Dummy;
    PumInterrog = 92, "pumInterrog", pum::InterrogArg => pum::InterrogRes;
    PumiEnquiry = 93, "pumiEnquiry", pum::EnquiryArg => pum::EnquiryRes;

    McmNewMsg = 80, "mCMNewMsg", mcm::NewMsgArg => Dummy;
    McmNoNewMsg = 81, "mCMNoNewMsg", mcm::MailboxArg => Dummy;
    McmUpdateReq = 82, "mCMUpdateReq", mcm::MailboxArg => mcm::UpdateReqRes;
    McmUpdate = 115, "mCMUpdate", mcm::UpdateArg => Dummy;
    McmService = 116, "mCMService", mcm::ServiceArg => Dummy;
    McmInterrogate = 117, "mCMInterrogate", mcm::InterrogateArg => mcm::InterrogateRes;
    McMailboxFull = 118, "mCMailboxFull", mcm::MailboxFullArg;

    MidMailboxAuth = 119, "mIDMailboxAuth", mid::MailboxAuthArg => Dummy;
    MidMailboxId = 120, "mIDMailboxID", mid::MailboxIdArg => Dummy;
}

impl Operation {
    /// The local value.
    pub const fn code(self) -> i32 {
        self as i32
    }

    /// Whether an invoke of it draws a result or an error.
    pub const fn is_answered(self) -> bool {
        !matches!(self, Self::McMailboxFull)
    }

    /// A reader of its argument or result, which allows what its service allows.
    pub(crate) fn reader<'a>(self, value: &Tlv<'a>) -> Reader<'a> {
        // A later edition may add to these SEQUENCEs.
        let reader = Reader::new(value).extensible(matches!(self.code(), 115..=120));
        match self.code() {
            50..=53 | 97 | 98 => reader.with_placeholders(wtm::is_placeholder),
            80..=82 | 115..=118 => reader.with_placeholders(mcm::is_placeholder),
            _ => reader,
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Argument {
    /// The most octets that an argument may take and still fit one Facility element, whatever
    /// the dialect and the invoke id. A result may take [`Response::MAX_LEN`].
    // Profile 1, network facility extension 8, interpretation 3, invoke 3, id 4, operation 6.
    pub const MAX_LEN: usize = 255 - 25;

    /// How many octets the argument takes. See [`Dialect::fits`](crate::Dialect::fits) for the
    /// size on a link that rewrites numbers.
    pub fn encoded_len(&self) -> Result<usize, EncodeError> {
        self.encode().map(|octets| octets.len())
    }
}

impl Response {
    /// The most octets that a result may take and still fit one Facility element.
    pub const MAX_LEN: usize = Argument::MAX_LEN;

    /// The empty result of an operation whose result is a [`Dummy`].
    pub fn dummy(operation: Operation) -> Option<Self> {
        let wrap = match operation {
            Operation::LocUpdate => Self::LocUpdate,
            Operation::LocDelete => Self::LocDelete,
            Operation::LocDeReg => Self::LocDeReg,
            Operation::PumDelReg => Self::PumDelReg,
            Operation::PumDeReg => Self::PumDeReg,
            Operation::McmNewMsg => Self::McmNewMsg,
            Operation::McmNoNewMsg => Self::McmNoNewMsg,
            Operation::McmUpdate => Self::McmUpdate,
            Operation::McmService => Self::McmService,
            Operation::MidMailboxAuth => Self::MidMailboxAuth,
            Operation::MidMailboxId => Self::MidMailboxId,
            _ => return None,
        };
        Some(wrap(Dummy::Null))
    }
}
