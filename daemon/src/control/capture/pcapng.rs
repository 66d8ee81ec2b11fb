//! A terminal's packets as a pcapng stream of raw IP, with an interface for each end of the link and one for drops.

use std::time::{Duration, SystemTime};

use leo_api::Side;
use leo_ebpf::abi::Direction;
use leo_ebpf::{Event, Sighting};
use pcap_file::DataLink;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::interface_statistics::{InterfaceStatisticsBlock, InterfaceStatisticsOption};
use pcap_file::pcapng::{PcapNgBlock, PcapNgWriter};

use crate::kernel::clock::now_ns;

const NANOSECONDS: u8 = 9;
const SNAPSHOT_BYTES: u32 = 65_535;
/// A block's flags, as the terminal sees the packet.
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;
const CANNOT_FAIL: &str = "it writes to memory, for interfaces that it has described";

#[derive(Clone, Copy, PartialEq)]
enum Interface {
    Terminal,
    Ground,
    Dropped,
}

impl Interface {
    const NAMES: [&str; 3] = ["terminal", "ground", "dropped"];

    fn of(sighting: &Sighting) -> Self {
        match (sighting.event, sighting.direction) {
            (Event::Entered, Direction::Up) | (Event::Delivered, Direction::Down) => Self::Terminal,
            (Event::Entered, Direction::Down) | (Event::Delivered, Direction::Up) => Self::Ground,
            _ => Self::Dropped,
        }
    }
}

pub(super) struct Pcapng {
    writer: PcapNgWriter<Vec<u8>>,
    side: Side,
    /// The wall time at which the kernel's monotonic clock read 0.
    boot: Duration,
}

impl Pcapng {
    pub fn new(side: Side) -> Self {
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let boot = wall.saturating_sub(Duration::from_nanos(now_ns()));
        let mut stream = Self { writer: PcapNgWriter::new(Vec::new()).expect(CANNOT_FAIL), side, boot };
        for name in Interface::NAMES {
            let options = vec![
                InterfaceDescriptionOption::IfName(name.into()),
                InterfaceDescriptionOption::IfTsResol(NANOSECONDS),
            ];
            stream.write(InterfaceDescriptionBlock {
                linktype: DataLink::RAW,
                snaplen: SNAPSHOT_BYTES,
                options,
            });
        }
        stream
    }

    fn write<'a>(&mut self, block: impl PcapNgBlock<'a>) {
        self.writer.write_pcapng_block(block).expect(CANNOT_FAIL);
    }

    pub fn wants(&self, sighting: &Sighting) -> bool {
        matches!(
            (self.side, Interface::of(sighting)),
            (Side::Both, _) | (Side::Terminal, Interface::Terminal) | (Side::Ground, Interface::Ground)
        )
    }

    /// `satellite` is the id of the packet's. Each of `remarks` becomes a further comment.
    pub fn add_packet(&mut self, sighting: &Sighting, satellite: &str, remarks: Vec<String>) {
        let comment = match sighting.event {
            Event::Dropped(cause) => format!("satellite {satellite}; dropped: {cause}"),
            _ => format!("satellite {satellite}"),
        };
        let comments =
            [comment].into_iter().chain(remarks).map(|text| EnhancedPacketOption::Comment(text.into()));
        let way = if sighting.direction == Direction::Down { INBOUND } else { OUTBOUND };
        self.write(EnhancedPacketBlock {
            interface_id: Interface::of(sighting) as u32,
            timestamp: self.boot + Duration::from_nanos(sighting.time_ns),
            original_len: sighting.length,
            data: sighting.bytes.as_slice().into(),
            options: comments.chain([EnhancedPacketOption::Flags(way)]).collect(),
        });
    }

    /// Says how many packets have been left out so far.
    pub fn add_missed(&mut self, missed: u64) {
        // The library writes the time as one number, and the format has its high half first.
        let time_ns = self.boot.as_nanos() as u64 + now_ns();
        let options = vec![InterfaceStatisticsOption::IsbIfDrop(missed)];
        self.write(InterfaceStatisticsBlock { interface_id: 0, timestamp: time_ns.rotate_left(32), options });
    }

    /// The whole blocks that have yet to be sent.
    pub fn unsent(&mut self) -> &mut Vec<u8> {
        self.writer.get_mut()
    }
}
