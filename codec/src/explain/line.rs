//! A message in a few words, for ladders and logs.

use crate::Apdu;

/// The gist of a message, such as `SETUP pumRegistr 2001` or `CONNECT pumRegistr result`.
///
/// It never holds a PIN, a password or a control character.
pub fn one_line(message: &[u8]) -> String {
    super::explain(message).summary
}

pub(super) fn gist(apdu: &Apdu) -> String {
    match apdu {
        Apdu::Invoke(invoke) => match (invoke.argument.operation(), invoke.argument.subject()) {
            (operation, Some(user)) => format!("{operation} {user}"),
            (operation, None) => operation.to_string(),
        },
        Apdu::ReturnResult(result) => match &result.response {
            Some(response) => format!("{} result", response.operation()),
            None => "result".to_owned(),
        },
        Apdu::ReturnError(error) => format!("error {}", error.error),
        Apdu::Reject(reject) => format!("reject {}", reject.problem),
    }
}
