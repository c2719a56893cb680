//! `sipinx demo`: a gateway, a simulated PBX and a simulated phone, on loopback sockets.
//!
//! The ladder is drawn from the gateway's own trace, so it shows what crossed those sockets.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{bail, ensure};
use sipinx_codec::{Apdu, Argument, Operation, mcm, pum};
use sipinx_config::Config;
use tokio::task::spawn_blocking;

use crate::admin;
use crate::gateway::Gateway;
use crate::lab::{Framing, Pbx, Phone, SipText, free_address};
use crate::trace::{Follower, Format, Tap, Writer};

const USER: &str = "2001";
const PASSWORD: &str = "secret";

#[derive(clap::Args)]
pub struct Args {
    /// Afterwards, stay up for a real phone
    #[arg(long)]
    keep: bool,
    /// Where phones reach the gateway [default: loopback, on port 5060 if kept and free]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let folder = tempfile::Builder::new().prefix("sipinx-demo-").tempdir()?;
    let pbx = Arc::new(Pbx::listen((Ipv4Addr::LOCALHOST, 0).into(), Framing::Tpkt)?);
    let free = |preferred| free_address([preferred, 0, 0, 0]);
    let sip = args.listen.map_or_else(|| free(if args.keep { 5060 } else { 0 }), Ok)?;
    let console = args.keep.then(|| free(8080)).transpose()?;
    let path = folder.path().join("sipinx.toml");
    std::fs::write(&path, configuration(sip, pbx.address(), console))?;

    super::runtime()?.block_on(async {
        let gateway = Gateway::open(Config::load(&path)?).await?;
        let _admin = admin::serve(gateway.control()).await?;
        let tap = gateway.control().tap().clone();
        let show = async {
            let (story_pbx, story_tap) = (pbx.clone(), tap.clone());
            spawn_blocking(move || story(sip, &story_pbx, story_tap)).await??;
            if let Some(console) = console {
                let stop = super::run::stop_signal()?;
                let (_, follower) = tap.follow();
                invite(sip, console, &path)?;
                thread::spawn(move || toggle_lamp_on_enter(&pbx));
                tokio::select! {
                    followed = follow(follower) => followed?,
                    () = stop => {}
                }
            }
            anyhow::Ok(())
        };
        let mut shown = Ok(());
        gateway.run(async { shown = show.await }).await?;
        shown
    })
}

fn configuration(sip: SocketAddr, pbx: SocketAddr, console: Option<SocketAddr>) -> String {
    let admin = |address| format!("[admin]\nlisten = '{address}'\ntoken = 'sipinx-demo-token'\n");
    format!(
        "[node]\nnumber = '7000'\ndata_dir = 'data'\nhosting_pool = '710000-719999'\n\
         [sip]\ndomain = 'example.test'\nlisten = ['udp://{sip}', 'tcp://{sip}']\n\
         [[link]]\nname = 'pbx'\ntransport = 'tpkt'\nconnect = '{pbx}'\nroutes = ['2']\n\
         [[user]]\nnumber = '{USER}'\npassword = '{PASSWORD}'\nname = 'Front desk'\n{}",
        console.map(admin).unwrap_or_default()
    )
}

fn story(sip: SocketAddr, pbx: &Pbx, tap: Tap) -> anyhow::Result<()> {
    pbx.wait_for_link()?;
    let mut phone = Phone::udp(sip, USER, PASSWORD)?;
    let mut ladder = Ladder::begin(tap)?;

    expect(&phone.register(3600)?, 200)?;
    let Argument::PumRegistr(visit) = pbx.expect(Operation::PumRegistr)?.argument else {
        bail!("the PBX heard of no registration");
    };
    let hosting = visit.hosting_addr.digits.clone();
    ladder
        .step(&format!("1. Phone {USER} registers. Its home, the PBX, finds it at {hosting}."))?;

    expect(&phone.subscribe(3600)?, 200)?;
    phone.lamp(false)?;
    ladder.step("2. It subscribes to its mailbox, which is empty.")?;

    ask(pbx, &hosting, new_message())?;
    let summary = phone.lamp(true)?.body().trim_end().replace("\r\n", ", ");
    ladder.step(&format!("3. A message arrives at the PBX, and the lamp lights: {summary}"))?;

    let moved = pum::DelRegArg::new(visit.user, visit.basic_service, &*hosting, visit.option);
    ask(pbx, &hosting, Argument::PumDelReg(moved))?;
    expect(&phone.register(3600)?, 403)?;
    ladder.step("4. The user moves to a PBX desk. The phone's refresh may not take them back.")
}

fn expect(response: &SipText, status: u16) -> anyhow::Result<()> {
    ensure!(response.status() == status, "the phone expected {status}, and got {response:?}");
    Ok(())
}

fn ask(pbx: &Pbx, called: &str, argument: Argument) -> anyhow::Result<()> {
    match pbx.invoke(called, argument)? {
        Apdu::ReturnResult(_) => Ok(()),
        other => bail!("the PBX expected a result, and got {other:?}"),
    }
}

fn new_message() -> Argument {
    let plain = mcm::NewMsgArg::new(USER, mcm::MessageType::Speech);
    Argument::McmNewMsg(mcm::NewMsgArg { count: Some(1), ..plain })
}

/// Prints the trace a step at a time.
struct Ladder {
    tap: Tap,
    writer: Writer,
    printed: usize,
}

impl Ladder {
    fn begin(tap: Tap) -> io::Result<Self> {
        let mut writer = Writer::new(Format::Ladder, false)?;
        io::stdout().write_all(&writer.heading())?;
        Ok(Self { printed: tap.history().len(), tap, writer })
    }

    fn step(&mut self, title: &str) -> anyhow::Result<()> {
        // The clearing of a connection trails the answer that the step waited for.
        thread::sleep(Duration::from_millis(150));
        let mut out = io::stdout().lock();
        writeln!(out, "\n{title}")?;
        for record in self.tap.history().iter().skip(self.printed) {
            out.write_all(&self.writer.message(record)?)?;
            self.printed += 1;
        }
        Ok(())
    }
}

fn invite(sip: SocketAddr, console: SocketAddr, config: &Path) -> io::Result<()> {
    writeln!(
        io::stdout(),
        "\nThe gateway stays up. Give a phone:\n\
         \n    server    {sip} (UDP or TCP)\n    domain    example.test\
         \n    user      {USER}\n    password  {PASSWORD}\n\
         \nConsole:  http://{console}/ with the token sipinx-demo-token\
         \nCommands: sipinx explain {USER} --config {}\
         \nEnter turns the lamp off and on. Ctrl-C stops.\n",
        config.display()
    )
}

fn toggle_lamp_on_enter(pbx: &Pbx) {
    let off = Argument::McmNoNewMsg(mcm::MailboxArg::new(USER, mcm::MessageType::Speech));
    let turns = [off, new_message()].into_iter().cycle();
    for (_, argument) in io::stdin().lines().map_while(Result::ok).zip(turns) {
        if let Err(error) = ask(pbx, "7000", argument) {
            eprintln!("{error:#}");
        }
    }
}

async fn follow(mut follower: Follower) -> io::Result<()> {
    let mut writer = Writer::new(Format::Ladder, false)?;
    while let Some(next) = follower.next().await {
        let rung = match next {
            Ok(record) => writer.message(&record)?,
            Err(missed) => writer.missed(missed),
        };
        io::stdout().write_all(&rung)?;
    }
    Ok(())
}
