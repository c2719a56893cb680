//! What an operator supplies: a configuration, a user file, a backup or a message to decode.
#![no_main]

use std::sync::LazyLock;

use sipinx::store::Backup;
use sipinx_config::{Config, csv};
use sipinx_mappings::Settings;

#[path = "../../../src/cli/octets/mod.rs"]
mod pasted;

static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
    Config::parse(include_str!("../site.toml"), "site.toml").expect("it is valid").settings()
});

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    // A configuration can name files and variables to read, and only our own may be read.
    let is_self_contained =
        |text: &&str| !["_file", "_env", "tls", "\\"].iter().any(|it| text.contains(it));
    if let Some(text) = str::from_utf8(octets).ok().filter(is_self_contained) {
        match Config::parse(text, "site.toml") {
            Ok(config) => drop(config.settings()),
            Err(error) => drop(error.to_string()),
        }
    }
    csv::read(octets.to_vec(), &SETTINGS, |_| {}).map_err(|error| error.to_string()).ok();
    // A first line of `COLUMN=KEY` is the operator's choice for the list below it.
    if let Some((first, list)) = str::from_utf8(octets).ok().and_then(|it| it.split_once('\n'))
        && let Ok(mapping) = first.parse().map_err(|error: csv::MappingError| error.to_string())
    {
        let mut choices = csv::Choices::default();
        choices.map.push(mapping);
        csv::List::open(list.into(), &choices).map_err(|error| error.to_string()).ok();
    }
    Backup::decode(octets).ok();
    pasted::read(octets).ok();
});
