//! `sipinx backup`, `restore` and `repair`: the databases to a file, back, and mended in place.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use sipinx_config::Config;

use crate::admin::Client;
use crate::gateway::dry_run;
use crate::store::{Backup, StoreError, offline};

#[derive(clap::Args)]
pub struct Args {
    /// The backup to write, or - for standard output
    file: PathBuf,
    #[command(flatten)]
    target: super::Target,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let to_stdout = args.file == Path::new("-");
    if !to_stdout {
        refuse_to_overwrite(&args.file)?;
    }
    let bytes = take(&args.target.config)?;
    let count = Backup::decode(&bytes).context("the backup came out wrong")?.records.len();
    if to_stdout {
        std::io::stdout().write_all(&bytes)?;
        return Ok(std::io::stdout().flush()?);
    }
    Backup::save(&bytes, &args.file)?;
    Ok(writeln!(std::io::stdout(), "Saved {} to {}", records(count), args.file.display())?)
}

fn take(config: &Path) -> anyhow::Result<Vec<u8>> {
    let Some(mut gateway) = Client::running(config)? else {
        return Ok(offline::back_up(&Config::load(config)?)?);
    };
    let mut bytes = Vec::new();
    gateway.download("/local/backup", &mut bytes)?;
    Ok(bytes)
}

/// An older backup is replaced; a slip of the hand must not replace the configuration.
fn refuse_to_overwrite(path: &Path) -> anyhow::Result<()> {
    let Ok(metadata) = path.metadata() else { return Ok(()) };
    let mut start = Vec::new();
    if metadata.is_file() {
        let read = std::fs::File::open(path).and_then(|f| f.take(64).read_to_end(&mut start));
        read.with_context(|| format!("cannot read {}", path.display()))?;
    }
    if !metadata.is_file() || !(start.is_empty() || start.starts_with(b"{\"sipinx_backup\"")) {
        bail!("{} exists and is not a backup: name another file", path.display());
    }
    Ok(())
}

#[derive(clap::Args)]
pub struct RestoreArgs {
    /// The backup to read, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    target: super::Target,
    /// Check the backup, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn restore(args: RestoreArgs) -> anyhow::Result<()> {
    let (config, path) = (Config::load(&args.target.config)?, args.file.display());
    let backup = read(&args.file, &config).with_context(|| format!("cannot restore {path}"))?;
    let contents = format!("{}, saved {}", records(backup.records.len()), backup.created);
    let mut stdout = std::io::stdout();
    if args.dry_run {
        return Ok(writeln!(stdout, "{path} is sound: {contents}")?);
    }
    let kept = when_stopped(offline::restore(&config, &backup.records))?;
    writeln!(stdout, "Restored {contents}")?;
    if let Some(kept) = kept {
        writeln!(stdout, "The databases that were there are kept in {}", kept.display())?;
    }
    Ok(())
}

#[derive(clap::Args)]
pub struct RepairArgs {
    #[command(flatten)]
    target: super::Target,
}

pub fn repair(args: RepairArgs) -> anyhow::Result<()> {
    let repair = when_stopped(offline::repair(&Config::load(&args.target.config)?))?;
    let mut stdout = std::io::stdout();
    repair.done.iter().try_for_each(|done| writeln!(stdout, "{done}"))?;
    Ok(writeln!(stdout, "The store is sound: {}", records(repair.records))?)
}

fn when_stopped<T>(outcome: Result<T, StoreError>) -> anyhow::Result<T> {
    match outcome {
        Err(held @ StoreError::Held(_)) => bail!("{held}: stop the gateway first"),
        outcome => Ok(outcome?),
    }
}

fn read(path: &Path, config: &Config) -> anyhow::Result<Backup> {
    let mut bytes = Vec::new();
    if path == Path::new("-") {
        std::io::stdin().read_to_end(&mut bytes)?;
    } else {
        bytes = std::fs::read(path)?;
    }
    let backup = Backup::decode(&bytes)?;
    dry_run(config.settings(), &backup.records)?;
    Ok(backup)
}

fn records(count: usize) -> String {
    format!("{count} record{}", if count == 1 { "" } else { "s" })
}
