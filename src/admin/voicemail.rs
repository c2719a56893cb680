//! Indications that a voicemail server pushes by HTTP.

use super::Routes;

pub(super) fn routes() -> Routes {
    Routes::default()
}
