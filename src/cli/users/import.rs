//! `sipinx users import`: sends a list to the gateway, and tells what became of it.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use sipinx_config::csv::{MAX_BYTES, Mapping};

use crate::admin::{ImportOptions, ImportProgress, ImportRefusal, ImportReport, Outcome, Stage};
use crate::cli::Target;
use crate::cli::output::{cell, counted, items, print_json, print_lines, table};

#[derive(clap::Args)]
pub struct Args {
    /// The CSV or .xlsx file, or `-` for standard input
    file: PathBuf,
    /// Show how the file is read and what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Read a column, given by its name or its letter, as this key. `COLUMN=` leaves it out
    #[arg(long, value_name = "COLUMN=KEY")]
    map: Vec<Mapping>,
    /// The sheet to read, where a workbook has several lists
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Make a SIP password for each user who has none, and write them to this new file, readable
    /// only by you
    #[arg(long, value_name = "FILE")]
    generate_passwords: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> Result<()> {
    let name = args.file.display();
    let file = read_file(&args.file).with_context(|| format!("cannot read {name}"))?;
    let mut options = ImportOptions::default();
    (options.dry_run, options.generate_passwords) =
        (args.dry_run, args.generate_passwords.is_some());
    (options.choices.map, options.choices.sheet) = (args.map, args.sheet);

    let mut gateway = args.target.open()?;
    let path = args.generate_passwords.as_deref();
    let mut passwords = path.filter(|_| !args.dry_run).map(PasswordFile::create).transpose()?;
    let keep = |csv: &str| passwords.as_mut().map_or(Ok(()), |file| file.write(csv));
    let report = gateway.import_with(file, &options, progress_bar()?, keep);
    let report = report.map_err(with_advice).context(name.to_string())?;
    if args.json { print_json(&report) } else { print_lines(describe(&report, path)) }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let (source, stated): (Box<dyn Read>, _) = match path == Path::new("-") {
        true => (Box::new(io::stdin()), 0),
        false => (Box::new(File::open(path)?), fs::metadata(path)?.len()),
    };
    let too_large = format!("larger than the limit of {MAX_BYTES} bytes");
    ensure!(stated <= MAX_BYTES as u64, too_large);
    let mut file = Vec::with_capacity(stated.try_into()?);
    let mut source = source.take(MAX_BYTES as u64);
    source.read_to_end(&mut file)?;
    ensure!(source.into_inner().read(&mut [0])? == 0, too_large);
    Ok(file)
}

/// It is drawn only on a terminal.
fn progress_bar() -> Result<impl FnMut(ImportProgress)> {
    let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear);
    bar.set_style(
        ProgressStyle::with_template("{msg:10} [{bar:40}] {percent:>3}%")?.progress_chars("=> "),
    );
    Ok(move |ImportProgress { stage, done, total }| {
        bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        bar.set_message(match stage {
            Stage::Reading => "Reading",
            Stage::Comparing => "Comparing",
            Stage::Storing => "Storing",
        });
    })
}

/// It is made before the import, so that a wrong path loads nobody, and goes if it stays empty.
struct PasswordFile<'a> {
    path: &'a Path,
    file: File,
    is_empty: bool,
}

impl<'a> PasswordFile<'a> {
    fn create(path: &'a Path) -> Result<Self> {
        ensure!(path != Path::new("-"), "generated passwords go to a file, not to the screen");
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
        let file = file.map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => anyhow!("it exists, and may hold earlier passwords"),
            _ => error.into(),
        });
        let file = file.with_context(|| format!("cannot make {}", path.display()))?;
        Ok(Self { path, file, is_empty: true })
    }

    fn write(&mut self, csv: &str) -> Result<()> {
        self.file.write_all(csv.as_bytes()).and_then(|()| self.file.sync_all()).with_context(
            || {
                let fix = "if the users were loaded, `users export --secrets` has their passwords";
                format!("cannot write {} ({fix})", self.path.display())
            },
        )?;
        self.is_empty = false;
        Ok(())
    }
}

impl Drop for PasswordFile<'_> {
    fn drop(&mut self) {
        if self.is_empty {
            fs::remove_file(self.path).ok();
        }
    }
}

/// Adds what to type to a refusal that the operator's word would settle.
fn with_advice(error: anyhow::Error) -> anyhow::Error {
    let Some(refusal) = error.downcast_ref::<ImportRefusal>() else { return error };
    let (layout, mut advice) = (&refusal.layout, Vec::new());
    if layout["sheet"].is_null() {
        let sheets = items(&layout["sheets"]).iter().map(cell);
        advice
            .extend(sheets.map(|it| format!("To read the sheet {it}, add: --sheet {}", word(&it))));
    }
    let columns = items(&layout["columns"]);
    let has_number = columns.iter().any(|it| it["key"] == "number" || it["suggestion"] == "number");
    if !columns.is_empty() && !has_number {
        advice.push("Name the columns: --map COLUMN=number --map COLUMN=password".into());
    }
    if !refusal.map.is_empty() {
        let flags: Vec<_> = refusal.map.iter().map(|it| format!("--map {}", word(it))).collect();
        advice.push(format!("If this is right, add: {}", flags.join(" ")));
        advice.push("To leave a column out, give it no key: --map COLUMN=".into());
    }
    if advice.is_empty() { error } else { anyhow!("{refusal}\n{}", advice.join("\n")) }
}

/// As one word of a shell's, whatever it holds.
fn word(text: &str) -> String {
    match text.chars().all(|c| c.is_alphanumeric() || "=_.".contains(c)) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

/// A real import lists only what the operator might not expect.
fn describe(report: &ImportReport, passwords: Option<&Path>) -> Vec<String> {
    let ImportReport { dry_run, added, changed, unchanged, skipped, generated, .. } = *report;
    let mut lines = how_it_was_read(report);
    let rows = report.rows.iter().filter(|row| dry_run || row.outcome == Outcome::Skipped);
    let rows = table(rows.map(|row| {
        let (verb, detail) = match row.outcome {
            Outcome::Added => ("add", String::new()),
            Outcome::Changed => ("change", row.keys.join(", ")),
            Outcome::Skipped => ("skip", "the configuration file names this user, and wins".into()),
        };
        vec![verb.into(), row.number.to_string(), detail]
    }));
    let unlisted = (skipped + if dry_run { added + changed } else { 0 }).saturating_sub(rows.len());
    lines.extend(rows);
    lines.extend((unlisted > 0).then(|| format!("and {unlisted} more")));
    lines.extend(report.notes.iter().map(|note| format!("note: {note}")));
    lines.extend(report.warnings.iter().map(|warning| format!("warning: {warning}")));
    let made = counted(generated, "password");
    lines.extend(match passwords.map(Path::display) {
        None if report.without_password > 0 => {
            Some("To make the missing passwords, add: --generate-passwords passwords.csv".into())
        }
        None => None,
        Some(path) if generated == 0 => Some(format!("No password is made, and no {path}.")),
        Some(path) if dry_run => Some(format!("It would write {made} to {path}.")),
        Some(path) => Some(format!("Wrote {made} to {path}, which only you can read.")),
    });
    lines.push(format!(
        "{}: {added} added, {changed} changed, {unchanged} unchanged, {skipped} skipped.{}",
        counted(added + changed + unchanged + skipped, "user"),
        if dry_run { " This was a dry run: nothing was stored." } else { "" },
    ));
    lines
}

/// Which column became which key, and in a dry run, the first users.
fn how_it_was_read(report: &ImportReport) -> Vec<String> {
    let ImportReport { layout, sample, dry_run, .. } = report;
    let read = || items(&layout["columns"]).iter().filter(|column| !column["key"].is_null());
    if read().all(|column| !dry_run && column["name"] == column["key"]) {
        return Vec::new();
    }
    let product = layout["product"].as_str().map(|it| format!("This looks like a list from {it}."));
    let sheet = layout["sheet"].as_str().filter(|_| items(&layout["sheets"]).len() > 1);
    let sheet = sheet.map(|it| format!("The sheet {it} is read."));
    let mut lines: Vec<_> = product.into_iter().chain(sheet).collect();
    let heading = ["Column", "Header", "Read as"].map(String::from).to_vec();
    let columns = read().map(|it| ["letter", "name", "key"].map(|part| cell(&it[part])).to_vec());
    lines.extend(table(std::iter::once(heading).chain(columns)));
    lines.push(String::new());
    if *dry_run && !sample.rows.is_empty() {
        lines.extend(table(std::iter::once(&sample.keys).chain(&sample.rows).cloned()));
        lines.push(String::new());
    }
    lines
}
