//! What every story needs: a gateway process, equipment around it, and ways to wait.

mod asterisk;
mod gateway;
mod site;
mod tone;
pub mod tshark;

use std::net::SocketAddr;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

pub use self::asterisk::Asterisk;
pub use self::gateway::{Gateway, released, sipinx};
pub use self::site::*;
pub use self::tone::{Tone, signs_in_wav};

/// A loopback address that is free for TCP and UDP.
///
/// Ports come from below the kernel's ephemeral range, so no outgoing connection takes one while
/// its gateway restarts. Each is claimed by a file lock, so parallel test processes never share one.
pub fn free_address() -> SocketAddr {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let claims =
        std::env::temp_dir().join(format!("sipinx-ports-{}", rustix::process::getuid().as_raw()));
    std::fs::create_dir_all(&claims).unwrap();
    let is_claimed = |port: &u16| {
        let claim = std::fs::File::create(claims.join(port.to_string())).unwrap();
        claim.try_lock().map(|()| std::mem::forget(claim)).is_ok()
    };
    // Even ports only: some programs also take the next one.
    let next = || 12_000 + NEXT.fetch_add(1, Ordering::Relaxed) % 6_000 * 2;
    sipinx::lab::free_address(std::iter::repeat_with(next).filter(is_claimed)).unwrap()
}

/// Polls until `check` gives a value, and fails the test if that takes a minute.
#[track_caller]
pub fn wait_for<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut check: impl FnMut() -> bool) {
    wait_for(what, || check().then_some(()));
}

/// Whether an outside program is installed. If not, the test is skipped, or in CI, fails.
#[track_caller]
pub fn have(program: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut folders = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
    folders.any(|folder| folder.join(program).is_file())
        || skip(&format!("{program} is not installed"))
}

/// Says that the running test is skipped, and returns false. In CI it fails the test.
#[track_caller]
pub fn skip(why: &str) -> bool {
    use std::io::Write;
    assert!(std::env::var("CI").is_err(), "CI may skip nothing, but {why}");
    // Not `eprintln!`, which the test runner would hide.
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    std::io::stderr().write_all(format!("SKIPPED {test}: {why}\n").as_bytes()).unwrap();
    false
}

/// A child process that is killed when the test ends.
pub struct Process(pub Child);

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}")))
    }

    /// SIGTERM, and waits for its end.
    pub fn terminate(&mut self) {
        if let Ok(None) = self.0.try_wait() {
            self.signal(Signal::TERM);
            self.0.wait().ok();
        }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// A process with workers of its own, which would outlive it if it were killed.
pub struct Workers(pub Process);

impl Drop for Workers {
    fn drop(&mut self) {
        self.0.terminate();
    }
}
