//! The running gateway's side of `sipinx trace`.

use super::Routes;

pub(super) fn routes() -> Routes {
    Routes::default()
}
