//! The protocol logic of sipinx, with no sockets, no clock and no disk.
//!
//! Two types matter. A [`Node`] is one exchange of a private network: it takes an [`Event`] and
//! the time. Its [`Output`] says what to store and, once that is durable, what to send. A whole
//! network of nodes therefore runs in a test, on a simulated clock.
//!
//! | Module | Job |
//! |---|---|
//! | `qsig` | signalling connections, remote operations, routing and transit (ECMA-165) |
//! | `pum`, `wtm` | the mobility services, one file a role (ECMA-282, ECMA-302) |
//! | [`mobility`] | what they share: the home and visitor databases, and owed work |
//! | `mcm`, `mid` | the message services, one file a role (ETSI TS 102 255) |
//! | [`mailbox`] | what they share: each mailbox's state, and its delivery |
//! | [`sip`] | the registrar, notifier and redirect server that phones see |
//! | [`voicemail`] | what SIP voicemail servers see |

mod back_off;
mod event;
pub mod mailbox;
mod mcm;
mod mid;
pub mod mobility;
mod node;
mod number;
mod pum;
mod qsig;
mod settings;
pub mod sip;
mod table;
mod time;
mod timers;
mod user;
mod users;
pub mod voicemail;
mod wtm;

pub use back_off::BackOff;
pub use event::{Effect, Event, Output, Transaction};
pub use node::Node;
pub use number::{HostingAddress, NumberError, NumberRange, PisnNumber};
pub use qsig::LinkLoad;
pub use settings::{LinkName, LinkSettings, Settings};
pub use table::{Change, RestoreError, Write};
pub use time::Time;
pub use user::{CallOption, Mobility, Secret, User};
pub use users::Users;
