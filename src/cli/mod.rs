//! The command line: one file a command.

mod backup;
mod calls;
mod check;
mod cluster;
mod decode;
mod demo;
mod explain;
mod init;
mod lamp;
mod manual;
mod mobility;
mod octets;
mod output;
mod pbx;
mod probe;
mod reload;
mod run;
mod show;
mod status;
mod trace;
mod users;

use std::path::PathBuf;

use anyhow::Context;
use clap::{Parser, Subcommand};

pub use self::output::plain;
use crate::admin::Client;

/// SIP-to-QSIG gateway for user mobility and message waiting.
#[derive(Parser)]
#[command(name = "sipinx", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the main job on loopback, with no set-up
    Demo(demo::Args),
    /// Simulate a PBX, to try a configuration against
    Pbx(pbx::Args),
    /// Run the gateway
    Run(run::Args),
    /// Have the running gateway read its configuration again, and say whether that worked
    Reload(reload::Args),
    /// Write a working configuration
    Init(init::Args),
    /// Report every mistake in a configuration
    Check(check::Args),
    /// Show a running gateway on one screen
    Status(status::Args),
    /// Tell one number's story: where the user is, and why the lamp is as it is
    Explain(explain::Args),
    /// List users, registrations, mailboxes, calls, links or the mobility databases
    Show(show::Args),
    /// Import, export, add, change and remove users
    Users(users::Args),
    /// Force a user's phones here to de-register
    Deregister(mobility::DeregisterArgs),
    /// Set, clear or resend a lamp, or ask a message centre
    Lamp(lamp::Args),
    /// Interrogate, register or check a user anywhere in the PISN
    Mobility(mobility::Args),
    /// Explain a Q.931 message, a Facility element or an APDU
    Decode(decode::Args),
    /// Follow a running gateway's signalling
    Trace(trace::Args),
    /// Find out what a PBX supports, or send it one operation
    Probe(probe::Args),
    /// Save the databases to a file
    Backup(backup::Args),
    /// Load the databases from a backup
    Restore(backup::RestoreArgs),
    /// Check a stopped gateway's store, and mend what needs no backup
    Repair(backup::RepairArgs),
    /// Show a cluster's members, or hand over to a standby
    Cluster(cluster::Args),
    /// Print the manual page
    Man(manual::Args),
    /// Print a shell's completions
    Completions(manual::CompletionsArgs),
}

/// Which gateway a command is for.
#[derive(clap::Args)]
struct Target {
    /// The configuration file
    #[arg(short, long, value_name = "FILE", default_value = "sipinx.toml", global = true)]
    config: PathBuf,
}

impl Target {
    /// The gateway, or if it is stopped, its store.
    fn open(&self) -> anyhow::Result<Client> {
        Client::open(&self.config)
    }

    /// The gateway, for what only a running one can do.
    fn running(&self) -> anyhow::Result<Client> {
        let stopped = || format!("the gateway of {} is not running", self.config.display());
        Client::running(&self.config)?.with_context(stopped)
    }
}

/// `-` stands for a line of standard input, which keeps a secret out of the list of processes.
fn or_standard_input(value: &str) -> anyhow::Result<String> {
    if value != "-" {
        return Ok(value.into());
    }
    let line = std::io::stdin().lines().next().transpose()?;
    line.filter(|line| !line.is_empty()).context("standard input has no line for it")
}

impl Cli {
    pub fn run(self) -> anyhow::Result<()> {
        match self.command {
            Command::Demo(args) => demo::run(args),
            Command::Run(args) => run::run(args),
            Command::Pbx(args) => pbx::run(args),
            Command::Reload(args) => reload::run(args),
            Command::Init(args) => init::run(args),
            Command::Check(args) => check::run(args),
            Command::Status(args) => status::run(args),
            Command::Explain(args) => explain::run(args),
            Command::Show(args) => show::run(args),
            Command::Users(args) => users::run(args),
            Command::Deregister(args) => mobility::deregister(args),
            Command::Lamp(args) => lamp::run(args),
            Command::Mobility(args) => mobility::run(args),
            Command::Decode(args) => decode::run(args),
            Command::Trace(args) => trace::run(args),
            Command::Probe(args) => probe::run(args),
            Command::Backup(args) => backup::run(args),
            Command::Restore(args) => backup::restore(args),
            Command::Repair(args) => backup::repair(args),
            Command::Cluster(args) => cluster::run(args),
            Command::Man(args) => manual::run(args),
            Command::Completions(args) => manual::completions(args),
        }
    }
}

/// One thread serves everything but the store, so that no message crosses a core on its way.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
