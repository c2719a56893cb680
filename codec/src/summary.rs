//! The `application/simple-message-summary` body (RFC 3842 5.2).
//!
//! ```
//! use sipinx_codec::summary::{MessageClass, Summary};
//!
//! let summary: Summary = "Messages-Waiting: yes\r\nVoice-Message: 2/8 (1/0)\r\n".parse()?;
//! assert!(summary.waiting);
//! assert_eq!(summary.counts(MessageClass::Voice).map(|counts| counts.new), Some(2));
//! # Ok::<(), sipinx_codec::summary::SummaryError>(())
//! ```

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The body's media type.
pub const CONTENT_TYPE: &str = "application/simple-message-summary";

/// The state of a mailbox. `Display` writes the body, and `parse` reads it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    /// The status line. It alone decides the lamp, whatever the counts say.
    pub waiting: bool,
    /// The URI at which the messages can be heard.
    pub account: Option<String>,
    /// A class that is absent has an unknown count.
    pub classes: BTreeMap<MessageClass, Counts>,
    /// The headers of some of the new messages.
    pub messages: Vec<MessageHeaders>,
}

/// A kind of message (RFC 3458).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MessageClass {
    Voice,
    Fax,
    Pager,
    Multimedia,
    Text,
    None,
}

impl MessageClass {
    /// The name that starts its line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Voice => "Voice-Message",
            Self::Fax => "Fax-Message",
            Self::Pager => "Pager-Message",
            Self::Multimedia => "Multimedia-Message",
            Self::Text => "Text-Message",
            Self::None => "None",
        }
    }

    /// Takes a name in lower case. The short ones are from the drafts before RFC 3842.
    fn from_name(name: &str) -> Option<Self> {
        Some(match name {
            "voice-message" | "voicemail" => Self::Voice,
            "fax-message" | "fax" => Self::Fax,
            "pager-message" => Self::Pager,
            "multimedia-message" | "video" => Self::Multimedia,
            "text-message" | "email" => Self::Text,
            "none" => Self::None,
            _ => return None,
        })
    }
}

/// How many messages of one class there are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Counts {
    pub new: u32,
    pub old: u32,
    /// How many of the new are urgent.
    pub new_urgent: u32,
    /// How many of the old are urgent.
    pub old_urgent: u32,
}

impl Counts {
    /// Counts of which none is urgent.
    pub const fn new(new: u32, old: u32) -> Self {
        Self { new, old, new_urgent: 0, old_urgent: 0 }
    }

    /// Reads `2/8` or `2/8 (1/0)`.
    fn parse(text: &str) -> Option<Self> {
        let (all, urgent) = match text.split_once('(') {
            Some((all, urgent)) => (all, Some(urgent.strip_suffix(')')?)),
            None => (text, None),
        };
        let (new, old) = pair(all)?;
        let (new_urgent, old_urgent) = urgent.map_or(Some((0, 0)), pair)?;
        Some(Self { new, old, new_urgent, old_urgent })
    }
}

fn pair(text: &str) -> Option<(u32, u32)> {
    // A count beyond 32 bits is read as the largest (RFC 3842 3.5).
    let count = |text: &str| {
        let digits = text.trim();
        let sound = !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit());
        sound.then(|| digits.parse().unwrap_or(u32::MAX))
    };
    let (new, old) = text.split_once('/')?;
    count(new).zip(count(old))
}

/// The names and values that describe one message, such as `From`, `Date` and `Priority`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MessageHeaders(pub Vec<(String, String)>);

impl MessageHeaders {
    /// Adds a header.
    #[must_use]
    pub fn with(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.0.push((name.into(), value.into()));
        self
    }

    /// The first value under a name, in any case.
    pub fn get(&self, name: &str) -> Option<&str> {
        let found = self.0.iter().find(|(other, _)| other.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }

    /// The user part of the `From` URI.
    pub fn from_user(&self) -> Option<&str> {
        let from = self.get("From")?;
        let uri = from.rsplit_once('<').map_or(from, |(_, uri)| uri);
        let (scheme, rest) = uri.split_once(':')?;
        let has_user = scheme.eq_ignore_ascii_case("tel") || rest.contains('@');
        rest.split(['@', ';', '>', ':']).next().filter(|user| has_user && !user.is_empty())
    }

    /// Whether its `Priority` is `urgent` or `emergency`.
    pub fn is_urgent(&self) -> bool {
        let is = |value: &str| self.get("Priority").is_some_and(|p| p.eq_ignore_ascii_case(value));
        is("urgent") || is("emergency")
    }
}

/// A body that could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct SummaryError {
    /// Counted from 1.
    pub line: usize,
    /// It quotes nothing from the body, so it is safe in a header.
    pub cause: &'static str,
}

impl Summary {
    /// The counts of one class, if they are given.
    pub fn counts(&self, class: MessageClass) -> Option<Counts> {
        self.classes.get(&class).copied()
    }

    /// Reads the body of a request. An empty one says nothing of the mailbox, and gives `None`.
    pub fn decode(body: &[u8]) -> Result<Option<Self>, SummaryError> {
        // Display names come in Latin-1 too, and are no reason to leave a lamp unlit.
        let text = String::from_utf8_lossy(body);
        (!text.trim().is_empty()).then(|| text.parse()).transpose()
    }

    fn read_summary_line(&mut self, name: &str, value: &str) -> Result<Option<bool>, &'static str> {
        match name.to_ascii_lowercase().as_str() {
            "messages-waiting" if value.eq_ignore_ascii_case("yes") => return Ok(Some(true)),
            "messages-waiting" if value.eq_ignore_ascii_case("no") => return Ok(Some(false)),
            "messages-waiting" => return Err("Messages-Waiting must be yes or no"),
            "message-account" => {
                let uri = value.strip_prefix('<').and_then(|uri| uri.strip_suffix('>'));
                self.account = Some(uri.unwrap_or(value).to_owned()).filter(|uri| !uri.is_empty());
            }
            // Servers add lines of their own, which say nothing of the lamp.
            name => {
                if let Some(class) = MessageClass::from_name(name) {
                    let counts = Counts::parse(value).ok_or("counts are written as 2/8 (1/0)")?;
                    self.classes.insert(class, counts);
                }
            }
        }
        Ok(None)
    }
}

/// The lines with their numbers. A line that starts with a space goes on from the one before.
fn unfold(text: &str) -> Vec<(usize, String)> {
    let mut lines: Vec<(usize, String)> = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        match (lines.last_mut(), line.trim()) {
            (Some((_, last)), more)
                if line.starts_with([' ', '\t']) && !last.is_empty() && !more.is_empty() =>
            {
                last.extend([" ", more]);
            }
            (_, line) => lines.push((number, line.to_owned())),
        }
    }
    lines
}

impl FromStr for Summary {
    type Err = SummaryError;

    fn from_str(text: &str) -> Result<Self, SummaryError> {
        let lines = unfold(text);
        let blocks = lines.split(|(_, line)| line.is_empty()).filter(|block| !block.is_empty());
        let mut summary = Self::default();
        let mut waiting = None;
        for (index, block) in blocks.enumerate() {
            let mut headers = MessageHeaders::default();
            for (line, text) in block {
                let at_line = |cause| SummaryError { line: *line, cause };
                let (name, value) = text.split_once(':').ok_or(at_line("a colon is missing"))?;
                let (name, value) = (name.trim(), value.trim());
                if index == 0 {
                    waiting =
                        waiting.or(summary.read_summary_line(name, value).map_err(at_line)?);
                } else {
                    headers = headers.with(name, value);
                }
            }
            summary.messages.extend((index > 0).then_some(headers));
        }
        let missing = SummaryError { line: 1, cause: "Messages-Waiting is missing" };
        Ok(Self { waiting: waiting.ok_or(missing)?, ..summary })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A line end inside a value would start a line of its own.
        let one_line = |text: &str| text.replace(char::is_control, " ");
        write!(f, "Messages-Waiting: {}\r\n", if self.waiting { "yes" } else { "no" })?;
        if let Some(account) = &self.account {
            write!(f, "Message-Account: {}\r\n", one_line(account))?;
        }
        for (class, Counts { new, old, new_urgent, old_urgent }) in &self.classes {
            write!(f, "{}: {new}/{old} ({new_urgent}/{old_urgent})\r\n", class.name())?;
        }
        for headers in self.messages.iter().filter(|headers| !headers.0.is_empty()) {
            f.write_str("\r\n")?;
            for (name, value) in &headers.0 {
                write!(f, "{}: {}\r\n", one_line(name), one_line(value))?;
            }
        }
        Ok(())
    }
}
