//! The `sipinx` program.

use std::io::{self, ErrorKind::BrokenPipe, Write};
use std::process::ExitCode;

use clap::Parser;

// A registration makes many small allocations, and the store frees some on another thread.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match sipinx::cli::Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has all that it wants.
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            for line in format!("sipinx: {error:#}").lines() {
                writeln!(io::stderr(), "{}", sipinx::cli::plain(line)).ok();
            }
            ExitCode::FAILURE
        }
    }
}

/// An error with a context is of some other pipe or socket, and is a failure.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let outermost = error.chain().next().and_then(|error| error.downcast_ref());
    outermost.map(io::Error::kind) == Some(BrokenPipe)
}
