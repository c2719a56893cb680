//! `sipinx users`: the users in the store, whether the gateway is running or stopped.

mod import;
mod remove;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use axum::http::Method;
use serde_json::{Map, Value};
use sipinx_mappings::PisnNumber;

use super::output::print_lines;
use super::{Target, or_standard_input, show};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Load users from CSV or .xlsx: every row, or none
    Import(import::Args),
    /// Write every user as CSV
    Export(ExportArgs),
    /// Add one user
    Add(Fields),
    /// Change some keys of one user
    Change(Fields),
    /// Remove users, with their registrations
    Remove(remove::Args),
    /// The same as `sipinx show users`
    List(show::Options),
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
        Command::Import(args) => import::run(args),
        Command::Export(args) => export(args),
        Command::Add(args) => args.send(Method::POST, "/api/v1/users", "added"),
        Command::Change(args) => {
            ensure!(!args.fields.is_empty(), "name what to change, as in `name=\"Front desk\"`");
            args.send(Method::PATCH, &format!("/api/v1/users/{}", args.number), "changed")
        }
        Command::Remove(args) => remove::run(args),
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
