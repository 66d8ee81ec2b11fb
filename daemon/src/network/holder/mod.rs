//! The holder, which keeps each packet until the time that the shaper stamped on it.

mod blame;
mod cutting;
mod frame;
mod joining;
mod schedule;
mod tap;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use leo_ebpf::abi::{Direction, IF_FIRST_TERMINAL, IF_HOLDER, IF_RELEASE};
use leo_ebpf::{Event, Program, Shaper, Sighting};
use leo_traces::OneWay;
use leo_traces::link::{BlackoutMode, DropFrom, LinkSettings};
use netlink_packet_route::link::LinkAttribute;

use super::site::Site;
use crate::error::Context;
use crate::kernel::netlink::{End, LOOPBACK, Netlink};
use crate::{Error, HolderChoice, LabSettings, Result};
use blame::Blame;
pub(crate) use blame::keep_continue_signals;
use schedule::{Schedule, Tally};
use tap::Carrier;

/// Frames that may wait for the holder's thread to read them. Some kernels allow no more.
const TAP_QUEUE_FRAMES: u32 = 32_767;

pub(crate) struct Holder {
    pub is_in_kernel: bool,
    pub reason: &'static str,
    switch: Netlink,
    /// By direction, then terminal.
    tallies: [Arc<[Tally]>; 2],
    blame: Arc<Blame>,
    /// See [`notice_ns`]: what the trace allows, and what is in force.
    traced_notice_ns: u64,
    notice_ns: Arc<AtomicU64>,
}

fn link_of(direction: Direction) -> (u32, &'static str) {
    (IF_HOLDER + direction as u32, if direction == Direction::Down { "hold-down" } else { "hold-up" })
}

/// Whether the kernel has `fq`. It is tried on the loopback link, which must be one that carries nothing.
pub(crate) async fn has_fq(netlink: &Netlink) -> Result<bool> {
    match netlink.add_fq(LOOPBACK).await {
        Err(error) if error.raw_os_error() == Some(libc::ENOENT) => Ok(false),
        tried => tried.map(|()| true).doing("try the fq queueing discipline"),
    }
}

/// How long a TAP holder may leave new frames unread: half the shortest delay, and 10 ms at most.
/// Held packets and head-drop need every frame seen sooner, and a jumbled delay at once.
fn notice_ns(LabSettings { trace, directions, link, .. }: &LabSettings) -> u64 {
    if link.jitter.is_some() || link.reorder.is_some() {
        return 0;
    }
    let may_hold = link.outage_hold.is_some() || link.blackout_mode() == BlackoutMode::Hold;
    let most_ms = if may_hold || link.drop_from() == DropFrom::Head { 1.0 } else { 10.0 };
    let delays = trace
        .satellites
        .iter()
        .flat_map(|satellite| OneWay::DELAYS.map(|which| directions.in_force(satellite, which)));
    let least_ms =
        delays.flat_map(|series| series.values().to_vec()).fold(link.rtt().as_secs_f64() * 500.0, f64::min);
    ((least_ms / 2.0).min(most_ms) * 1e6) as u64
}

impl Holder {
    /// `fq` releases packets from any CPU, and one that stalls can reorder a few. So it is never a first choice.
    pub async fn choose(settings: &LabSettings, switch: &Site) -> Result<Self> {
        let (choice, terminals) = (settings.holder, settings.rules.len());
        let drops_head = settings.link.drop_from() == DropFrom::Head;
        let lacks_tap = || tap::open_device().is_err();
        let (is_in_kernel, reason) = match choice {
            HolderChoice::Tap => (false, "asked for"),
            HolderChoice::Fq if drops_head => {
                return Err(Error::FqUnusable(
                    "fq cannot drop from the head of a queue, so it needs --drop tail",
                ));
            }
            HolderChoice::Fq if has_fq(&switch.netlink).await? => (true, "asked for"),
            HolderChoice::Fq => return Err(Error::FqUnusable("the kernel has no fq (CONFIG_NET_SCH_FQ)")),
            HolderChoice::Auto if !drops_head && lacks_tap() && has_fq(&switch.netlink).await? => {
                (true, "/dev/net/tun cannot be opened")
            }
            HolderChoice::Auto => (false, "the default"),
        };
        let tallies = Direction::BOTH.map(|_| (0..terminals).map(|_| Tally::default()).collect());
        let traced_notice_ns = notice_ns(settings);
        Ok(Self {
            traced_notice_ns,
            notice_ns: Arc::new(traced_notice_ns.into()),
            is_in_kernel,
            reason,
            switch: switch.netlink.clone(),
            tallies,
            blame: Blame::new()?.into(),
        })
    }

    /// Makes the holder's links, and starts a TAP holder's threads. They end with the process.
    /// Returns whether it can cut lost segments out of any super-packet.
    pub async fn start(&self, switch: &Site, shaper: &Shaper, link: &LinkSettings) -> Result<bool> {
        let mut can_cut = false;
        for direction in Direction::BOTH {
            let (index, name) = link_of(direction);
            if self.is_in_kernel {
                let release = IF_RELEASE + direction as u32;
                switch
                    .netlink
                    .add_veth(End::new(name, index), End::new(&format!("{name}-out"), release))
                    .await?;
                switch.netlink.add_fq(index).await.doing("add the fq queueing discipline")?;
                switch.start(release, shaper, Program::Release(direction)).await?;
                switch.start(index, shaper, Program::Pace).await?;
                continue;
            }
            let device = switch.namespace.run(|| tap::open(name, index))?;
            can_cut = device.takes_segmented_udp;
            switch.netlink.attach(index, shaper, Program::Release(direction)).await?;
            switch.netlink.add_no_queue(index).await?;
            switch.netlink.set_up(index, vec![LinkAttribute::TxQueueLen(TAP_QUEUE_FRAMES)]).await?;
            let schedule =
                Schedule::new(link.drop_from() == DropFrom::Head, self.tallies[direction as usize].clone());
            let (carrier, blame) =
                (Carrier::new(device, schedule, self.notice_ns.clone()), self.blame.clone());
            let thread = std::thread::Builder::new().name(name.into());
            thread.spawn(move || carrier.run(blame)).doing("start the holder")?;
        }
        Ok(can_cut)
    }

    /// Why the holder has been late, as far as that was measured, and the cure.
    pub fn excuse(&self) -> &'static str {
        match self.blame.main_cause() {
            Some(cause) => cause.explain(),
            None if self.is_in_kernel => "fq does not show why; --holder tap measures the cause",
            None => {
                "its threads were on time, and the kernel was slow to pass packets on; check the machine's load"
            }
        }
    }

    /// Frames that were released to a terminal, and that its link did not take.
    pub async fn refused(&self, terminal: usize) -> Result<u64> {
        self.switch.sending_drops(IF_FIRST_TERMINAL + terminal as u32).await
    }

    pub fn head_dropped(&self, terminal: usize, direction: Direction) -> u64 {
        self.tallies[direction as usize][terminal].head_dropped.load(Ordering::Relaxed)
    }

    /// Returns when the holder is ready for a delay as short as `least`, beside those of the trace.
    pub async fn expect_delays_from(&self, least: Option<Duration>) {
        let notice_ns =
            least.map_or(u64::MAX, |least| least.as_nanos() as u64 / 2).min(self.traced_notice_ns);
        let before_ns = self.notice_ns.swap(notice_ns, Ordering::Relaxed);
        if notice_ns < before_ns {
            tokio::time::sleep(Duration::from_nanos(before_ns)).await;
        }
    }

    /// Starts or ends keeping a terminal's frames that are dropped from the head of a queue.
    pub fn watch(&self, terminal: usize, is_on: bool) {
        self.tallies.iter().for_each(|tallies| *tallies[terminal].kept() = is_on.then(Vec::new));
    }

    /// Those kept since the last call.
    pub fn take_head_drops(&self, terminal: usize) -> Vec<Sighting> {
        let mut sightings = Vec::new();
        for direction in Direction::BOTH {
            let kept = self.tallies[direction as usize][terminal].kept().as_mut().map(std::mem::take);
            sightings.extend(kept.into_iter().flatten().map(|dropped| Sighting {
                time_ns: dropped.time_ns,
                terminal,
                direction,
                satellite: dropped.satellite,
                epoch: None,
                event: Event::Dropped("queue"),
                length: dropped.packet.len() as u32,
                bytes: dropped.packet,
            }));
        }
        sightings
    }

    /// Frames lost because the holder fell too far behind.
    pub async fn overrun(&self) -> Result<u64> {
        Ok(self.switch.sending_drops(IF_HOLDER).await? + self.switch.sending_drops(IF_HOLDER + 1).await?)
    }
}

/// Shows that a TAP device can be made in the calling thread's namespace.
pub(crate) fn try_tap() -> Result<()> {
    tap::open("trial", IF_HOLDER + 8).map(drop)
}
