//! Tells systemd that the gateway has started, and feeds its watchdog (sd_notify(3)).

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use crate::store::Progress;

const LONGEST_INTERVAL: Duration = Duration::from_secs(1);

/// Does nothing unless systemd has asked to be told.
///
/// The watchdog is fed while the gateway makes progress, whether it serves or not: a restart would
/// not help a standby, or a node whose disk is full.
pub fn notify(progress: Progress) -> io::Result<()> {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(name)?,
    };
    let (socket, interval) = (UnixDatagram::unbound()?, watchdog_interval());
    std::thread::Builder::new().name("watchdog".into()).spawn(move || {
        let send = |message: &str| {
            if let Err(error) = socket.send_to_addr(message.as_bytes(), &address) {
                tracing::debug!(%error, "systemd was not notified");
            }
        };
        send("READY=1");
        let Some(interval) = interval else { return };
        loop {
            if progress.stall().is_none() {
                send("WATCHDOG=1");
            }
            std::thread::sleep(interval);
        }
    })?;
    Ok(())
}

fn watchdog_interval() -> Option<Duration> {
    let number = |name| std::env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
    let limit = Duration::from_micros(number("WATCHDOG_USEC").filter(|it| *it > 0 && is_ours)?);
    Some((limit / 4).min(LONGEST_INTERVAL))
}
