//! `sipinx backup`.

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}

#[derive(clap::Args)]
pub struct RestoreArgs {}

pub fn restore(_args: RestoreArgs) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}
