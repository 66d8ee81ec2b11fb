//! What the ends of the links must do for the links to be exact: the size of their super-packets and buffers.

use std::time::Duration;

use leo_ebpf::abi::{Direction, IF_ENDPOINT};
use leo_ebpf::{Fixed, MAX_LOSABLE_SEGMENTS};
use leo_traces::link::{LinkSettings, MTU_BYTES};
use leo_traces::{Channel, OneWay, Satellite, Trace};
use netlink_packet_route::link::LinkAttribute;

use crate::kernel::netlink::Netlink;
use crate::kernel::netns::Namespace;
use crate::kernel::sysctl::set_sysctl;
use crate::{LabSettings, Result};

/// A super-packet arrives all at once, so it may last no longer than this on the link.
const BURST_S: f64 = 0.0005;

/// What a trace asks of the ends.
pub(crate) struct Demands {
    is_lossy: bool,
    reorders: bool,
    tcp_buffer: Option<u64>,
    /// Whether the holder can cut lost segments out of a super-packet.
    pub can_cut: bool,
    /// By direction.
    slow_mbps: [f64; 2],
    fastest_mbps: f64,
    rtt: Duration,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Tuning {
    /// The most segments in a super-packet, by direction.
    pub segments: [u32; 2],
    /// Room for four bandwidth-delay products: the usual 4 MB caps a flow near 400 Mbit/s at 80 ms.
    buffer_bytes: u64,
    asks_for_ecn: bool,
    /// Of those that stand in for the trace's.
    pub least_delay: Option<Duration>,
}

/// The same trace with its uplinks as downlinks.
fn uplinks(trace: &Trace) -> Trace {
    let flip =
        |satellite: &Satellite| Satellite { downlink_mbps: satellite.uplink_mbps(), ..satellite.clone() };
    Trace::new(trace.duration_ns, trace.satellites.iter().map(flip).collect())
}

impl Demands {
    pub fn of(LabSettings { trace, directions, link, .. }: &LabSettings) -> Self {
        let channels = |channel| trace.satellites.iter().filter_map(move |each| each.channels.get(&channel));
        let slow_mbps = |trace: &Trace| trace.rate_quantile(0.05, |rate| rate > 0.0).unwrap_or(0.0);
        let down_mbps = slow_mbps(trace);
        let up_mbps = channels(Channel::UplinkMbps).next().map_or(down_mbps, |_| slow_mbps(&uplinks(trace)));
        let mut losses = trace
            .satellites
            .iter()
            .flat_map(|each| OneWay::LOSSES.map(|which| directions.in_force(each, which)));
        let rates = trace.satellites.iter().flat_map(|satellite| satellite.downlink_mbps.values());
        Self {
            is_lossy: losses.any(|series| series.values().iter().any(|&loss| loss > 0.0)),
            reorders: link.reorder.is_some_and(|share| share > 0.0),
            tcp_buffer: link.tcp_buffer,
            can_cut: false,
            slow_mbps: [down_mbps, up_mbps],
            fastest_mbps: rates.copied().fold(0.0, f64::max),
            rtt: link.rtt(),
        }
    }

    pub fn unchanged(&self, link: &LinkSettings) -> Tuning {
        self.tuning(&[Default::default()], link.aqm.is_some(), link.ecn())
    }

    /// `fixed` is by satellite and direction. Super-packets are short on a slow link, and no longer than the holder can
    /// cut where there is loss.
    pub fn tuning(&self, fixed: &[[Fixed; 2]], needs_single_packets: bool, asks_for_ecn: bool) -> Tuning {
        let all = || fixed.iter().flatten();
        let is_lossy = all().any(|each| each.loss.map_or(self.is_lossy, |loss| loss > 0.0));
        let most_segments = match (needs_single_packets || self.reorders, is_lossy, self.can_cut) {
            (true, ..) | (_, true, false) => 1,
            (_, true, true) => MAX_LOSABLE_SEGMENTS,
            (_, false, _) => 65_535,
        };
        let segments = |way: usize| {
            let rates = fixed.iter().map(|both| both[way].rate_mbps.unwrap_or(self.slow_mbps[way]));
            let slow_mbps = rates.filter(|&mbps| mbps > 0.0).reduce(f64::min).unwrap_or(0.0);
            ((slow_mbps * 125_000.0 * BURST_S / MTU_BYTES as f64) as u32).clamp(1, most_segments)
        };
        let fastest_mbps = all().filter_map(|each| each.rate_mbps).fold(self.fastest_mbps, f64::max);
        let rtt = all().filter_map(|each| Some(each.delay? * 2)).fold(self.rtt, Duration::max);
        Tuning {
            segments: [segments(0), segments(1)],
            buffer_bytes: self
                .tcp_buffer
                .unwrap_or((4.0 * fastest_mbps * 125_000.0 * rtt.as_secs_f64()).clamp(16e6, 1e9) as u64),
            asks_for_ecn,
            least_delay: all().filter_map(|each| each.delay).min(),
        }
    }
}

/// The namespace that a link is in, and its index there.
pub(crate) type Whereabouts<'a> = (&'a Namespace, u32);

impl Tuning {
    pub fn sysctls(&self) -> [(&'static str, String); 3] {
        [
            ("ipv4/tcp_wmem", format!("4096 16384 {}", self.buffer_bytes)),
            ("ipv4/tcp_rmem", format!("4096 131072 {}", 2 * self.buffer_bytes)),
            // With 2, TCP uses ECN only if the other end asks.
            ("ipv4/tcp_ecn", if self.asks_for_ecn { "1" } else { "2" }.into()),
        ]
    }

    /// Changes what differs from `before` in the namespace of an end that sends in `direction`.
    /// Its link is `elsewhere` if it has been lent.
    pub async fn apply_to(
        &self,
        namespace: &Namespace,
        direction: Direction,
        elsewhere: Option<Whereabouts<'_>>,
        before: &Self,
    ) -> Result<()> {
        let sysctls: Vec<_> =
            self.sysctls().into_iter().filter(|each| !before.sysctls().contains(each)).collect();
        if !sysctls.is_empty() {
            namespace.run(|| sysctls.iter().try_for_each(|(name, value)| set_sysctl(name, value)))?;
        }
        let segments = self.segments[direction as usize];
        if segments != before.segments[direction as usize] {
            let (namespace, link) = elsewhere.unwrap_or((namespace, IF_ENDPOINT));
            let netlink = Netlink::inside(namespace, "an end of a link")?;
            netlink.alter(link, vec![LinkAttribute::GsoMaxSegs(segments)]).await?;
        }
        Ok(())
    }
}
