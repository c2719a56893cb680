//! A simulated PBX to try a configuration against: `cargo run --example pbx [ADDRESS]`.
//!
//! It listens for a `tpkt` link, agrees to every registration, and prints what it is asked.
//! Type `on NUMBER [COUNT]` or `off NUMBER` to set a lamp.

use std::error::Error;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use sipinx::lab::{Framing, Pbx};
use sipinx_codec::Argument;
use sipinx_codec::mcm::{MailboxArg, MessageType, NewMsgArg};

fn main() -> Result<(), Box<dyn Error>> {
    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:4029".into());
    let pbx = Arc::new(Pbx::listen(address.parse()?, Framing::Tpkt)?);
    println!("listening on {}; type `on NUMBER [COUNT]` or `off NUMBER`", pbx.address());

    let keyboard = pbx.clone();
    thread::spawn(move || {
        for line in std::io::stdin().lines().map_while(Result::ok) {
            match lamp(&line) {
                Some((user, argument)) => println!("{:?}", keyboard.invoke(user, argument)),
                None => println!("type `on NUMBER [COUNT]` or `off NUMBER`"),
            }
        }
    });
    loop {
        for invoked in pbx.take_invokes() {
            let argument = invoked.argument;
            println!("{} for {}", argument.operation(), argument.subject().unwrap_or_default());
        }
        thread::sleep(Duration::from_millis(100));
    }
}

fn lamp(line: &str) -> Option<(&str, Argument)> {
    let mut words = line.split_whitespace();
    let (verb, user, speech) = (words.next()?, words.next()?, MessageType::Speech);
    let count = words.next().map(str::parse).transpose().ok()?;
    match verb {
        "on" => {
            Some((user, Argument::McmNewMsg(NewMsgArg { count, ..NewMsgArg::new(user, speech) })))
        }
        "off" => Some((user, Argument::McmNoNewMsg(MailboxArg::new(user, speech)))),
        _ => None,
    }
}
