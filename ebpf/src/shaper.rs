//! The loaded programs and their maps.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, BorrowedFd};

use aya::maps::{Array, HashMap, Map, MapData, PerCpuArray, RingBuf};
use aya::programs::SchedClassifier;
use aya::{Ebpf, EbpfLoader, Pod};
use leo_traces::link::{Aqm, BlackoutMode, DropFrom, Link, LinkSettings};

use crate::abi::{
    self, Counters, Direction, Lateness, Prefixes, Rejections, Settings, Signals, Terminal, Watch,
};
use crate::{Error, Fixed, Sighting, Tables};

static OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/tc.o"));

/// The programs of `c/tc.c`.
#[derive(Debug, Clone, Copy)]
pub enum Program {
    LeaveGround,
    EnterGround,
    Relay,
    Shape(Direction),
    Release(Direction),
    Pace,
}

impl Program {
    pub fn name(self) -> &'static str {
        match self {
            Self::LeaveGround => "leave_ground",
            Self::EnterGround => "enter_ground",
            Self::Relay => "relay",
            Self::Shape(Direction::Down) => "shape_down",
            Self::Shape(Direction::Up) => "shape_up",
            Self::Release(Direction::Down) => "release_down",
            Self::Release(Direction::Up) => "release_up",
            Self::Pace => "pace",
        }
    }
}

pub struct Shaper {
    object: Ebpf,
    settings: Settings,
    settings_map: HashMap<MapData, u32, Settings>,
    terminals: HashMap<MapData, u32, Terminal>,
    blocked_until: Array<MapData, u64>,
    queue_empties: Array<MapData, u64>,
    counters: PerCpuArray<MapData, Counters>,
    rejected: PerCpuArray<MapData, Rejections>,
    prefixes: Array<MapData, Prefixes>,
    lateness: PerCpuArray<MapData, Lateness>,
    changes: HashMap<MapData, u32, abi::Change>,
    loss_burst: f64,
    signals: PerCpuArray<MapData, Signals>,
    watches: Array<MapData, Watch>,
    sightings: RingBuf<MapData>,
}

/// The whole chain of causes, cut to its end: a verifier log can run to megabytes.
fn load_error(error: impl std::error::Error) -> Error {
    let chain = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    let text = chain.map(ToString::to_string).collect::<Vec<_>>().join(": ");
    Error::Load(text[text.ceil_char_boundary(text.len().saturating_sub(1500))..].to_owned())
}

fn take<T: TryFrom<Map, Error = aya::maps::MapError>>(object: &mut Ebpf, name: &str) -> Result<T, Error> {
    Ok(object.take_map(name).ok_or_else(|| Error::Load(format!("no map {name}")))?.try_into()?)
}

fn fill<T: Pod>(object: &mut Ebpf, name: &str, values: &[T]) -> Result<(), Error> {
    let Some(Map::Array(map)) = object.take_map(name) else {
        return Err(Error::Load(format!("no map {name}")));
    };
    crate::batch::fill(&map, values).map_err(|error| Error::Load(format!("filling {name}: {error}")))
}

impl Shaper {
    /// [`Self::load_for`], for a [`Link`].
    pub fn load(tables: &Tables, link: &Link, kernel_holder: bool) -> Result<Self, Error> {
        Self::load_for(tables, &link.into(), kernel_holder)
    }

    /// Loads the programs. Until [`Self::set_clock`], they pass packets unshaped and uncounted.
    pub fn load_for(tables: &Tables, link: &LinkSettings, kernel_holder: bool) -> Result<Self, Error> {
        let links = tables.curves.len() as u32;
        let mut object = EbpfLoader::new()
            .btf(None)
            .override_global("TERMINAL_COUNT", &(tables.terminals as u32), true)
            .override_global("LINK_MTU", &link.mtu(), true)
            .override_global("JITTER_US", &(link.jitter.unwrap_or_default().as_micros() as u32), true)
            .override_global(
                "REORDER_CHANCE",
                &((link.reorder.unwrap_or(0.0) * crate::tables::CERTAIN) as u64),
                true,
            )
            .override_global(
                "OUTAGE_HOLD_NS",
                &(link.outage_hold.unwrap_or_default().as_nanos() as u64),
                true,
            )
            .map_max_entries("CURVES", links)
            .map_max_entries("LINKS", links)
            .map_max_entries("QUEUE_EMPTIES", links)
            .map_max_entries("CHANGES", links)
            .map_max_entries("CONTROLLERS", links)
            .map_max_entries("SIGNALS", 2 * tables.terminals as u32)
            .map_max_entries("BLOCKED_UNTIL", links / 2)
            .map_max_entries("STEPS", tables.steps.len() as u32)
            .map_max_entries("COUNTERS", 2 * tables.terminals as u32)
            .load(OBJECT)
            .map_err(load_error)?;
        for (_, program) in object.programs_mut() {
            <&mut SchedClassifier>::try_from(program).and_then(SchedClassifier::load).map_err(load_error)?;
        }
        fill(&mut object, "CURVES", &tables.curves)?;
        fill(&mut object, "STEPS", &tables.steps)?;
        let flag = |is_set: bool, flag: u32| if is_set { flag } else { 0 };
        let flags = abi::BYPASS
            | flag(link.drop_from() == DropFrom::Head, abi::HEAD_DROP)
            | flag(link.blackout_mode() == BlackoutMode::Hold, abi::HOLD_IN_BLACKOUT)
            | flag(kernel_holder, abi::KERNEL_HOLDER);
        let mut shaper = Self {
            settings: Settings {
                seed: link.seed(),
                flags,
                recovery: Tables::recovery(link),
                ..Settings::default()
            },
            settings_map: take(&mut object, "SETTINGS")?,
            terminals: take(&mut object, "TERMINALS")?,
            blocked_until: take(&mut object, "BLOCKED_UNTIL")?,
            queue_empties: take(&mut object, "QUEUE_EMPTIES")?,
            counters: take(&mut object, "COUNTERS")?,
            rejected: take(&mut object, "REJECTED")?,
            prefixes: take(&mut object, "PREFIXES")?,
            lateness: take(&mut object, "LATENESS")?,
            changes: take(&mut object, "CHANGES")?,
            loss_burst: link.loss_burst(),
            signals: take(&mut object, "SIGNALS")?,
            watches: take(&mut object, "WATCHES")?,
            sightings: take(&mut object, "SIGHTINGS")?,
            object,
        };
        shaper.write_settings()?;
        shaper.set_prefixes(Ipv4Addr::new(100, 64, 0, 0), Ipv6Addr::new(0xfd4c, 0x454f, 0, 0, 0, 0, 0, 0))?;
        Ok(shaper)
    }

    pub fn program(&self, program: Program) -> Result<&SchedClassifier, Error> {
        let found =
            self.object.program(program.name()).ok_or_else(|| Error::Load(format!("no {program:?}")))?;
        found.try_into().map_err(load_error)
    }

    pub fn program_fd(&self, program: Program) -> Result<BorrowedFd<'_>, Error> {
        Ok(self.program(program)?.fd().map_err(load_error)?.as_fd())
    }

    fn write_settings(&mut self) -> Result<(), Error> {
        Ok(self.settings_map.insert(0, self.settings, 0)?)
    }

    /// Moves the lab from its usual addresses. A terminal's differ from these in the last byte alone.
    pub fn set_prefixes(&mut self, v4: Ipv4Addr, v6: Ipv6Addr) -> Result<(), Error> {
        Ok(self.prefixes.set(0, Prefixes { v4: v4.octets(), v6: v6.octets() }, 0)?)
    }

    /// Makes the kernel's time `now_ns` the lab's time `time_ns`, and empties every queue.
    pub fn set_clock(&mut self, now_ns: u64, time_ns: u64) -> Result<(), Error> {
        self.settings.clock_offset_ns = time_ns.wrapping_sub(now_ns);
        self.settings.generation += 1;
        self.settings.flags &= !abi::BYPASS;
        self.write_settings()
    }

    /// Stops the kernel's time at `now_ns`, for running the programs in virtual time.
    pub fn freeze(&mut self, now_ns: u64) -> Result<(), Error> {
        self.settings.fixed_now_ns = now_ns;
        self.write_settings()
    }

    /// One map write: a handoff, or a new weight.
    pub fn set_terminal(&mut self, number: usize, terminal: Terminal) -> Result<(), Error> {
        Ok(self.terminals.insert(number as u32, terminal, 0)?)
    }

    /// Loses whatever would arrive through `satellite` before the kernel's time `until_ns`.
    pub fn block(&mut self, satellite: usize, until_ns: u64) -> Result<(), Error> {
        Ok(self.blocked_until.set(satellite as u32, until_ns, 0)?)
    }

    /// The kernel's time at which the last packet leaves a link's queue, or left it.
    pub fn queue_empties_ns(&self, satellite: usize, direction: Direction) -> Result<u64, Error> {
        Ok(self.queue_empties.get(&(satellite as u32 * 2 + direction as u32), 0)?)
    }

    /// Puts `fixed` in the place of one link's trace, for each packet that comes from now on.
    pub fn fix(&mut self, satellite: usize, direction: Direction, fixed: Fixed) -> Result<(), Error> {
        let index = satellite as u32 * 2 + direction as u32;
        Ok(self.changes.insert(index, fixed.encode(self.loss_burst), 0)?)
    }

    /// Makes every queue an active one, or with `None` a plain one. With `ecn` it marks the packets that it can.
    pub fn manage_queues(&mut self, aqm: Option<Aqm>, ecn: bool) -> Result<(), Error> {
        self.settings.flags &= !(abi::CODEL | abi::PIE | abi::ECN);
        if let Some(aqm) = aqm {
            self.settings.flags |= if aqm == Aqm::Codel { abi::CODEL } else { abi::PIE };
            self.settings.flags |= if ecn { abi::ECN } else { 0 };
        }
        self.write_settings()
    }

    pub fn signals(&self, terminal: usize, direction: Direction) -> Result<Signals, Error> {
        let each_cpu = self.signals.get(&(terminal as u32 * 2 + direction as u32), 0)?;
        Ok(Signals {
            dropped: each_cpu.iter().map(|cpu| cpu.dropped).sum(),
            marked: each_cpu.iter().map(|cpu| cpu.marked).sum(),
        })
    }

    /// Starts or ends the copying of a terminal's packets, and sets [`Self::missed`] to 0.
    pub fn watch(&mut self, terminal: usize, is_on: bool) -> Result<(), Error> {
        Ok(self.watches.set(terminal as u32, Watch { is_on: is_on.into(), missed: 0 }, 0)?)
    }

    /// The oldest copy that has not been taken.
    pub fn next_sighting(&mut self) -> Option<Sighting> {
        Sighting::read(&self.sightings.next()?)
    }

    /// How many copies of a terminal's packets found no room.
    pub fn missed(&self, terminal: usize) -> Result<u64, Error> {
        Ok(self.watches.get(&(terminal as u32), 0)?.missed)
    }

    pub fn counters(&self, terminal: usize, direction: Direction) -> Result<Counters, Error> {
        let each_cpu = self.counters.get(&(terminal as u32 * 2 + direction as u32), 0)?;
        Ok(Counters {
            packets: std::array::from_fn(|fate| each_cpu.iter().map(|cpu| cpu.packets[fate]).sum()),
            bytes: std::array::from_fn(|fate| each_cpu.iter().map(|cpu| cpu.bytes[fate]).sum()),
        })
    }

    /// With no `terminal`, it is what the ground sent to none of them.
    pub fn rejections(&self, terminal: Option<usize>, direction: Direction) -> Result<Rejections, Error> {
        let index = terminal.unwrap_or(abi::NOBODY) as u32 * 2 + direction as u32;
        let each_cpu = self.rejected.get(&index, 0)?;
        Ok(each_cpu.iter().fold(Rejections::default(), |sum, cpu| Rejections {
            stray: sum.stray + cpu.stray,
            multicast: sum.multicast + cpu.multicast,
            oversize: sum.oversize + cpu.oversize,
            not_ip: sum.not_ip + cpu.not_ip,
        }))
    }

    pub fn lateness(&self) -> Result<Lateness, Error> {
        let each_cpu = self.lateness.get(&0, 0)?;
        Ok(Lateness {
            buckets: std::array::from_fn(|bucket| each_cpu.iter().map(|cpu| cpu.buckets[bucket]).sum()),
            worst_ns: each_cpu.iter().map(|cpu| cpu.worst_ns).max().unwrap_or(0),
        })
    }
}
