//! The `sipinx` program.

use std::process::ExitCode;

use clap::Parser;

// A registration makes many small allocations, and the store frees some on another thread.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match sipinx::cli::Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("sipinx: {error:#}");
            ExitCode::FAILURE
        }
    }
}
