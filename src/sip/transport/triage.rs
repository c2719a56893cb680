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

/// A longer datagram is not searched, and counts as urgent. BPF has no loops, so the program grows
/// with this; before Linux 6.9, `net.core.optmem_max` leaves room only for the second.
const SEARCHED: [u32; 2] = [1500, 1000];

/// As much of the header's name as has no four letters in common with `application`.
const NAME: &[u8] = b"\nAuthorizati";
const LOWER_CASE: u32 = 0x2020_2020;

/// Binds `urgent` to the address of `first_tries`, and sorts what comes between them.
///
/// `first_tries` was bound as the address's only socket, so a second gateway is still refused.
pub(super) fn share(first_tries: &Socket, urgent: &Socket) -> io::Result<()> {
    first_tries.set_reuse_port(true)?;
    urgent.set_reuse_port(true)?;
    urgent.bind(&first_tries.local_addr()?)?;
    let [long, short] = SEARCHED;
    attach(urgent, long).or_else(|_| attach(urgent, short))
}

fn attach(socket: &Socket, searched: u32) -> io::Result<()> {
    let mut program = program(searched);
    let program = sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    Ok(setsockopt(socket, sockopt::AttachReusePortCbpf, &program)?)
}

fn program(searched: u32) -> Vec<sock_filter> {
    let mut program = vec![
        step(BPF_LD | BPF_LEN, 0),
        jump(BPF_JGT, searched, 3, 0),
        step(BPF_LD | BPF_ABS, 0),
        jump(BPF_JEQ, u32::from_be_bytes(*b"REGI"), 2, 0),
        jump(BPF_JEQ, u32::from_be_bytes(*b"SUBS"), 1, 0),
        step(BPF_RET, URGENT),
        // The kernel makes less code of a load that is relative to X.
        step(BPF_LDX | BPF_IMM, 0),
    ];
    // Wherever the name stands, one word in every nine octets is among its nine words.
    let words = NAME.array_windows().map(|word| u32::from_be_bytes(*word) | LOWER_CASE);
    for offset in (0..searched).step_by(words.len()) {
        program.extend([step(BPF_LD | BPF_IND, offset), step(BPF_ALU | BPF_OR, LOWER_CASE)]);
        let counted_down = words.clone().zip((0..words.len() as u8).rev());
        program
            .extend(counted_down.map(|(word, left)| jump(BPF_JEQ, word, left, (left == 0).into())));
        program.push(step(BPF_RET, URGENT));
    }
    program.push(step(BPF_RET, FIRST_TRIES));
    program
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

    /// Whether the kernel takes each datagram for a first try.
    fn sorter(searched: u32) -> impl Fn(&str) -> bool {
        let first_tries = Socket::from(UdpSocket::bind("127.0.0.1:0").unwrap());
        let urgent = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
        share(&first_tries, &urgent).unwrap();
        attach(&urgent, searched).unwrap();
        let sockets = [first_tries, urgent].map(UdpSocket::from);
        move |text| {
            sockets[0].send_to(text.as_bytes(), sockets[0].local_addr().unwrap()).unwrap();
            let mut readable = sockets.each_ref().map(|socket| PollFd::new(socket, PollFlags::IN));
            poll(&mut readable, None).unwrap();
            let at = readable.iter().position(|it| !it.revents().is_empty()).unwrap();
            assert_eq!(sockets[at].recv(&mut [0; 2000]).unwrap(), text.len());
            at == FIRST_TRIES as usize
        }
    }

    #[test]
    fn credentials_are_found_wherever_they_stand_and_however_they_are_spelled() {
        let is_first_try = sorter(SEARCHED[1]);
        for padding in (0..1100).map(|length| "x".repeat(length)) {
            let head = format!("REGISTER sip:a SIP/2.0\r\nAccept: application/{padding}\r\n");
            for name in ["Authorization", "AUTHORIZATION", "authorization "] {
                assert!(!is_first_try(&format!("{head}{name}: Digest\r\n\r\n")), "{head}");
            }
            assert_eq!(is_first_try(&head), head.len() <= 1000, "{head}");
        }
    }

    #[test]
    fn only_register_and_subscribe_are_ever_first_tries() {
        let is_first_try = sorter(SEARCHED[1]);
        assert!(is_first_try("SUBSCRIBE sip:a SIP/2.0\r\n\r\n"));
        for start in ["INVITE", "ACK", "BYE", "CANCEL", "REFER", "NOTIFY", "SIP/2.0 200"] {
            assert!(!is_first_try(&format!("{start} sip:a SIP/2.0\r\n\r\n")), "{start}");
        }
    }
}
