//! `sipinx probe`: finds out what a PBX supports, or sends it one operation and explains the answer.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use sipinx_config::{Config, LinkConfig};
use sipinx_mappings::PisnNumber;

use crate::admin::Client;
use crate::probe::{Probe, Question, discover, survey};
use crate::trace::{Format, Record, Writer};

#[derive(clap::Args)]
#[command(allow_missing_positional = true)]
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
        if !args.survey && argument.is_some() {
            // A closed pipe must not leave the connection uncleared.
            writer.message(&record).and_then(|lines| io::stdout().write_all(&lines)).ok();
        }
    };
    let node = config.node.clone();
    let patience = Duration::from_secs(args.timeout);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut probe = Probe::open(config, link.name, patience, show).await?;
        let out = &mut io::stdout();
        let verdict = match &argument {
            None => {
                discover(&mut probe, &link.dialect, &node, called, args.question.number, out).await
            }
            Some(argument) if args.survey => {
                survey(&mut probe, &link.dialect, called, argument, out).await
            }
            Some(argument) => {
                probe.ask(&link.dialect, called.as_str(), argument).await.and_then(|outcome| {
                    let verdict =
                        format!("{}: {outcome}. {}", argument.operation(), outcome.advice());
                    let hint = outcome.mobility_hint(argument.operation());
                    ensure!(outcome.is_success(), "{verdict}{hint}");
                    Ok(writeln!(out, "{verdict}")?)
                })
            }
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
