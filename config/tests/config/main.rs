//! The configuration and user files, read as an operator's would be.

#![allow(clippy::unwrap_used, reason = "the helpers of tests may fail loudly too")]

mod loading;
mod mistakes;
mod product_lists;
mod user_files;
mod workbooks;

use sipinx_config::Config;

/// The least that loads. What a test adds begins on line 8.
const BASE: &str = r#"[node]
number = "7000"
data_dir = "data"
hosting_pool = "710000-899999"
[sip]
domain = "example.test"
listen = ["udp://127.0.0.1:5060"]
"#;

fn parse(more: &str) -> Config {
    Config::parse(&format!("{BASE}{more}"), "sipinx.toml").unwrap()
}

/// `text` in each way that Windows and old Macs save it.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let crlf = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    vec![
        crlf.clone().into(),
        text.replace('\n', "\r").into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        crlf.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        encoding_rs::WINDOWS_1252.encode(&crlf).0.into(),
    ]
}
