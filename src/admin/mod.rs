//! The operator's side: API, console and metrics.

use crate::gateway::Control;

/// The listeners. Dropping it closes them.
pub struct Admin {}

/// Binds the local socket and, with an `[admin]` section, the HTTP listener.
pub async fn serve(_control: Control) -> anyhow::Result<Admin> {
    Ok(Admin {})
}
