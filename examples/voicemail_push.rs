//! Pushes a mailbox's state to a gateway, as a SIP voicemail server does:
//! `cargo run --example voicemail_push 127.0.0.1:5060 2001 NEW [OLD]`.
//!
//! The gateway needs a `[[voicemail]]` that allows this machine's address. If that has a password,
//! put the server's name in `VOICEMAIL_NAME` and the password in `VOICEMAIL_PASSWORD`.

use std::env;
use std::error::Error;
use std::process::ExitCode;

use sipinx::lab::Phone;
use sipinx_codec::summary::{Counts, MessageClass, Summary};

const USAGE: &str = "usage: voicemail_push ADDRESS:PORT MAILBOX NEW [OLD]";

fn main() -> ExitCode {
    push()
        .inspect_err(|cause| eprintln!("{cause}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn push() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [gateway, mailbox, new, rest @ ..] = &arguments[..] else { return Err(USAGE.into()) };
    let old = rest.first().map_or(Ok(0), |old| old.parse())?;
    let counts = Counts::new(new.parse()?, old);
    let summary = Summary {
        waiting: counts.new > 0,
        classes: [(MessageClass::Voice, counts)].into(),
        ..Summary::default()
    };

    let name = env::var("VOICEMAIL_NAME").unwrap_or_else(|_| "vm".into());
    let password = env::var("VOICEMAIL_PASSWORD").unwrap_or_default();
    let mut server = Phone::udp(gateway.parse()?, &name, &password)?;
    let answer = server.send(server.indication(mailbox, &summary.to_string()))?;
    if answer.status() != 200 {
        return Err(format!("{} {}", answer.first_line(), answer.header("Warning")).into());
    }
    print!("stored for {mailbox}:\n{summary}");
    Ok(())
}
