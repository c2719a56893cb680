//! `sipinx init`: writes a working configuration, with secrets of its own.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use ring::rand::{SecureRandom, SystemRandom};

/// What the samples have where a secret belongs.
const PLACEHOLDER: &str = "change-me";
/// A PIN is keyed in at a desk, so it has digits only.
const PIN_PLACEHOLDER: &str = "\npin = \"change-me\"";

#[derive(clap::Args)]
pub struct Args {
    /// The file to write; an existing one is left alone
    #[arg(short, long, value_name = "FILE", default_value = "sipinx.toml")]
    config: PathBuf,
    /// Where the users' home and the voicemail are
    #[arg(long, value_enum, default_value = "home-on-pbx")]
    arrangement: Arrangement,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Arrangement {
    /// Phones are visitors; their home and the voicemail stay on the PBX
    HomeOnPbx,
    /// sipinx is the users' home
    HomeHere,
    /// The PBX's voicemail serves users whose home is here
    VoicemailOnPbx,
    /// A SIP voicemail server serves the PBX's phones
    VoicemailOnSip,
}

impl Arrangement {
    fn sample(self) -> &'static str {
        match self {
            Self::HomeOnPbx => include_str!("../../config/samples/home-on-pbx.toml"),
            Self::HomeHere => include_str!("../../config/samples/home-here.toml"),
            Self::VoicemailOnPbx => include_str!("../../config/samples/voicemail-on-pbx.toml"),
            Self::VoicemailOnSip => include_str!("../../config/samples/voicemail-on-sip.toml"),
        }
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let path = args.config.display();
    let text = with_fresh_secrets(args.arrangement.sample())?;
    write_new(&args.config, &text).with_context(|| format!("cannot write {path}"))?;
    writeln!(
        std::io::stdout(),
        "Wrote {path}, with random secrets. Enter your numbers and addresses, then:\n  \
         sipinx check --config {path}\n  sipinx run --config {path}\n\
         The console is then at http://127.0.0.1:8080/, and its token is in that file.\n\
         To try it with no PBX, leave the file as it is and also run `sipinx pbx`."
    )?;
    Ok(())
}

fn with_fresh_secrets(sample: &str) -> anyhow::Result<String> {
    // The second token differs from the first only so that a sample loads as it is.
    let mut text = sample.replace("change-me-too\"  ", "change-me\"      ");
    while text.contains(PIN_PLACEHOLDER) {
        let pin = u64::from_be_bytes(random()?) % 1_000_000;
        text = text.replacen(PIN_PLACEHOLDER, &format!("\npin = \"{pin:06}\""), 1);
    }
    while text.contains(PLACEHOLDER) {
        text = text.replacen(PLACEHOLDER, &hex::encode(random::<12>()?), 1);
    }
    Ok(text)
}

fn random<const N: usize>() -> anyhow::Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(|_| anyhow!("no source of randomness"))?;
    Ok(bytes)
}

/// The file appears whole or not at all, and only its owner can read it.
fn write_new(path: &Path, text: &str) -> anyhow::Result<()> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().unwrap_or(&path);
    anyhow::ensure!(!path.exists(), "it already exists; move it away, or choose another --config");
    std::fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(text.as_bytes())?;
    file.persist_noclobber(&path)?;
    Ok(())
}
