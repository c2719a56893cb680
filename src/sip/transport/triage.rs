//! Has the kernel sort the datagrams for one UDP address into two queues.
//!
//! A server that falls behind makes every phone retransmit, and then spends itself on challenges
//! whose answers it never reaches (RFC 5390, section 4). Even reading a request only to drop it
//! costs too much, and a full socket drops whatever comes next. So a REGISTER or SUBSCRIBE without
//! credentials, which would only be challenged, goes to a socket of its own. When that is full, the
//! kernel drops first tries at no cost to us, and nothing else.
//!
//! The sorting is a classic BPF program (socket(7), `SO_ATTACH_REUSEPORT_CBPF`). It needs no
//! privilege.

use std::io;

use nix::libc::{
    BPF_ABS, BPF_ALU, BPF_IMM, BPF_IND, BPF_JEQ, BPF_JGT, BPF_JMP, BPF_LD, BPF_LDX, BPF_LEN,
    BPF_OR, BPF_RET, sock_filter, sock_fprog,
};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::Socket;

/// The sockets, numbered in the order in which they were bound. A program that reads past the end
/// of a datagram returns 0, which ends the search for credentials.
const FIRST_TRIES: u32 = 0;
const URGENT: u32 = 1;

/// How a program looks for credentials. BPF has no loops, so it grows with `length` and `words`.
#[derive(Clone, Copy)]
struct Search {
    /// A longer datagram is not searched, and counts as urgent.
    length: u32,
    name: &'static [u8],
    /// So many words of four letters in a row, from anywhere in the name, are taken for it.
    words: usize,
}

const THOROUGH: Search = Search { length: 1500, name: b"\nAuthorization", words: 2 };
/// Before Linux 6.9, `net.core.optmem_max` leaves room only for this. Its name stops short of any
/// four letters of `application`.
const BRIEF: Search = Search { length: 1000, name: b"\nAuthorizati", words: 1 };

const LOWER_CASE: u32 = 0x2020_2020;

/// Binds `urgent` to the address of `first_tries`, and sorts what comes between them.
///
/// `first_tries` was bound as the address's only socket, so a second gateway is still refused.
pub(super) fn share(first_tries: &Socket, urgent: &Socket) -> io::Result<()> {
    first_tries.set_reuse_port(true)?;
    urgent.set_reuse_port(true)?;
    urgent.bind(&first_tries.local_addr()?)?;
    attach(urgent, THOROUGH).or_else(|_| attach(urgent, BRIEF))
}

fn attach(socket: &Socket, search: Search) -> io::Result<()> {
    let mut program = program(search);
    let program = sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    Ok(setsockopt(socket, sockopt::AttachReusePortCbpf, &program)?)
}

fn program(search: Search) -> Vec<sock_filter> {
    let mut program = vec![
        step(BPF_LD | BPF_LEN, 0),
        jump(BPF_JGT, search.length, 3, 0),
        step(BPF_LD | BPF_ABS, 0),
        jump(BPF_JEQ, u32::from_be_bytes(*b"REGI"), 2, 0),
        jump(BPF_JEQ, u32::from_be_bytes(*b"SUBS"), 1, 0),
        step(BPF_RET, URGENT),
        // The kernel makes less code of a load that is relative to X.
        step(BPF_LDX | BPF_IMM, 0),
    ];
    let of_name = search.name.array_windows().map(|word| u32::from_be_bytes(*word) | LOWER_CASE);
    let of_name: Vec<_> = of_name.collect();
    // Wherever the name stands, one of the offsets falls on one of its first `stride` letters.
    let stride = of_name.len() - 4 * (search.words - 1);
    for offset in (0..search.length).step_by(stride) {
        for (word, candidates) in of_name.windows(stride).step_by(4).enumerate() {
            let to_next_offset = (search.words - 1 - word) * (2 + stride) + 1;
            program.extend(require(offset + 4 * word as u32, candidates, to_next_offset as u8));
        }
        program.push(step(BPF_RET, URGENT));
    }
    program.push(step(BPF_RET, FIRST_TRIES));
    program
}

/// Goes on if the word at `offset` is one of `candidates`, and otherwise skips `skipped` steps more.
fn require(offset: u32, candidates: &[u32], skipped: u8) -> impl Iterator<Item = sock_filter> {
    let load = [step(BPF_LD | BPF_IND, offset), step(BPF_ALU | BPF_OR, LOWER_CASE)];
    let counted_down = candidates.iter().zip((0..candidates.len() as u8).rev());
    load.into_iter().chain(counted_down.map(move |(candidate, left)| {
        jump(BPF_JEQ, *candidate, left, if left == 0 { skipped } else { 0 })
    }))
}

fn step(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

/// Skips `jt` steps if the comparison with `k` holds, and otherwise `jf`.
fn jump(comparison: u32, k: u32, jt: u8, jf: u8) -> sock_filter {
    sock_filter { jt, jf, ..step(BPF_JMP | comparison, k) }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use rustix::event::{PollFd, PollFlags, poll};
    use socket2::{Domain, Type};

    use super::*;

    /// Whether the kernel takes each datagram for a first try. None if it has no room for `search`.
    fn sorter(search: Search) -> Option<impl Fn(&str) -> bool> {
        let first_tries = Socket::from(UdpSocket::bind("127.0.0.1:0").unwrap());
        let urgent = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
        share(&first_tries, &urgent).unwrap();
        attach(&urgent, search).ok()?;
        let sockets = [first_tries, urgent].map(UdpSocket::from);
        Some(move |text: &str| {
            sockets[0].send_to(text.as_bytes(), sockets[0].local_addr().unwrap()).unwrap();
            let mut readable = sockets.each_ref().map(|socket| PollFd::new(socket, PollFlags::IN));
            poll(&mut readable, None).unwrap();
            let at = readable.iter().position(|it| !it.revents().is_empty()).unwrap();
            assert_eq!(sockets[at].recv(&mut [0; 2000]).unwrap(), text.len());
            at == FIRST_TRIES as usize
        })
    }

    fn finds_credentials_wherever_they_stand(search: Search, is_first_try: impl Fn(&str) -> bool) {
        for padding in (0..search.length as usize + 100).map(|length| "x".repeat(length)) {
            let head = format!("REGISTER sip:a SIP/2.0\r\nAccept: application/{padding}\r\n");
            for name in ["Authorization", "AUTHORIZATION", "authorization "] {
                assert!(!is_first_try(&format!("{head}{name}: Digest\r\n\r\n")), "{head}");
            }
            assert_eq!(is_first_try(&head), head.len() <= search.length as usize, "{head}");
        }
    }

    #[test]
    fn the_brief_search_finds_credentials() {
        finds_credentials_wherever_they_stand(BRIEF, sorter(BRIEF).unwrap());
    }

    #[test]
    fn the_thorough_search_finds_credentials_and_takes_no_domain_for_them() {
        let room = std::fs::read_to_string("/proc/sys/net/core/optmem_max").unwrap_or_default();
        let Some(is_first_try) = sorter(THOROUGH) else {
            assert!(room.trim().parse::<u32>().unwrap_or(0) < 131_072);
            return eprintln!("skipped: net.core.optmem_max is below 131072");
        };
        finds_credentials_wherever_they_stand(THOROUGH, &is_first_try);
        for domain in ["port-authority", "horizon", "organization", "auth"] {
            for padding in (0..9).map(|length| "x".repeat(length)) {
                let request = format!("REGISTER sip:{padding}.{domain}.test SIP/2.0\r\n\r\n");
                assert!(is_first_try(&request), "{request}");
            }
        }
    }

    #[test]
    fn only_register_and_subscribe_are_ever_first_tries() {
        let is_first_try = sorter(BRIEF).unwrap();
        assert!(is_first_try("SUBSCRIBE sip:a SIP/2.0\r\n\r\n"));
        for start in ["INVITE", "ACK", "BYE", "CANCEL", "REFER", "NOTIFY", "SIP/2.0 200"] {
            assert!(!is_first_try(&format!("{start} sip:a SIP/2.0\r\n\r\n")), "{start}");
        }
    }
}
