//! The protocol logic of sipinx, with no sockets, no clock and no disk.
//!
//! Two types matter. A [`Node`] is one exchange of a private network: it takes an [`Event`] and
//! the time. Its [`Output`] says what to store and, once that is durable, what to send. A whole
//! network of nodes therefore runs in a test, on a simulated clock.
//!
//! | Layer, from the top | Job |
//! |---|---|
//! | `node` | owns the layers, and routes what each indicates |
//! | [`calls`] | QSIG basic call, SIP sessions, and the interworking between them |
//! | [`sip`] | the registrar, notifier and redirect server, and what [`voicemail`] servers see |
//! | [`mailbox`] | each mailbox's state and its delivery, by `mcm` and `mid` (ETSI TS 102 255) |
//! | [`mobility`] | the home and visitor databases, by `pum` and `wtm` (ECMA-282, ECMA-302) |
//! | `qsig` | signalling connections, remote operations, routing and transit (ECMA-165) |
//! | the rest | numbers, users, settings, tables, timers and the retry scheduler |

mod back_off;
pub mod calls;
mod failure;
mod layer;
pub mod mailbox;
pub mod mobility;
mod node;
mod number;
mod qsig;
mod scheduler;
mod settings;
pub mod sip;
mod table;
mod texts;
mod time;
mod timers;
mod user;
mod users;

pub use back_off::BackOff;
pub use failure::{Failure, FailureKind};
pub use node::{Effect, Event, Node, Output};
pub use number::{HostingAddress, NumberError, NumberRange, PisnNumber};
pub use qsig::{LinkLoad, Transaction};
pub use settings::{
    CallSettings, CodesTo, Companding, LinkName, LinkSettings, Options, Settings, VoicemailOn,
};
pub use sip::voicemail;
pub use table::{Change, RestoreError, Write};
pub use time::Time;
pub use user::{CallOption, Mobility, Secret, User};
pub use users::Users;
