//! Turns messages into the octets of a trace, in one of its formats.

use std::io;

use serde::Deserialize;

use super::pcap::Capture;
use super::{Record, ladder};

/// What a trace looks like.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// A line for each message.
    Ladder,
    /// The ladder, with each message in full.
    Detail,
    /// A [`Step`](super::Step) on each line.
    Json,
    Pcapng,
}

/// Each method gives the next octets of the trace.
pub struct Writer {
    format: Format,
    show_secrets: bool,
    capture: Capture,
}

impl Writer {
    pub fn new(format: Format, show_secrets: bool) -> io::Result<Self> {
        Ok(Self { format, show_secrets, capture: Capture::new()? })
    }

    /// What comes before the first message.
    pub fn heading(&mut self) -> Vec<u8> {
        match self.format {
            Format::Ladder | Format::Detail => ladder::heading().into(),
            Format::Json => Vec::new(),
            Format::Pcapng => self.capture.take(),
        }
    }

    pub fn message(&mut self, record: &Record) -> io::Result<Vec<u8>> {
        let record = if self.show_secrets { record } else { &record.masked() };
        Ok(match self.format {
            Format::Ladder => ladder::rung(&record.step()).into(),
            Format::Detail => {
                let step = record.step();
                let lines = step.detail.trim_end().lines().map(|line| format!("    {line}\n"));
                format!("{}{}\n", ladder::rung(&step), lines.collect::<String>()).into()
            }
            Format::Json => (serde_json::to_string(&record.step())? + "\n").into(),
            Format::Pcapng => {
                self.capture.write(record)?;
                self.capture.take()
            }
        })
    }

    /// Marks a gap. In a capture, it is the drop count of the next packet.
    pub fn missed(&mut self, count: u64) -> Vec<u8> {
        match self.format {
            Format::Ladder | Format::Detail => {
                format!("... {count} messages went by faster than they could be shown\n").into()
            }
            Format::Json => format!("{{\"missed\":{count}}}\n").into(),
            Format::Pcapng => {
                self.capture.missed += count;
                Vec::new()
            }
        }
    }
}
