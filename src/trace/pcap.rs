//! Writes pcapng in Wireshark's "exported PDU" form, in which each packet names its dissector.
//!
//! So Wireshark needs no settings, whatever the port or the tunnel, and TLS is seen decrypted.

use std::io;
use std::net::{IpAddr, SocketAddr};

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};

use super::{Direction, Path, Record};

// The tags that come before a packet's own octets. Each source's tag is followed by its destination's.
const END_OF_TAGS: u16 = 0;
const DISSECTOR_NAME: u16 = 12;
const IPV4_SOURCE: u16 = 20;
const IPV6_SOURCE: u16 = 22;
const PORT_TYPE: u16 = 24;
const SOURCE_PORT: u16 = 25;
const P2P_DIRECTION: u16 = 35;

/// A capture with one interface for SIP, and one for each link.
pub(super) struct Capture {
    writer: PcapNgWriter<Vec<u8>>,
    interfaces: Vec<String>,
    /// Packets lost since the last one.
    pub missed: u64,
}

impl Capture {
    pub fn new() -> io::Result<Self> {
        let writer = PcapNgWriter::new(Vec::new()).map_err(io::Error::other)?;
        let mut capture = Self { writer, interfaces: Vec::new(), missed: 0 };
        capture.interface("sip".to_owned())?;
        Ok(capture)
    }

    /// The octets written since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(self.writer.get_mut())
    }

    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        let received = record.direction == Direction::Received;
        let mut data = Vec::new();
        let interface_id = match &record.path {
            Path::Sip { transport, local, remote } => {
                tag(&mut data, DISSECTOR_NAME, b"sip\0");
                let port_type: u32 = if *transport == "udp" { 3 } else { 2 };
                tag(&mut data, PORT_TYPE, &port_type.to_be_bytes());
                let (source, destination) =
                    if received { (remote, local) } else { (local, remote) };
                endpoint(&mut data, source, 0);
                endpoint(&mut data, destination, 1);
                0
            }
            Path::Qsig { link } => {
                tag(&mut data, DISSECTOR_NAME, b"q931");
                tag(&mut data, P2P_DIRECTION, &u32::from(received).to_be_bytes());
                self.interface(format!("link {link}"))?
            }
        };
        tag(&mut data, END_OF_TAGS, &[]);
        data.extend_from_slice(&record.octets);

        let mut options = vec![EnhancedPacketOption::Flags(if received { 1 } else { 2 })];
        if self.missed > 0 {
            options.push(EnhancedPacketOption::DropCount(std::mem::take(&mut self.missed)));
        }
        let packet = EnhancedPacketBlock {
            interface_id,
            timestamp: (record.at - chrono::DateTime::UNIX_EPOCH).to_std().unwrap_or_default(),
            original_len: u32::try_from(data.len()).map_err(io::Error::other)?,
            data: data.into(),
            options,
        };
        self.writer.write_pcapng_block(packet).map(drop).map_err(io::Error::other)
    }

    /// The id of the interface with this name, which is described when first used.
    fn interface(&mut self, name: String) -> io::Result<u32> {
        let known = self.interfaces.iter().position(|other| *other == name);
        let id = u32::try_from(known.unwrap_or(self.interfaces.len())).map_err(io::Error::other)?;
        if known.is_none() {
            let mut block = InterfaceDescriptionBlock::new(DataLink::WIRESHARK_UPPER_PDU, 0);
            block.options.push(InterfaceDescriptionOption::IfName(name.clone().into()));
            self.writer.write_pcapng_block(block).map_err(io::Error::other)?;
            self.interfaces.push(name);
        }
        Ok(id)
    }
}

/// `end` is 0 for the source, and 1 for the destination.
fn endpoint(data: &mut Vec<u8>, address: &SocketAddr, end: u16) {
    match address.ip() {
        IpAddr::V4(ip) => tag(data, IPV4_SOURCE + end, &ip.octets()),
        IpAddr::V6(ip) => tag(data, IPV6_SOURCE + end, &ip.octets()),
    }
    tag(data, SOURCE_PORT + end, &u32::from(address.port()).to_be_bytes());
}

/// Every value here is a multiple of four octets long, as Wireshark requires.
fn tag<const N: usize>(data: &mut Vec<u8>, tag: u16, value: &[u8; N]) {
    data.extend(tag.to_be_bytes());
    data.extend((N as u16).to_be_bytes());
    data.extend(value);
}
