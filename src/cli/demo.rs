//! `sipinx demo`: a gateway, a simulated PBX and a simulated phone, on loopback sockets.
//!
//! The ladder is drawn from the gateway's own trace, so it shows what crossed those sockets.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use sipinx_codec::q931::Cause;
use sipinx_codec::{Argument, Operation, pum};
use sipinx_config::Config;
use tokio::task::spawn_blocking;

use super::pbx::{SimulatedPbx, Transport, on_each_typed_line};
use crate::admin;
use crate::gateway::Gateway;
use crate::lab::{CallEvent, Phone, SipText, free_address};
use crate::trace::{Follower, Format, Tap, Writer};

const NODE: &str = "7000";
const USER: &str = "2001";
const PASSWORD: &str = "secret";
const EXPIRES: u32 = 3600;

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
    let free = |preferred| free_address([preferred, 0, 0, 0]);
    let sip = args.listen.filter(|_| !args.keep).map_or_else(|| free(0), Ok)?;
    let was_stopped = serve(sip, None, async |site| {
        spawn_blocking(move || story(site.phone()?, &site.pbx, site.tap)).await?
    })?;
    if args.keep && !was_stopped {
        // The story ends with a phone that is refused, which must not pass for a fault of the
        // operator's. So the gateway that stays up is a new one.
        let (sip, console) = (args.listen.map_or_else(|| free(5060), Ok)?, free(8080)?);
        serve(sip, Some(console), async |site| stay_up(site, console).await)?;
    }
    Ok(())
}

/// What a running gateway of the demo's has around it.
struct Site {
    sip: SocketAddr,
    pbx: SimulatedPbx,
    tap: Tap,
    config: PathBuf,
}

impl Site {
    /// The simulated phone, once the link is up.
    fn phone(&self) -> io::Result<Phone> {
        self.pbx.link.wait_for_link()?;
        let host = match self.sip.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            host => host,
        };
        Phone::udp(SocketAddr::new(host, self.sip.port()), USER, PASSWORD)
    }
}

/// Runs a gateway in a folder of its own while `show` lasts. True if a signal ended it first.
fn serve(
    sip: SocketAddr,
    console: Option<SocketAddr>,
    show: impl AsyncFnOnce(Site) -> anyhow::Result<()>,
) -> anyhow::Result<bool> {
    let runtime = super::runtime()?;
    let outcome = runtime.block_on(async {
        let stop = super::run::stop_signal()?;
        let folder = tempfile::Builder::new().prefix("sipinx-demo-").tempdir()?;
        let pbx = SimulatedPbx::listen(free_address([0; 3])?, Transport::Sip)?;
        let config = folder.path().join("sipinx.toml");
        std::fs::write(&config, configuration(sip, pbx.address, console))?;
        let gateway = Gateway::open(Config::load(&config)?).await?;
        let _admin = admin::serve(gateway.control()).await?;
        let site = Site { sip, pbx: pbx.clone(), tap: gateway.control().tap().clone(), config };
        let mut outcome = Ok(true);
        let until = async {
            tokio::select! {
                shown = show(site) => outcome = shown.map(|()| false),
                () = stop => {}
            }
        };
        gateway.run(until).await?;
        outcome
    });
    // A story that was stopped is still waiting for its next answer.
    runtime.shutdown_background();
    outcome
}

fn configuration(sip: SocketAddr, pbx: SocketAddr, console: Option<SocketAddr>) -> String {
    let admin = |address| format!("[admin]\nlisten = '{address}'\ntoken = 'sipinx-demo-token'\n");
    format!(
        "[node]\nnumber = '{NODE}'\ndata_dir = 'data'\nhosting_pool = '710000-719999'\n\
         [sip]\ndomain = 'example.test'\nlisten = ['udp://{sip}', 'tcp://{sip}']\n\
         [calls]\nmode = 'bridge'\n\
         [[link]]\nname = 'pbx'\ntransport = 'sip'\nconnect = '{pbx}'\nroutes = ['2']\n\
         [[user]]\nnumber = '{USER}'\npassword = '{PASSWORD}'\nname = 'Front desk'\n{}",
        console.map(admin).unwrap_or_default()
    )
}

fn story(mut phone: Phone, pbx: &SimulatedPbx, tap: Tap) -> anyhow::Result<()> {
    let mut ladder = Ladder::begin(tap)?;

    expect(&phone.register(EXPIRES)?, 200)?;
    let Argument::PumRegistr(visit) = pbx.link.expect(Operation::PumRegistr)?.argument else {
        bail!("the PBX heard of no registration");
    };
    let hosting = visit.hosting_addr.digits.clone();
    ladder
        .step(&format!("1. Phone {USER} registers. Its home, the PBX, finds it at {hosting}."))?;

    expect(&phone.subscribe(EXPIRES)?, 200)?;
    phone.lamp(false)?;
    ladder.step("2. It subscribes to its mailbox, which is empty.")?;

    pbx.set_lamp(&hosting, USER, 1)?;
    let summary = phone.lamp(true)?.body().trim_end().replace("\r\n", ", ");
    ladder.step(&format!("3. A message arrives at the PBX, and the lamp lights: {summary}"))?;

    phone.takes_calls = true;
    pbx.link.call(&hosting)?;
    let caller = phone.expect("INVITE")?;
    let caller = caller.header("From").split(" <").next().unwrap_or_default();
    while !matches!(pbx.link.call_event()?, CallEvent::Connected(_)) {}
    phone.expect("ACK")?;
    ladder.step(&format!(
        "4. {caller} on the PBX calls {hosting}, on the same link. The phone answers."
    ))?;

    pbx.link.hang_up(Cause::NormalClearing)?;
    phone.expect("BYE")?;
    ladder.step("5. The caller hangs up.")?;

    let moved = pum::DelRegArg::new(visit.user, visit.basic_service, &*hosting, visit.option);
    pbx.ask(&hosting, Argument::PumDelReg(moved))?;
    expect(&phone.register(EXPIRES)?, 403)?;
    ladder.step("6. The user moves to a PBX desk. The phone's refresh may not take them back.")
}

fn expect(response: &SipText, status: u16) -> anyhow::Result<()> {
    ensure!(response.status() == status, "the phone expected {status}, and got {response:?}");
    Ok(())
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

/// A healthy site: the simulated phone is registered and its lamp is lit, beside any real phone.
async fn stay_up(site: Site, console: SocketAddr) -> anyhow::Result<()> {
    let (phone, Site { sip, pbx, tap, config }) = spawn_blocking(move || {
        let mut phone = site.phone()?;
        expect(&phone.register(EXPIRES)?, 200)?;
        let dialog = phone.subscribe(EXPIRES)?;
        expect(&dialog, 200)?;
        site.pbx.set_lamp(NODE, USER, 1)?;
        phone.lamp(true)?;
        anyhow::Ok(((phone, dialog), site))
    })
    .await??;
    let (_, follower) = tap.follow();
    thread::spawn(move || keep_registered(phone.0, &phone.1));
    let mut count = 1;
    on_each_typed_line(move |_| {
        count ^= 1;
        if let Err(error) = pbx.set_lamp(NODE, USER, count) {
            writeln!(io::stderr(), "{error:#}").ok();
        }
    });
    invite(sip, console, &config)?;
    Ok(follow(follower).await?)
}

/// Answers every NOTIFY, and refreshes halfway through each period, as a phone does.
fn keep_registered(mut phone: Phone, subscription: &SipText) -> io::Result<()> {
    let half = Duration::from_secs((EXPIRES / 2).into());
    loop {
        let due = Instant::now() + half;
        while phone.notify_within(due.saturating_duration_since(Instant::now()))?.is_some() {}
        phone.register(EXPIRES)?;
        phone.send(phone.subscription(EXPIRES).in_dialog_of(subscription))?;
    }
}

fn invite(sip: SocketAddr, console: SocketAddr, config: &Path) -> io::Result<()> {
    writeln!(
        io::stdout(),
        "\nA fresh gateway stays up, with a simulated phone registered as {USER}. To add a real one:\n\
         \n    server    {sip} (UDP or TCP)\n    domain    example.test\
         \n    user      {USER}\n    password  {PASSWORD}\n\
         \nConsole:  http://{console}/ with the token sipinx-demo-token\
         \nCommands: sipinx explain {USER} --config {}\
         \nA phone on this machine can dial 2500, and hear its own echo.\
         \nEnter turns the lamp off and on. Ctrl-C stops.\n",
        config.display()
    )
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
