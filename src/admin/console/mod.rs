//! The console's files, built into the program. They hold no data, so they need no token.

use axum::http::header;

use super::Routes;

macro_rules! files {
    ($routes:expr, $($media_type:literal: $($name:literal)+;)+) => {
        $routes$($(.get(concat!("/console/", $name), async || {
            ([(header::CONTENT_TYPE, $media_type)], include_str!($name))
        }))+)+
    };
}

pub(super) fn routes() -> Routes {
    let page = async || axum::response::Html(include_str!("index.html"));
    files! { Routes::default().get("/", page),
        "image/svg+xml": "icon.svg";
        "text/css; charset=utf-8": "css/base.css" "css/import.css" "css/overview.css" "css/story.css";
        "text/javascript; charset=utf-8":
            "js/api.js" "js/calls.js" "js/chart.js" "js/dialogs.js" "js/dom.js" "js/faults.js"
            "js/import.js" "js/ladder.js" "js/list.js" "js/lists.js" "js/main.js"
            "js/overview.js" "js/parts.js" "js/story.js";
    }
}
