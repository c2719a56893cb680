//! `sipinx manual`.

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}

#[derive(clap::Args)]
pub struct CompletionsArgs {}

pub fn completions(_args: CompletionsArgs) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}
