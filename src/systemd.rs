//! Tells systemd that the gateway has started or is stopping, and feeds its watchdog (sd_notify(3)).

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use crate::store::Progress;

const LONGEST_INTERVAL: Duration = Duration::from_secs(1);
/// What a stop may take once its last call has ended.
const CLOSING: Duration = Duration::from_secs(90);

/// Does nothing unless systemd has asked to be told.
///
/// The watchdog is fed while the gateway makes progress, whether it serves or not: a restart would
/// not help a standby, or a node whose disk is full.
pub fn notify(progress: Progress) -> io::Result<()> {
    let Some(address) = address()? else { return Ok(()) };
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

/// Has systemd wait, beyond the unit's `TimeoutStopSec`, for as long as calls are given to end.
pub fn stopping(wait: Duration) {
    let message = format!("STOPPING=1\nEXTEND_TIMEOUT_USEC={}", (wait + CLOSING).as_micros());
    let send = || {
        let Some(address) = address()? else { return Ok(()) };
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        socket.send_to_addr(message.as_bytes(), &address).map(drop)
    };
    if let Err(error) = send() {
        tracing::warn!(%error, "systemd was not asked to wait for the calls");
    }
}

fn address() -> io::Result<Option<SocketAddr>> {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(None) };
    match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name).map(Some),
        None => SocketAddr::from_pathname(name).map(Some),
    }
}

fn watchdog_interval() -> Option<Duration> {
    let number = |name| std::env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
    let limit = Duration::from_micros(number("WATCHDOG_USEC").filter(|it| *it > 0 && is_ours)?);
    Some((limit / 4).min(LONGEST_INTERVAL))
}
