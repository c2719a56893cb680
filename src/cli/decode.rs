//! `sipinx decode`: explains a Q.931 message, a Facility element or an APDU.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use sipinx_codec::explain::explain;

use super::octets::{from_hex, read};

#[derive(clap::Args)]
pub struct Args {
    /// Hexadecimal, a file, or - for standard input. Spaces, colons and 0x are ignored
    #[arg(value_name = "HEX", required = true)]
    input: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let explanation = explain(&octets(&args.input.join(" "))?);
    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{}", serde_json::to_string_pretty(&explanation)?)?;
    } else if !explanation.fields.is_empty() {
        write!(out, "{explanation}")?;
    }
    let errors: Vec<_> = explanation.errors.iter().map(ToString::to_string).collect();
    ensure!(errors.is_empty(), "{}", errors.join("; "));
    Ok(())
}

fn octets(input: &str) -> Result<Vec<u8>> {
    if input == "-" {
        read(io::stdin().lock()).context("standard input")
    } else if Path::new(input).exists() {
        File::open(input).map_err(Into::into).and_then(read).with_context(|| input.to_owned())
    } else if input.contains(['/', '.']) {
        bail!("{input}: there is no such file")
    } else {
        from_hex(input)
    }
}
