//! `sipinx reload`: has the running gateway read its configuration again, and says how that went.

use anyhow::{Context, Result};
use axum::http::Method;

use super::Target;
use super::output::print_lines;
use crate::admin::Client;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { target }: Args) -> Result<()> {
    let path = target.config.display();
    let reload = || -> Result<Vec<String>> {
        let stopped = || {
            format!(
                "the gateway of {path} is not running, or the file names another `node.data_dir` \
                 than it was started with, which takes a restart"
            )
        };
        let mut gateway = Client::running(&target.config)?.with_context(stopped)?;
        gateway.call(Method::POST, "/local/reload", &std::path::absolute(&target.config)?)
    };
    let warnings = reload().context("not reloaded")?;
    let warnings = warnings.iter().map(|warning| format!("{path}: {warning}"));
    print_lines(warnings.chain([format!("Reloaded: {path} is in force.")]))
}
