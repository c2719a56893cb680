//! The usual dialects, and a survey of them with one operation.

use std::io::Write;

use anyhow::{Result, bail, ensure};
use sipinx_codec::q931::CallReferenceLength;
use sipinx_codec::{
    Argument, CodeForm, Dialect, NumberingPlan, PrivateTypeOfNumber, Profile, PublicTypeOfNumber,
};
use sipinx_mappings::PisnNumber;

use super::Probe;
use crate::trace::Record;

/// The likeliest first.
const FORMS: [(CodeForm, Profile); 4] = [
    (CodeForm::Integer, Profile::NetworkingExtensions),
    (CodeForm::ObjectIdentifier, Profile::RemoteOperations),
    (CodeForm::Integer, Profile::RemoteOperations),
    (CodeForm::ObjectIdentifier, Profile::NetworkingExtensions),
];

/// With their values of `numbering`.
pub(super) const NUMBERINGS: [(NumberingPlan, &str); 4] = [
    (NumberingPlan::Unknown, "unknown"),
    (NumberingPlan::Private(PrivateTypeOfNumber::Unknown), "private-unknown"),
    (NumberingPlan::Private(PrivateTypeOfNumber::Local), "private-local"),
    (NumberingPlan::Public(PublicTypeOfNumber::Unknown), "public-unknown"),
];

pub(super) const LENGTHS: [CallReferenceLength; 2] =
    [CallReferenceLength::Two, CallReferenceLength::One];

pub(super) const NO_ANSWER: &str =
    "the peer answers in no dialect: check the link's `transport`, and its far end";

/// `configured`, with this numbering and length, in each form of operations and profile.
pub(super) fn forms(
    configured: &Dialect,
    numbering: NumberingPlan,
    call_reference_length: CallReferenceLength,
) -> [Dialect; 4] {
    FORMS.map(|(codes, profile)| Dialect {
        codes,
        profile,
        numbering,
        call_reference_length,
        ..configured.clone()
    })
}

/// The values of `operations`, `profile` and `numbering`. The last is None if it is not a usual one.
fn values(dialect: &Dialect) -> (&'static str, &'static str, Option<&'static str>) {
    let codes = match dialect.codes {
        CodeForm::Integer => "integer",
        CodeForm::ObjectIdentifier => "oid",
    };
    let profile = match dialect.profile {
        Profile::NetworkingExtensions => "networking-extensions",
        Profile::RemoteOperations => "rose",
    };
    let numbering = NUMBERINGS.iter().find(|(plan, _)| *plan == dialect.numbering);
    (codes, profile, numbering.map(|(_, name)| *name))
}

/// The lines of a `[[link]]` that give this dialect.
pub(super) fn keys(dialect: &Dialect) -> String {
    let (codes, profile, numbering) = values(dialect);
    let numbering = numbering.map(|name| format!("numbering = {name:?}\n")).unwrap_or_default();
    let length = dialect.call_reference_length as u8;
    format!(
        "operations = {codes:?}\nprofile = {profile:?}\n{numbering}call_reference_length = {length}\n"
    )
}

/// Repeats one operation in each dialect, and prints the keys of the first that draws a result.
pub async fn survey(
    probe: &mut Probe<impl FnMut(Record)>,
    configured: &Dialect,
    called: PisnNumber,
    argument: &Argument,
    out: &mut impl Write,
) -> Result<()> {
    writeln!(out, "{:<12}{:<23}{:<17}{:<8}answer", "operations", "profile", "numbering", "length")?;
    let mut hint = "";
    for (numbering, numbering_name) in NUMBERINGS {
        let mut heard = false;
        for length in LENGTHS {
            for dialect in forms(configured, numbering, length) {
                let outcome = probe.ask(&dialect, called.as_str(), argument).await?;
                let ((codes, profile, _), length) = (values(&dialect), length as u8);
                writeln!(out, "{codes:<12}{profile:<23}{numbering_name:<17}{length:<8}{outcome}")?;
                if outcome.is_success() {
                    return Ok(write!(
                        out,
                        "\nThese keys of the [[link]] work:\n\n{}",
                        keys(&dialect)
                    )?);
                }
                // Some exchanges lock a user out after a few wrong PINs.
                ensure!(!outcome.is_about_the_user(), "{outcome}. {}", outcome.advice());
                heard |= outcome.is_heard();
                hint = outcome.mobility_hint(argument.operation());
            }
            if heard {
                break;
            }
        }
        ensure!(heard, NO_ANSWER);
    }
    bail!("no dialect drew a result: check the number, and that the peer has this service.{hint}")
}
