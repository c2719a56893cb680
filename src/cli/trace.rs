//! `sipinx trace`: follows a running gateway's signalling.

use std::fs::OpenOptions;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use sipinx_mappings::PisnNumber;

use crate::admin::Client;

#[derive(clap::Args)]
pub struct Args {
    /// Only the messages about this number
    #[arg(long)]
    number: Option<PisnNumber>,
    /// Only the QSIG on this link
    #[arg(long, value_name = "NAME")]
    link: Option<String>,
    /// Print the messages that are still in memory, and stop
    #[arg(long)]
    recent: bool,
    /// Print each message in full, under its line
    #[arg(short, long, group = "format")]
    verbose: bool,
    /// Print a JSON object for each message
    #[arg(long, group = "format")]
    json: bool,
    /// Write a pcapng for Wireshark to FILE, or with -, to standard output
    #[arg(short = 'w', long, value_name = "FILE", group = "format", alias = "pcapng")]
    pcap: Option<PathBuf>,
    /// Leave PINs, passwords and digests as they are
    #[arg(long)]
    show_secrets: bool,
    #[command(flatten)]
    target: super::Target,
}

pub fn run(args: Args) -> Result<()> {
    let mut client = Client::running(&args.target.config)?
        .with_context(|| format!("no gateway is running with {}", args.target.config.display()))?;
    let mut out: Box<dyn Write> = match args.pcap.as_deref() {
        Some(path) if path != Path::new("-") => Box::new(CaptureFile { path, file: None }),
        pcap => {
            let is_binary_on_terminal = pcap.is_some() && io::stdout().is_terminal();
            ensure!(!is_binary_on_terminal, "a pcapng is binary: name a file, or pipe it");
            Box::new(io::stdout())
        }
    };
    match client.download(&args.query(), &mut out) {
        // Whoever was reading has seen enough.
        Err(error) if error.downcast_ref().map(io::Error::kind) == Some(ErrorKind::BrokenPipe) => {
            Ok(())
        }
        Err(error) if error.is::<hyper::Error>() && !args.recent => {
            Ok(writeln!(io::stderr(), "The gateway has stopped.")?)
        }
        outcome => outcome,
    }
}

impl Args {
    fn query(&self) -> String {
        let format = match self {
            Self { pcap: Some(_), .. } => "pcapng",
            Self { json: true, .. } => "json",
            Self { verbose: true, .. } => "detail",
            _ => "ladder",
        };
        let Self { recent, show_secrets, .. } = self;
        let mut query =
            format!("/local/trace?format={format}&recent={recent}&secrets={show_secrets}");
        query.extend(self.number.map(|number| format!("&number={number}")));
        if let Some(link) = &self.link {
            query.push_str("&link=");
            query.extend(link.bytes().map(|octet| format!("%{octet:02X}")));
        }
        query
    }
}

/// Created with the first octets, so that a refused trace leaves an earlier capture alone.
struct CaptureFile<'a> {
    path: &'a Path,
    file: Option<std::fs::File>,
}

impl Write for CaptureFile<'_> {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        let written = match &mut self.file {
            Some(file) => file.write(octets),
            // It shows who is where, so it is for its owner's eyes.
            None => (OpenOptions::new().write(true).create(true).truncate(true).mode(0o600))
                .open(self.path)
                .and_then(|file| self.file.insert(file).write(octets)),
        };
        written.map_err(|error| {
            io::Error::new(error.kind(), format!("{}: {error}", self.path.display()))
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
