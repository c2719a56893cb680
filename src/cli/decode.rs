//! `sipinx decode`: explains a Q.931 message, a Facility element or an APDU.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use sipinx_codec::explain::explain;

use super::octets::{from_hex, from_paste, read};

#[derive(clap::Args)]
pub struct Args {
    /// Hexadecimal, Cisco's or Asterisk's debug output, a file, or - for standard input. Spaces, colons and 0x are ignored
    #[arg(value_name = "HEX", required = true)]
    input: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let found = octets(&args.input.join(" "))?;
    let (mut out, mut errors) = (io::stdout().lock(), Vec::new());
    for (number, octets) in (1..).zip(&found) {
        let explanation = explain(octets);
        if args.json {
            writeln!(out, "{}", serde_json::to_string_pretty(&explanation)?)?;
        } else if !explanation.fields.is_empty() {
            write!(out, "{}{explanation}", if number > 1 { "\n" } else { "" })?;
        }
        let place = if found.len() > 1 { format!("message {number}, ") } else { String::new() };
        errors.extend(explanation.errors.iter().map(|error| format!("{place}{error}")));
    }
    ensure!(errors.is_empty(), "{}", errors.join("; "));
    Ok(())
}

fn octets(input: &str) -> Result<Vec<Vec<u8>>> {
    if input == "-" {
        read(io::stdin().lock()).context("standard input")
    } else if Path::new(input).exists() {
        File::open(input).map_err(Into::into).and_then(read).with_context(|| input.to_owned())
    } else if let Some(found) = from_paste(input)? {
        Ok(found)
    } else if input.contains(['/', '.']) {
        bail!("{input}: there is no such file")
    } else {
        Ok(vec![from_hex(input)?])
    }
}
