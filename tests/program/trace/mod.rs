//! The engineer's tools: `sipinx decode`, `sipinx trace` and `sipinx probe`.

mod decode;
mod follow;
mod probe;

use std::process::Output;

/// What a command that succeeded printed.
#[track_caller]
fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// What a command that failed complained of.
#[track_caller]
fn complaint(output: Output) -> String {
    assert!(!output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    String::from_utf8(output.stderr).unwrap()
}
