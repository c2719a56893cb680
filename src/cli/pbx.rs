//! `sipinx pbx`: a simulated PBX, to try a configuration against before a real one is wired.

use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use sipinx_codec::mcm::{MailboxArg, MessageType, NewMsgArg, UpdateReqEntry, UpdateReqRes};
use sipinx_codec::q931::Cause;
use sipinx_codec::{Apdu, Argument, Response};
use sipinx_mappings::PisnNumber;

use super::output::{counted, print_lines};
use crate::lab::{Behaviour, CallEvent, Framing, MediaGateway, Pbx, accept};

const HELP: &str = "Type `on NUMBER [COUNT]` or `off NUMBER` to set a lamp, \
                    `call NUMBER` to ring a phone, and `hangup` to clear every call.";
const POLL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    /// Where it takes its link. The default is where `sipinx init` points its link
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:4029")]
    listen: SocketAddr,
    /// The link's transport. Only a `sip` link carries calls
    #[arg(long, value_enum, default_value = "tpkt")]
    transport: Transport,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Transport {
    Tpkt,
    Sip,
}

pub fn run(Args { listen, transport }: Args) -> Result<()> {
    super::runtime()?.block_on(async {
        let mut stop = std::pin::pin!(super::run::stop_signal()?);
        let pbx = SimulatedPbx::listen(listen, transport)
            .with_context(|| format!("cannot listen on {listen}"))?;
        let (link, calls) = match transport {
            Transport::Tpkt => ("tpkt", "Calls need `--transport sip`, and a link of that kind."),
            Transport::Sip => ("sip", "It answers every call, and echoes the speech."),
        };
        let ready = format!("A simulated PBX waits for a {link} link on {}.", pbx.address);
        print_lines([&ready, "It accepts every registration.", calls, HELP, "Ctrl-C stops it."])?;
        let operator = pbx.clone();
        on_each_typed_line(move |line| {
            let outcome = operator.obey(line).unwrap_or_else(|error| format!("{error:#}"));
            print_lines([outcome]).ok();
        });
        while tokio::time::timeout(POLL, &mut stop).await.is_err() {
            print_lines(pbx.link.take_invokes().iter().map(|invoked| {
                let user = invoked.argument.subject().unwrap_or_default();
                format!("{} for {user}", invoked.argument.operation())
            }))?;
            print_lines(pbx.link.take_call_events().into_iter().map(describe))?;
        }
        Ok(())
    })
}

fn describe(event: CallEvent) -> String {
    let named = |name: Option<String>| name.map(|it| format!(" ({it})")).unwrap_or_default();
    match event {
        CallEvent::Answered { calling, name, called } => {
            format!("Answered a call from {calling}{} for {called}.", named(name))
        }
        CallEvent::Alerting => "It is ringing.".into(),
        CallEvent::Connected(name) => format!("The call is answered{}.", named(name)),
        CallEvent::Cleared(None) => "The call is cleared.".into(),
        CallEvent::Cleared(Some(cause)) => {
            format!("The call is cleared with cause {}, {}.", cause.code(), cause.name())
        }
    }
}

/// A PBX that accepts every registration, and whose voicemail remembers each mailbox's count.
#[derive(Clone)]
pub(super) struct SimulatedPbx {
    pub link: Arc<Pbx>,
    /// Where the gateway's link leads.
    pub address: SocketAddr,
    counts: Arc<Mutex<HashMap<String, u16>>>,
    _media_gateway: Option<Arc<MediaGateway>>,
}

impl SimulatedPbx {
    pub fn listen(address: SocketAddr, transport: Transport) -> Result<Self> {
        let (link, address, _media_gateway) = match transport {
            Transport::Tpkt => {
                let link = Pbx::listen(address, Framing::Tpkt)?;
                let address = link.address();
                (link, address, None)
            }
            Transport::Sip => {
                let link = Pbx::listen((Ipv4Addr::LOCALHOST, 0).into(), Framing::Tpkt)?;
                let media_gateway = MediaGateway::start(address, link.address())?;
                (link, address, Some(media_gateway.into()))
            }
        };
        let pbx = Self { link: link.into(), address, counts: Arc::default(), _media_gateway };
        let counts = pbx.counts.clone();
        pbx.link.behave(move |argument| {
            let Argument::McmUpdateReq(_) = argument else { return accept(argument) };
            let counts = counts.lock().unwrap_or_else(PoisonError::into_inner);
            let count = counts.get(&*argument.subject().unwrap_or_default()).copied().or(Some(0));
            let entry = UpdateReqEntry { count, ..UpdateReqEntry::new(MessageType::Speech) };
            Behaviour::Result(Response::McmUpdateReq(UpdateReqRes(vec![entry])))
        });
        Ok(pbx)
    }

    /// Tells the exchange of `called` how many new messages `user` has.
    pub fn set_lamp(&self, called: &str, user: &str, count: u16) -> Result<()> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner).insert(user.into(), count);
        let lit = NewMsgArg { count: Some(count), ..NewMsgArg::new(user, MessageType::Speech) };
        let indication = match count {
            0 => Argument::McmNoNewMsg(MailboxArg::new(user, MessageType::Speech)),
            _ => Argument::McmNewMsg(lit),
        };
        self.ask(called, indication)
    }

    /// Invokes an operation that must succeed.
    pub fn ask(&self, called: &str, argument: Argument) -> Result<()> {
        let operation = argument.operation();
        let unanswered = || format!("{operation} got no answer; is the gateway running?");
        match self.link.invoke(called, argument).with_context(unanswered)? {
            Apdu::ReturnResult(_) => Ok(()),
            other => bail!("the gateway refused {operation}: {other:?}"),
        }
    }

    fn obey(&self, line: &str) -> Result<String> {
        let (user, count) = match *line.to_lowercase().split_whitespace().collect::<Vec<_>>() {
            ["on", user] => (user.parse::<PisnNumber>(), Ok(1)),
            ["on", user, count] => (user.parse(), count.parse()),
            ["off", user] => (user.parse(), Ok(0)),
            ["call", number] => {
                let number = number.parse::<PisnNumber>().ok().context(HELP)?;
                self.link.call(number.as_str()).context("no call; is the gateway running?")?;
                return Ok(format!("Calling {number}."));
            }
            ["hangup"] => {
                let calls = self.link.hang_up(Cause::NormalClearing)?;
                return Ok(format!("Cleared {}.", counted(calls, "call")));
            }
            _ => bail!(HELP),
        };
        let (user, count) = user.ok().zip(count.ok()).context(HELP)?;
        self.set_lamp(user.as_str(), user.as_str(), count)?;
        Ok(format!("The lamp of {user} is {}.", if count > 0 { "on" } else { "off" }))
    }
}

/// Calls `act` on a thread of its own, until standard input ends.
pub(super) fn on_each_typed_line(mut act: impl FnMut(&str) + Send + 'static) {
    thread::spawn(move || {
        let mut lines = io::stdin().lines();
        loop {
            // A job in the background is stopped if it reads its terminal.
            while is_in_background() {
                thread::sleep(5 * POLL);
            }
            let Some(Ok(line)) = lines.next() else { return };
            act(&line);
        }
    });
}

/// Whether standard input is a terminal that another process group has (proc_pid_stat(5)).
fn is_in_background() -> bool {
    let stat = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let fields: Vec<_> = stat.rsplit(") ").next().unwrap_or_default().split(' ').collect();
    let has_terminal = io::IsTerminal::is_terminal(&io::stdin());
    matches!(*fields, [_, _, group, _, _, foreground, ..]
        if has_terminal && foreground != "-1" && foreground != group)
}
