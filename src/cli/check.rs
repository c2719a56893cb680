//! `sipinx check`: reports every mistake in a configuration, and starts nothing.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use sipinx_config::Config;

use super::output::counted;
use crate::{admin, link, sip};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(short, long, value_name = "FILE", default_value = "sipinx.toml")]
    config: PathBuf,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let path = args.config.display();
    let config = Config::load(&args.config)?;
    for warning in &config.warnings {
        writeln!(std::io::stderr(), "{path}: {warning}")?;
    }
    let faults = certificate_faults(&config);
    anyhow::ensure!(faults.is_empty(), "{path} names files that cannot be used:{faults}");
    anyhow::ensure!(!args.strict || config.warnings.is_empty(), "{path} has warnings");
    writeln!(
        std::io::stdout(),
        "{path} is valid: node {}, {}, {}",
        config.node.number,
        counted(config.links.len(), "link"),
        counted(config.users.len(), "user"),
    )?;
    Ok(())
}

/// A line for each certificate or key that a start would refuse.
fn certificate_faults(config: &Config) -> String {
    let phones = sip::Options::from_config(&config.sip).map(drop).context("[sip]");
    let links = config
        .links
        .iter()
        .map(|it| link::check_certificates(it).with_context(|| format!("link {}", it.name)));
    let checks = [phones, admin::check_certificate(config)].into_iter().chain(links);
    checks.filter_map(Result::err).map(|fault| format!("\n  {fault:#}")).collect()
}
