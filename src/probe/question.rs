//! Builds any operation's argument from a number and a few options.

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use sipinx_codec::mcm::{self, MessageType, MsgCentreId};
use sipinx_codec::pum::{self, ServiceOption, UserPin};
use sipinx_codec::{Argument, BasicService, Operation, mid, wtm};
use sipinx_config::NodeConfig;
use sipinx_mappings::PisnNumber;

/// What to ask the peer.
#[derive(clap::Args)]
pub struct Question {
    /// The operation, by its name in the standard [default: find out what the peer supports]
    #[arg(ignore_case = true, value_parser = one_of(Operation::ALL, Operation::name))]
    operation: Option<Operation>,
    /// The user whom it is about
    pub number: PisnNumber,
    /// The called number [default: the message centre for a request to one, or else NUMBER]
    #[arg(long, value_name = "NUMBER")]
    to: Option<PisnNumber>,
    /// The hosting address of a PUM registration [default: this node's number]
    #[arg(long, value_name = "NUMBER")]
    hosting: Option<PisnNumber>,
    /// The PUM service option
    #[arg(long, default_value = "all-call", value_parser = one_of(OPTIONS, option_name))]
    option: ServiceOption,
    /// The user's PIN, or the mailbox's password
    #[arg(long)]
    pin: Option<String>,
    /// The type of message, by its name in the standard
    #[arg(
        long = "type",
        default_value = "speech",
        ignore_case = true,
        hide_possible_values = true
    )]
    #[arg(value_name = "TYPE", value_parser = one_of(MessageType::ALL, MessageType::name))]
    message_type: MessageType,
    /// How many new messages there are
    #[arg(long)]
    count: Option<u16>,
    /// The message centre [default: message_centre for a request to one, or else this node]
    #[arg(long, value_name = "NUMBER")]
    centre: Option<PisnNumber>,
    /// The mailbox's name, or the alternative identifier of a pisnEnquiry [default: NUMBER]
    #[arg(long)]
    name: Option<String>,
}

const OPTIONS: &[ServiceOption] =
    &[ServiceOption::InCall, ServiceOption::OutCall, ServiceOption::AllCall];

fn option_name(option: ServiceOption) -> &'static str {
    match option {
        ServiceOption::InCall => "in-call",
        ServiceOption::OutCall => "out-call",
        ServiceOption::AllCall => "all-call",
    }
}

fn one_of<T: Copy + Send + Sync + 'static>(
    values: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(values.iter().map(move |value| name(*value))).try_map(move |text| {
        let named = values.iter().find(|value| name(**value).eq_ignore_ascii_case(&text));
        named.copied().ok_or("no such value")
    })
}

impl Question {
    /// The number that the SETUP calls.
    pub fn called(&self, node: &NodeConfig) -> PisnNumber {
        let centre = self.centre.or(node.message_centre).filter(|_| self.is_for_centre());
        self.to.or(centre).unwrap_or(self.number)
    }

    /// Whether the operation goes from a user's exchange to a message centre.
    fn is_for_centre(&self) -> bool {
        use Operation::{McmInterrogate, McmService, McmUpdateReq, MidMailboxAuth};
        matches!(self.operation, Some(McmUpdateReq | McmService | McmInterrogate | MidMailboxAuth))
    }

    /// None if no operation is named.
    pub fn argument(&self, node: &NodeConfig) -> Result<Option<Argument>> {
        self.operation.map(|operation| self.argument_of(operation, node)).transpose()
    }

    fn argument_of(&self, operation: Operation, node: &NodeConfig) -> Result<Argument> {
        let (user, here) = (self.number.as_str(), node.number.as_str());
        let hosting = self.hosting.as_ref().map_or(here, PisnNumber::as_str);
        let (all, option, kind) = (BasicService::AllServices, self.option, self.message_type);
        let pin = self.pin.as_deref().map(|pin| UserPin::PumUser(pin.into()));
        let name = self.name.as_deref().unwrap_or(user);

        let centre_id = |number: PisnNumber| MsgCentreId::PartyNumber(number.as_str().into());
        let usual_centre = if self.is_for_centre() { self.called(node) } else { node.number };
        let centre = centre_id(self.centre.unwrap_or(usual_centre));
        let party = mcm::PartyInfo::new(user, centre.clone());
        let mailbox = mcm::MailboxArg {
            centre: self.centre.map(centre_id),
            ..mcm::MailboxArg::new(user, kind)
        };

        Ok(match operation {
            Operation::LocUpdate => Argument::LocUpdate(wtm::LocationArg::new(user, here)),
            Operation::LocInfoCheck => Argument::LocInfoCheck(wtm::LocationArg::new(user, here)),
            Operation::LocDelete => Argument::LocDelete(wtm::UserArg::new(user)),
            Operation::LocDeReg => Argument::LocDeReg(wtm::UserArg::new(user)),
            Operation::GetRrcInf => Argument::GetRrcInf(wtm::UserArg::new(user)),
            Operation::PisnEnquiry => Argument::PisnEnquiry(wtm::PisnEnqArg::new(name)),
            Operation::WtmiEnquiry => Argument::WtmiEnquiry(wtm::EnquiryArg::new(user)),
            Operation::PumiEnquiry => Argument::PumiEnquiry(pum::EnquiryArg::new(user)),
            Operation::PumRegistr => Argument::PumRegistr(pum::RegistrArg {
                option,
                pin,
                ..pum::RegistrArg::new(user, all, hosting)
            }),
            Operation::PumDelReg => {
                Argument::PumDelReg(pum::DelRegArg::new(user, all, hosting, option))
            }
            Operation::PumDeReg => Argument::PumDeReg(pum::DeRegArg {
                hosting_addr: (option != ServiceOption::InCall).then(|| hosting.into()),
                option,
                pin,
                ..pum::DeRegArg::new(user, all)
            }),
            Operation::PumInterrog => {
                Argument::PumInterrog(pum::InterrogArg { pin, ..pum::InterrogArg::new(user, all) })
            }
            Operation::McmNewMsg => Argument::McmNewMsg(mcm::NewMsgArg {
                centre: mailbox.centre,
                count: self.count,
                ..mcm::NewMsgArg::new(user, kind)
            }),
            Operation::McmNoNewMsg => Argument::McmNoNewMsg(mailbox),
            Operation::McmUpdateReq => Argument::McmUpdateReq(mailbox),
            Operation::McmUpdate => {
                let new = match self.count.context("mCMUpdate needs --count")? {
                    0 => mcm::MessageInfo::NoMessages,
                    count => mcm::MessageInfo::Compressed(mcm::CompressedInfo::new(count)),
                };
                Argument::McmUpdate(mcm::UpdateArg::new(party, kind, mcm::UpdateInfo::New(new)))
            }
            Operation::McmService => {
                let mode_new = Some(mcm::Mode::Compressed);
                let service =
                    mcm::ServiceInfo { message_type: kind, mode_new, mode_retrieved: None };
                Argument::McmService(mcm::ServiceArg::new(
                    party,
                    mcm::Change::Activate(vec![service]),
                ))
            }
            Operation::McmInterrogate => {
                Argument::McmInterrogate(mcm::InterrogateArg::new(party, vec![kind]))
            }
            Operation::McMailboxFull => {
                let full = mcm::MailboxFullPar { message_type: kind, percent: None };
                Argument::McMailboxFull(mcm::MailboxFullArg::new(party, vec![full]))
            }
            Operation::MidMailboxAuth => {
                let password = self.pin.as_deref().context("mIDMailboxAuth needs --pin")?;
                Argument::MidMailboxAuth(mid::MailboxAuthArg {
                    mailbox: self.name.as_deref().map(Into::into),
                    ..mid::MailboxAuthArg::new(mid::PartyInfo::new(user, centre), password)
                })
            }
            Operation::MidMailboxId => Argument::MidMailboxId(mid::MailboxIdArg::new(
                mid::PartyInfo::new(user, centre),
                name,
            )),
        })
    }
}
