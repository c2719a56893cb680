//! `sipinx cluster`: the members, a planned hand-over, and the answer to a refusal.
//! It talks to etcd, not to a gateway.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use sipinx_config::Config;

use crate::store::{ClusterStatus, offline};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// The configuration file
    #[arg(short, long, global = true, value_name = "FILE", default_value = "sipinx.toml")]
    config: PathBuf,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show the members, and which is active
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Make a standby the active node, and wait until it is
    HandOver {
        /// The standby; without it, any
        #[arg(long, value_name = "MEMBER")]
        to: Option<String>,
    },
    /// Go on with what etcd holds, although it has lost commits that a node has seen
    Accept,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let cluster = Config::load(&args.config)?.cluster;
    let cluster =
        cluster.with_context(|| format!("{} has no [cluster] section", args.config.display()))?;
    let mut stdout = std::io::stdout();
    match args.command {
        Command::Status { json: true } => {
            let status = offline::cluster_status(&cluster)?;
            writeln!(stdout, "{}", serde_json::to_string_pretty(&status)?)?;
        }
        Command::Status { json: false } => show(&offline::cluster_status(&cluster)?, &mut stdout)?,
        Command::HandOver { to } => {
            let leader = offline::hand_over(&cluster, to.as_deref())?;
            writeln!(stdout, "{} is active", leader.name.escape_debug())?;
        }
        Command::Accept => {
            for refusal in offline::accept(&cluster)? {
                writeln!(stdout, "Overruled the refusal of {}", refusal.name.escape_debug())?;
            }
        }
    }
    Ok(())
}

fn show(status: &ClusterStatus, out: &mut impl Write) -> std::io::Result<()> {
    for refusal in &status.refusals {
        writeln!(out, "Since {}: {refusal}.", refusal.since)?;
    }
    if status.members.is_empty() {
        let state = if status.refusals.is_empty() { "running" } else { "ready" };
        return writeln!(out, "No gateway of cluster {} is {state}.", status.name);
    }
    let width = status.members.iter().map(|member| member.name.len()).fold(6, usize::max);
    writeln!(out, "{:width$}  {:7}  {:8}  SINCE", "MEMBER", "ROLE", "VERSION")?;
    for member in &status.members {
        let (name, version) = (member.name.escape_debug(), member.version.escape_debug());
        let (name, version) = (name.to_string(), version.to_string());
        let role = if member.active { "active" } else { "standby" };
        writeln!(out, "{name:width$}  {role:7}  {version:8}  {}", member.since)?;
    }
    Ok(())
}
