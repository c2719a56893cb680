//! The local socket, in the data directory. Only its owner can open it, so it needs no token.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use socket2::{Domain, SockAddr, Socket, Type};

const NAME: &str = "admin.sock";
/// `sun_path` holds 108 octets, and the last is a zero.
const MAX_PATH: usize = 107;
const BACKLOG: i32 = 128;

/// The socket's name in the directory. Dropping it removes the name.
pub(super) struct SocketFile {
    path: PathBuf,
    inode: u64,
}

pub(super) fn path(data_dir: &Path) -> PathBuf {
    data_dir.join(NAME)
}

/// The caller holds the data directory's lock, so a socket found there is a dead process's.
pub(super) fn listen(data_dir: &Path) -> io::Result<(UnixListener, SocketFile)> {
    let path = path(data_dir);
    match fs::remove_file(&path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        _ => {}
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    by_short_path(data_dir, |path| socket.bind(&SockAddr::unix(path)?))?;
    // Nobody can connect before `listen`, so the wider mode that `bind` gave admits nobody.
    fs::set_permissions(&path, Permissions::from_mode(0o600))?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    Ok((socket.into(), SocketFile { inode: fs::metadata(&path)?.ino(), path }))
}

/// None if no gateway listens there.
pub(super) fn connect(data_dir: &Path) -> io::Result<Option<UnixStream>> {
    use io::ErrorKind::{ConnectionRefused, NotFound};
    match by_short_path(data_dir, |path| UnixStream::connect(path)) {
        Ok(stream) => stream.set_nonblocking(true).map(|()| Some(stream)),
        Err(error) if matches!(error.kind(), NotFound | ConnectionRefused) => Ok(None),
        Err(error) => Err(error),
    }
}

/// A directory too deep for `sun_path` is named by a descriptor instead.
fn by_short_path<T>(data_dir: &Path, with: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let whole = path(data_dir);
    if whole.as_os_str().len() <= MAX_PATH {
        return with(&whole);
    }
    let directory = File::open(data_dir)?;
    with(&path(format!("/proc/self/fd/{}", directory.as_raw_fd()).as_ref()))
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        // The lock has been let go by now, and the next gateway may have its own socket there.
        if fs::metadata(&self.path).is_ok_and(|found| found.ino() == self.inode) {
            fs::remove_file(&self.path).ok();
        }
    }
}
