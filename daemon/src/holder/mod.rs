//! The holder, which keeps each packet until the time that the shaper stamped on it.

mod schedule;
mod tap;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use leo_ebpf::abi::{Direction, IF_HOLDER, IF_RELEASE};
use leo_ebpf::{Program, Shaper};
use leo_traces::link::{BlackoutMode, DropFrom, Link};
use leo_traces::{Channel, Trace};
use netlink_packet_route::link::LinkAttribute;

use crate::error::Context;
use crate::netlink::{End, Netlink};
use crate::topology::Site;
use crate::{Error, HolderChoice, Result};

/// Frames that may wait for the holder's thread to read them. Some kernels allow no more.
const TAP_QUEUE_FRAMES: u32 = 32_767;

/// What a TAP holder has done with one terminal's packets in one direction.
#[derive(Default)]
pub(crate) struct Tally {
    pub head_dropped: AtomicU64,
}

pub(crate) struct Holder {
    pub is_in_kernel: bool,
    pub reason: &'static str,
    switch: Netlink,
    /// By direction, then terminal.
    tallies: [Arc<[Tally]>; 2],
}

fn link_of(direction: Direction) -> (u32, &'static str) {
    (IF_HOLDER + direction as u32, if direction == Direction::Down { "hold-down" } else { "hold-up" })
}

/// Makes the `fq` holder's links in `switch`. `Ok(false)` means that the kernel has no `fq`.
pub(crate) async fn add_fq_links(switch: &Netlink) -> Result<bool> {
    // The loopback link carries nothing in the switch, so it can show whether `fq` exists.
    match switch.add_fq(1).await {
        Err(error) if error.raw_os_error() == Some(libc::ENOENT) => return Ok(false),
        tried => tried.doing("try the fq queueing discipline")?,
    }
    for direction in Direction::BOTH {
        let (index, name) = link_of(direction);
        switch
            .add_veth(End::new(name, index), End::new(&format!("{name}-out"), IF_RELEASE + direction as u32))
            .await?;
        switch.add_fq(index).await.doing("add the fq queueing discipline")?;
    }
    Ok(true)
}

/// How long a TAP holder may leave new frames unread: half the shortest delay, and 10 ms at most.
/// Held blackouts and head-drop need every frame seen promptly.
fn notice_ns(trace: &Trace, link: &Link) -> u64 {
    if link.blackout_mode == BlackoutMode::Hold || link.drop == DropFrom::Head {
        return 0;
    }
    let delays = trace.satellites.iter().filter_map(|satellite| satellite.channels.get(&Channel::DelayMs));
    let least_ms =
        delays.flat_map(|series| series.values()).fold(link.rtt.as_secs_f64() * 500.0, |a, &b| a.min(b));
    ((least_ms / 2.0).min(10.0) * 1e6) as u64
}

impl Holder {
    /// Picks the holder, and makes its links if they are in the kernel.
    pub async fn choose(
        choice: HolderChoice,
        link: &Link,
        terminals: usize,
        switch: &Netlink,
    ) -> Result<Self> {
        let refuse =
            |why: &str| Err(Error::Other(format!("--holder fq cannot be used: {why}; use --holder tap")));
        let (is_in_kernel, reason) = match (choice, link.drop) {
            (HolderChoice::Tap, _) => (false, "asked for"),
            (HolderChoice::Fq, DropFrom::Head) => return refuse("fq cannot drop from the head of a queue"),
            (HolderChoice::Auto, _) => (false, "the default"),
            (HolderChoice::Fq, DropFrom::Tail) if add_fq_links(switch).await? => (true, "asked for"),
            (HolderChoice::Fq, DropFrom::Tail) => return refuse("the kernel has no fq (CONFIG_NET_SCH_FQ)"),
        };
        let tallies = [(); 2].map(|()| (0..terminals).map(|_| Tally::default()).collect());
        Ok(Self { is_in_kernel, reason, switch: switch.clone(), tallies })
    }

    /// Attaches the programs, and starts a TAP holder's threads. They end with the process.
    pub async fn start(&self, switch: &Site, shaper: &Shaper, trace: &Trace, link: &Link) -> Result<()> {
        let notice_ns = notice_ns(trace, link);
        for direction in Direction::BOTH {
            let (index, name) = link_of(direction);
            if self.is_in_kernel {
                switch.start(IF_RELEASE + direction as u32, shaper, Program::Release(direction)).await?;
                switch.start(index, shaper, Program::Pace).await?;
                continue;
            }
            let device = switch.namespace.run(|| tap::open(name, index))?;
            switch.netlink.attach(index, shaper, Program::Release(direction)).await?;
            switch.netlink.add_no_queue(index).await?;
            switch.netlink.set_up(index, vec![LinkAttribute::TxQueueLen(TAP_QUEUE_FRAMES)]).await?;
            let schedule = schedule::Schedule::new(
                link.drop == DropFrom::Head,
                self.tallies[direction as usize].clone(),
            );
            std::thread::Builder::new()
                .name(name.into())
                .spawn(move || tap::hold(&device, schedule, notice_ns))
                .doing("start the holder")?;
        }
        Ok(())
    }

    pub fn head_dropped(&self, terminal: usize, direction: Direction) -> u64 {
        self.tallies[direction as usize][terminal].head_dropped.load(Ordering::Relaxed)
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
