//! What the message services need to know of the configuration.

use std::time::Duration;

use sipinx_codec::mcm::Mode;

use crate::{PisnNumber, Secret};

/// The message centres, and how lamps are kept in step with them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MessageSettings {
    /// The PISN's voicemail.
    pub message_centre: Option<PisnNumber>,
    /// The SIP voicemail servers whose Message Centre PINX this node is.
    pub servers: Vec<VoicemailServer>,
    /// How messages are reported until a user's `mCMService` says otherwise.
    pub mode: Mode,
    /// Whether retrieved messages are reported until then, by `mCMUpdate`.
    pub retrieved: bool,
    /// Whether `mCMService` may ask for complete information.
    pub allow_complete: bool,
    /// A priority from 0 up to this one is urgent to a phone.
    pub urgent_priority: u8,
    /// Mailboxes a second, when lamps are sent again.
    pub resend_rate: u32,
    /// Whether lit lamps are sent again when a link or the exchange behind it restarts.
    pub resend_on_restart: bool,
    /// How often every lamp is sent again.
    pub resend_every: Option<Duration>,
}

impl Default for MessageSettings {
    fn default() -> Self {
        Self {
            message_centre: None,
            servers: Vec::new(),
            mode: Mode::Compressed,
            retrieved: false,
            allow_complete: true,
            urgent_priority: 2,
            resend_rate: 10,
            resend_on_restart: true,
            resend_every: None,
        }
    }
}

impl MessageSettings {
    /// Whether `number` is one of our SIP voicemail servers, so that connections to it end here.
    pub(crate) fn is_centre_here(&self, number: PisnNumber) -> bool {
        self.server(number).is_some()
    }

    pub(crate) fn server(&self, number: PisnNumber) -> Option<&VoicemailServer> {
        self.servers.iter().find(|server| server.number == number)
    }
}

/// One `[[voicemail]]`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct VoicemailServer {
    pub name: String,
    /// Its message centre number in the PISN.
    pub number: PisnNumber,
    /// For a server that does not push by itself.
    pub subscribe: Option<Subscribing>,
}

impl VoicemailServer {
    /// A server that pushes by itself.
    pub fn new(name: &str, number: PisnNumber) -> Self {
        Self { name: name.into(), number, subscribe: None }
    }
}

/// The subscriptions that we keep at a server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Subscribing {
    /// What follows the `@` of a mailbox's URI, as in `vm.example.test:5060;transport=tcp`.
    pub host: String,
    pub mailboxes: Vec<PisnNumber>,
    pub credentials: Option<Credentials>,
}

/// Our digest name and password at another server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Credentials {
    pub name: String,
    pub password: Secret,
}
