//! A SIP stack that knows nothing of what the gateway does with it.

mod message;

pub use message::{
    MAX_HEADERS, Malformed, Message, Method, NameAddr, Param, Params, Parsed, Problem, Request,
    Response, Tagged, Uri, Via, escaped_user, frame_length, parse, quoted, random_token,
};
pub use sipinx_mappings::sip::{Flow, Transport};
