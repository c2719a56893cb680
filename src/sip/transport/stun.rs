//! The STUN keep-alive (RFC 5626 section 8): a Binding request, answered with its source.

use std::net::{IpAddr, SocketAddr};

const BINDING_REQUEST: [u8; 2] = [0x00, 0x01];
const BINDING_SUCCESS: [u8; 2] = [0x01, 0x01];
const XOR_MAPPED_ADDRESS: [u8; 2] = [0x00, 0x20];
const MAGIC_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];

/// The answer, if the datagram is a Binding request (RFC 5389 sections 6 and 15.2).
pub(super) fn answer(datagram: &[u8], source: SocketAddr) -> Option<Vec<u8>> {
    let (length, rest) = datagram.strip_prefix(&BINDING_REQUEST)?.split_first_chunk::<2>()?;
    // The cookie and the transaction id are both returned, and are the mask as well.
    let (mask, attributes) = rest.split_first_chunk::<16>()?;
    if !mask.starts_with(&MAGIC_COOKIE)
        || attributes.len() != usize::from(u16::from_be_bytes(*length))
    {
        return None;
    }
    let (family, size, address) = match source.ip() {
        IpAddr::V4(ip) => (1, 8, ip.octets().to_vec()),
        IpAddr::V6(ip) => (2, 20, ip.octets().to_vec()),
    };
    let mut answer = [BINDING_SUCCESS, [0, size + 4]].concat();
    answer.extend(mask);
    answer.extend(XOR_MAPPED_ADDRESS);
    answer.extend([0, size, 0, family]);
    for field in [&source.port().to_be_bytes()[..], &address] {
        answer.extend(field.iter().zip(mask).map(|(octet, mask)| octet ^ mask));
    }
    Some(answer)
}
