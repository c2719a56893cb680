//! `sipinx users`: the users in the store, whether the gateway is running or stopped.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use axum::http::Method;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Map, Value};
use sipinx_config::csv::MAX_BYTES;
use sipinx_mappings::PisnNumber;

use super::output::{counted, print_json, print_lines, table};
use super::{Target, or_standard_input, show};
use crate::admin::{ImportProgress, ImportReport, Outcome, Stage};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Load users from CSV: every row, or none
    Import(ImportArgs),
    /// Write every user as CSV
    Export(ExportArgs),
    /// Add one user
    Add(Fields),
    /// Change some keys of one user
    Change(Fields),
    /// Remove one user, with their registrations
    Remove {
        number: PisnNumber,
        #[command(flatten)]
        target: Target,
    },
    /// The same as `sipinx show users`
    List(show::Options),
}

#[derive(clap::Args)]
struct ImportArgs {
    /// The CSV file, or `-` for standard input
    file: PathBuf,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
struct ExportArgs {
    /// The file to write, readable only by you [default: standard output]
    file: Option<PathBuf>,
    /// Include passwords, digests and PINs
    #[arg(long)]
    secrets: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
struct Fields {
    number: PisnNumber,
    /// Keys of [[user]]. `KEY=` restores the default; `KEY=-` reads a line of standard input
    #[arg(value_name = "KEY=VALUE")]
    fields: Vec<String>,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> Result<()> {
    match args.command {
        Command::Import(args) => import(args),
        Command::Export(args) => export(args),
        Command::Add(args) => args.send(Method::POST, "/api/v1/users", "added"),
        Command::Change(args) => {
            ensure!(!args.fields.is_empty(), "name what to change, as in `name=\"Front desk\"`");
            args.send(Method::PATCH, &format!("/api/v1/users/{}", args.number), "changed")
        }
        Command::Remove { number, target } => {
            target.open()?.call::<()>(Method::DELETE, &format!("/api/v1/users/{number}"), &())?;
            print_lines([format!("User {number} removed.")])
        }
        Command::List(options) => show::print(show::List::Users, options),
    }
}

impl Fields {
    fn send(&self, method: Method, path: &str, done: &str) -> Result<()> {
        let mut fields = Map::from_iter([("number".into(), self.number.as_str().into())]);
        for (index, field) in self.fields.iter().enumerate() {
            // It may be a bare password, so it is not quoted.
            let not_a_pair = || format!("field {} is not of the form KEY=VALUE", index + 1);
            let (key, value) = field.split_once('=').with_context(not_a_pair)?;
            let value = or_standard_input(value).context(key.to_owned())?;
            ensure!(fields.insert(key.into(), value.into()).is_none(), "`{key}` is given twice");
        }
        self.target.open()?.call::<Value>(method, path, &fields)?;
        print_lines([format!("User {} {done}.", self.number)])
    }
}

fn import(args: ImportArgs) -> Result<()> {
    let name = args.file.display();
    let file = read_file(&args.file).with_context(|| format!("cannot read {name}"))?;
    // It is drawn only on a terminal.
    let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear);
    bar.set_style(
        ProgressStyle::with_template("{msg:10} [{bar:40}] {percent:>3}%")?.progress_chars("=> "),
    );
    let draw = move |ImportProgress { stage, done, total }| {
        bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        bar.set_message(match stage {
            Stage::Reading => "Reading",
            Stage::Comparing => "Comparing",
            Stage::Storing => "Storing",
        });
    };
    let report = args.target.open()?.import(file, args.dry_run, draw).context(name.to_string())?;
    if args.json { print_json(&report) } else { print_lines(describe(&report)) }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut file = Vec::new();
    source.take(MAX_BYTES as u64 + 1).read_to_end(&mut file)?;
    ensure!(file.len() <= MAX_BYTES, "larger than the limit of {MAX_BYTES} bytes");
    Ok(file)
}

/// A real import lists only what the operator might not expect.
fn describe(report: &ImportReport) -> Vec<String> {
    let ImportReport { dry_run, added, changed, unchanged, skipped, .. } = *report;
    let rows = report.rows.iter().filter(|row| dry_run || row.outcome == Outcome::Skipped);
    let mut lines = table(rows.map(|row| {
        let (verb, detail) = match row.outcome {
            Outcome::Added => ("add", String::new()),
            Outcome::Changed => ("change", row.keys.join(", ")),
            Outcome::Skipped => ("skip", "the configuration file names this user, and wins".into()),
        };
        vec![verb.into(), row.number.to_string(), detail]
    }));
    let unlisted =
        (skipped + if dry_run { added + changed } else { 0 }).saturating_sub(lines.len());
    lines.extend((unlisted > 0).then(|| format!("and {unlisted} more")));
    lines.extend(report.notes.iter().map(|note| format!("note: {note}")));
    lines.push(format!(
        "{}: {added} added, {changed} changed, {unchanged} unchanged, {skipped} skipped.{}",
        counted(added + changed + unchanged + skipped, "user"),
        if dry_run { " This was a dry run: nothing was stored." } else { "" },
    ));
    lines
}

fn export(args: ExportArgs) -> Result<()> {
    let mut csv = Vec::new();
    args.target
        .open()?
        .download(&format!("/api/v1/users.csv?secrets={}", args.secrets), &mut csv)?;
    let Some(path) = args.file.filter(|path| path != Path::new("-")) else {
        return Ok(io::stdout().write_all(&csv)?);
    };
    let write = || {
        let path = std::path::absolute(&path)?;
        if path.exists() && !path.is_file() {
            return std::fs::write(&path, &csv);
        }
        // A new file, which only its owner can read, takes the old one's place once it is whole.
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
        file.write_all(&csv)?;
        file.persist(&path)?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
