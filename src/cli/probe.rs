//! `sipinx probe`: sends one operation down a link, and explains the answer.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use sipinx_codec::q931::CallReferenceLength;
use sipinx_codec::{
    Argument, CodeForm, Dialect, NumberingPlan, PrivateTypeOfNumber, Profile, PublicTypeOfNumber,
};
use sipinx_config::{Config, LinkConfig};
use sipinx_mappings::PisnNumber;

use crate::admin::Client;
use crate::probe::{Outcome, Probe, Question};
use crate::trace::{Format, Record, Writer};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    question: Question,
    /// The link [default: the one that routes the called number, or the only one]
    #[arg(long, value_name = "NAME")]
    link: Option<String>,
    /// Try the usual dialects in turn, and print the keys of the first that draws a result
    #[arg(long)]
    survey: bool,
    /// How long to wait for the link, and for each answer
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    timeout: u64,
    /// Show the PIN in the ladder
    #[arg(long)]
    show_secrets: bool,
    #[command(flatten)]
    target: super::Target,
}

pub fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.target.config)?;
    let called = args.question.called(&config.node);
    let argument = args.question.argument(&config.node)?;
    let link = choose_link(&config, args.link.as_deref(), called)?.clone();
    // A second connection could make the peer drop the gateway's, and its answers go astray.
    ensure!(
        Client::running(&args.target.config)?.is_none(),
        "the gateway is running and holds link {}: stop it first, or watch it with `sipinx trace`",
        link.name
    );

    let mut writer = Writer::new(Format::Detail, args.show_secrets)?;
    let show = |record: Record| {
        if !args.survey {
            // A closed pipe must not leave the connection uncleared.
            writer.message(&record).and_then(|lines| io::stdout().write_all(&lines)).ok();
        }
    };
    let patience = Duration::from_secs(args.timeout);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut probe = Probe::open(config, link.name, patience, show).await?;
        let verdict = if args.survey {
            survey(&mut probe, &link.dialect, called, &argument).await
        } else {
            probe.ask(&link.dialect, called.as_str(), &argument).await.and_then(|outcome| {
                let verdict = format!("{}: {outcome}. {}", argument.operation(), outcome.advice());
                ensure!(outcome.is_success(), verdict);
                Ok(writeln!(io::stdout(), "{verdict}")?)
            })
        };
        probe.close().await;
        verdict
    })
}

fn choose_link<'a>(
    config: &'a Config,
    name: Option<&str>,
    called: PisnNumber,
) -> Result<&'a LinkConfig> {
    let links = &config.links;
    let names = || links.iter().map(|link| link.name.as_str()).collect::<Vec<_>>().join(", ");
    let longest_route = |link: &LinkConfig| {
        link.routes.iter().filter(|it| called.starts_with(it)).map(|it| it.as_str().len()).max()
    };
    match (name, &links[..]) {
        (_, []) => bail!("{} has no [[link]]", config.path.display()),
        (Some(name), _) => (links.iter().find(|link| link.name.as_str() == name))
            .with_context(|| format!("there is no link {name:?}, only {}", names())),
        (None, [only]) => Ok(only),
        // Reversed, because the first of equals is the preferred link.
        (None, _) => (links.iter().rev().max_by_key(|link| longest_route(link)))
            .filter(|link| longest_route(link).is_some())
            .with_context(|| {
                format!("no link routes {called}: choose among {} with --link", names())
            }),
    }
}

/// The values of `operations` and `profile`, the likeliest first.
const FORMS: [(CodeForm, &str, Profile, &str); 4] = [
    (CodeForm::Integer, "integer", Profile::NetworkingExtensions, "networking-extensions"),
    (CodeForm::ObjectIdentifier, "oid", Profile::RemoteOperations, "rose"),
    (CodeForm::Integer, "integer", Profile::RemoteOperations, "rose"),
    (CodeForm::ObjectIdentifier, "oid", Profile::NetworkingExtensions, "networking-extensions"),
];

/// The values of `numbering`.
const NUMBERINGS: [(NumberingPlan, &str); 4] = [
    (NumberingPlan::Unknown, "unknown"),
    (NumberingPlan::Private(PrivateTypeOfNumber::Unknown), "private-unknown"),
    (NumberingPlan::Private(PrivateTypeOfNumber::Local), "private-local"),
    (NumberingPlan::Public(PublicTypeOfNumber::Unknown), "public-unknown"),
];

async fn survey(
    probe: &mut Probe<impl FnMut(Record)>,
    configured: &Dialect,
    called: PisnNumber,
    argument: &Argument,
) -> Result<()> {
    let mut out = io::stdout();
    writeln!(out, "{:<12}{:<23}{:<17}{:<8}answer", "operations", "profile", "numbering", "length")?;
    for (numbering, numbering_name) in NUMBERINGS {
        let mut heard = false;
        for call_reference_length in [CallReferenceLength::Two, CallReferenceLength::One] {
            for (codes, codes_name, profile, profile_name) in FORMS {
                let dialect = Dialect {
                    codes,
                    profile,
                    numbering,
                    call_reference_length,
                    ..configured.clone()
                };
                let outcome = probe.ask(&dialect, called.as_str(), argument).await?;
                let length = call_reference_length as u8;
                writeln!(
                    out,
                    "{codes_name:<12}{profile_name:<23}{numbering_name:<17}{length:<8}{outcome}"
                )?;
                if outcome.is_success() {
                    writeln!(out, "\nThese keys of the [[link]] work:\n")?;
                    writeln!(out, "operations = {codes_name:?}\nprofile = {profile_name:?}")?;
                    writeln!(
                        out,
                        "numbering = {numbering_name:?}\ncall_reference_length = {length}"
                    )?;
                    return Ok(());
                }
                // Some exchanges lock a user out after a few wrong PINs.
                ensure!(!outcome.is_about_the_user(), "{outcome}. {}", outcome.advice());
                heard |= !matches!(outcome, Outcome::Silence | Outcome::LinkLost);
            }
            if heard {
                break;
            }
        }
        ensure!(
            heard,
            "the peer answers in no dialect: check the link's `transport`, and its far end"
        );
    }
    bail!("no dialect drew a result: check the number, and that the peer has this service")
}
