//! The XML parts of an `.xlsx` workbook, packed with right checksums. An octet of all ones ends each.
#![no_main]

use std::io::{Cursor, Write};
use std::sync::LazyLock;

use sipinx_config::{Config, csv};
use sipinx_mappings::Settings;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

const PARTS: [&str; 6] = [
    "xl/worksheets/sheet1.xml",
    "xl/sharedStrings.xml",
    "xl/styles.xml",
    "xl/workbook.xml",
    "xl/_rels/workbook.xml.rels",
    "_rels/.rels",
];

static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
    Config::parse(include_str!("../site.toml"), "site.toml").expect("it is valid").settings()
});

fn pack(octets: &[u8]) -> zip::result::ZipResult<Vec<u8>> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    for (name, part) in PARTS.into_iter().zip(octets.split(|octet| *octet == 0xFF)) {
        archive.start_file(name, stored)?;
        archive.write_all(part)?;
    }
    Ok(archive.finish()?.into_inner())
}

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let mut workbook = pack(octets).expect("it is in memory");
    // The seventh piece is pairs of octets: how far from the archive's end, and what to put there.
    let damage = octets.split(|octet| *octet == 0xFF).nth(PARTS.len()).unwrap_or_default();
    for [back, octet] in damage.as_chunks().0 {
        workbook.iter_mut().nth_back(usize::from(*back)).into_iter().for_each(|it| *it = *octet);
    }
    csv::read(workbook, &SETTINGS, |_| {}).map_err(|error| error.to_string()).ok();
});
