//! Finds out what a PBX supports, and changes nothing for any of its users.
//!
//! Only the registration itself shows whether a PBX takes registrations, since the enquiries are
//! optional. So the operations that change something name this node as the user. A PBX that knows
//! the operation answers that there is no such user, and one that does not rejects it.

use std::io::Write;

use anyhow::{Result, bail, ensure};
use sipinx_codec::mcm::{self, MessageType, MsgCentreId};
use sipinx_codec::pum::{self, ServiceOption};
use sipinx_codec::{Argument, BasicService, Dialect, wtm};
use sipinx_config::NodeConfig;
use sipinx_mappings::PisnNumber;

use super::dialects::{LENGTHS, NO_ANSWER, NUMBERINGS, forms, keys};
use super::{Outcome, Probe};
use crate::trace::Record;

/// A service, and how to ask about it.
struct Service {
    name: &'static str,
    called: PisnNumber,
    test: Argument,
    /// Undoes the test, if the PBX has accepted it.
    undo: Option<Argument>,
    /// An operation of the service that only asks about the real user.
    enquiry: Option<Argument>,
}

/// Message waiting, message centre monitoring, PUM and WTM.
fn services(node: &NodeConfig, called: PisnNumber, user: PisnNumber) -> [Service; 4] {
    let (here, user, all) = (node.number.as_str(), user.as_str(), BasicService::AllServices);
    let (speech, option) = (MessageType::Speech, ServiceOption::AllCall);
    let centre = node.message_centre.unwrap_or(called);
    let party = mcm::PartyInfo::new(user, MsgCentreId::PartyNumber(centre.as_str().into()));
    let interrogation = Argument::McmInterrogate(mcm::InterrogateArg::new(party, vec![speech]));
    [
        Service {
            name: "message waiting",
            called,
            test: Argument::McmNoNewMsg(mcm::MailboxArg::new(here, speech)),
            undo: None,
            enquiry: Some(Argument::McmUpdateReq(mcm::MailboxArg::new(user, speech))),
        },
        Service {
            name: "message centre (MCM)",
            called: centre,
            test: interrogation,
            undo: None,
            enquiry: None,
        },
        Service {
            name: "user mobility (PUM)",
            called,
            test: Argument::PumRegistr(pum::RegistrArg {
                option,
                ..pum::RegistrArg::new(here, all, here)
            }),
            undo: Some(Argument::PumDeReg(pum::DeRegArg {
                hosting_addr: Some(here.into()),
                option,
                ..pum::DeRegArg::new(here, all)
            })),
            enquiry: Some(Argument::PumInterrog(pum::InterrogArg::new(user, all))),
        },
        Service {
            name: "wireless mobility (WTM)",
            called,
            test: Argument::LocUpdate(wtm::LocationArg::new(here, here)),
            undo: Some(Argument::LocDeReg(wtm::UserArg::new(here))),
            enquiry: Some(Argument::WtmiEnquiry(wtm::EnquiryArg::new(user))),
        },
    ]
}

/// Prints what the peer behind `called` supports, and the keys for its link. `user` is one of its
/// extensions.
pub async fn discover(
    probe: &mut Probe<impl FnMut(Record)>,
    configured: &Dialect,
    node: &NodeConfig,
    called: PisnNumber,
    user: PisnNumber,
    out: &mut impl Write,
) -> Result<()> {
    let services = services(node, called, user);
    let (mut dialect, outcomes) = find_dialect(probe, configured, &services).await?;
    let width = outcomes.iter().map(|it| it.to_string().len()).max().unwrap_or_default().max(28);
    writeln!(out, "{:<25}{:<16}{:<width$}  supported", "service", "asked with", "answer")?;
    for (Service { name, test, .. }, outcome) in services.iter().zip(&outcomes) {
        let verdict = if outcome.is_understood() { "yes" } else { "no" };
        writeln!(
            out,
            "{name:<25}{:<16}{:<width$}  {verdict}",
            test.operation().name(),
            outcome.to_string()
        )?;
    }
    let supports = |index: usize| outcomes.get(index).is_some_and(Outcome::is_understood);
    let [mwi, mcm, pum, wtm] = std::array::from_fn(supports);
    let known = services.iter().zip([mwi, mcm, pum, wtm]).filter(|(_, is_known)| *is_known);
    let enquiries: Vec<_> = known.filter_map(|(service, _)| service.enquiry.as_ref()).collect();
    let knows_user = find_numbering(probe, &mut dialect, called, &enquiries).await?;

    write!(out, "\nUse these keys in the [[link]]:\n\n{}", keys(&dialect))?;
    for (applies, line) in [
        (probe.is_cisco, "tunnel = \"cisco\""),
        (!pum && !wtm, "mobility = \"none\""),
        (mwi && !mcm, "plain_mwi = true"),
        (wtm && !pum, "# Give each of this PBX's users mobility = \"wtm\"."),
        (
            !knows_user,
            "# The PBX does not know that extension. Check it, and `strip_out` and `add_out`.",
        ),
    ] {
        if applies {
            writeln!(out, "{line}")?;
        }
    }
    ensure!(mwi || mcm || pum || wtm, "the peer supports none of these services, in any dialect");
    Ok(())
}

/// The first dialect in which the peer understands any service, and its answer about each. If there
/// is none, the first in which it answered and could route the connection.
async fn find_dialect(
    probe: &mut Probe<impl FnMut(Record)>,
    configured: &Dialect,
    services: &[Service],
) -> Result<(Dialect, Vec<Outcome>)> {
    let usual = NUMBERINGS.map(|(numbering, _)| numbering);
    let others = usual.into_iter().filter(|numbering| *numbering != configured.numbering);
    let mut lengths = LENGTHS;
    lengths.sort_by_key(|length| *length != configured.call_reference_length);
    let (mut fallback, mut unrouted) = (None, None);
    for numbering in std::iter::once(configured.numbering).chain(others) {
        let mut heard = false;
        for length in lengths {
            let mut dialects = forms(configured, numbering, length);
            dialects
                .sort_by_key(|it| (it.codes, it.profile) != (configured.codes, configured.profile));
            for dialect in dialects {
                let is_patient = dialect == *configured;
                let mut outcomes = test_each(probe, &dialect, services, is_patient).await?;
                if outcomes.iter().any(Outcome::is_understood) {
                    return Ok((dialect, outcomes));
                }
                let is_heard = outcomes.iter().any(Outcome::is_heard);
                heard |= is_heard;
                if outcomes.first().is_some_and(Outcome::is_about_a_number) {
                    unrouted = Some(outcomes.swap_remove(0));
                } else if is_heard {
                    fallback.get_or_insert((dialect, outcomes));
                }
            }
            if heard {
                break;
            }
        }
        ensure!(heard, NO_ANSWER);
        // Another numbering can help only if the connection did not arrive.
        if let Some(found) = fallback.take() {
            return Ok(found);
        }
    }
    bail!(unrouted.map_or(NO_ANSWER.into(), |outcome| format!("{outcome}. {}", outcome.advice())))
}

/// Unless `is_patient`, it stops if the first test draws no answer: each silence costs a timeout.
async fn test_each(
    probe: &mut Probe<impl FnMut(Record)>,
    dialect: &Dialect,
    services: &[Service],
    is_patient: bool,
) -> Result<Vec<Outcome>> {
    let mut outcomes = Vec::new();
    for Service { called, test, undo, .. } in services {
        let outcome = probe.ask(dialect, called.as_str(), test).await?;
        if let Some(undo) = undo.as_ref().filter(|_| outcome.is_success()) {
            probe.ask(dialect, called.as_str(), undo).await?;
        }
        outcomes.push(outcome);
        if !is_patient && !outcomes.iter().any(Outcome::is_heard) {
            break;
        }
    }
    Ok(outcomes)
}

/// Changes the numbering, if the peer knows the user only in another. False if it does in none.
async fn find_numbering(
    probe: &mut Probe<impl FnMut(Record)>,
    dialect: &mut Dialect,
    called: PisnNumber,
    enquiries: &[&Argument],
) -> Result<bool> {
    let first = dialect.numbering;
    let others = NUMBERINGS.into_iter().map(|(plan, _)| plan).filter(|plan| *plan != first);
    for numbering in std::iter::once(first).chain(others) {
        let (candidate, mut is_unknown) = (Dialect { numbering, ..dialect.clone() }, false);
        for enquiry in enquiries {
            let outcome = probe.ask(&candidate, called.as_str(), enquiry).await?;
            if outcome.is_about_a_number() {
                is_unknown = true;
            } else if outcome.is_understood() {
                *dialect = candidate;
                return Ok(true);
            }
        }
        // A peer that answers no enquiry gives no reason to doubt the numbering.
        if !is_unknown && numbering == first {
            return Ok(true);
        }
    }
    Ok(false)
}
