//! `[log]`: how much is logged, and in which form.

use crate::read::{Section, choice};

/// `[log]`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogConfig {
    pub level: LogLevel,
    pub format: LogFormat,
}

/// The least important event that is logged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}
choice!(LogLevel {
    "error" => Error, "warn" => Warn, "info" => Info, "debug" => Debug, "trace" => Trace
});

impl LogLevel {
    /// The level as the file and a `tracing` filter write it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warn => "warn",
            Self::Info => "info",
            Self::Debug => "debug",
            Self::Trace => "trace",
        }
    }
}

/// The form of a log line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    /// One JSON object a line.
    Json,
}
choice!(LogFormat { "text" => Text, "json" => Json });

impl LogConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        Self {
            level: section.optional("level").unwrap_or(LogLevel::Info),
            format: section.optional("format").unwrap_or(LogFormat::Text),
        }
    }
}
