//! What carrying a chunk costs beyond its bytes.

use serde::{Deserialize, Serialize};

use crate::loss::Cubic;
use crate::loss::PACKET_MBIT;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    /// Linux's Cubic as the lab runs it: handshakes, slow start, loss, retransmission timeouts and queueing.
    #[default]
    Tcp,
    /// The paper's model: a round trip for each request, then 95% of the capacity.
    Fluid,
    /// The fluid model as Pensieve has it: the round trip does not move the trace's clock.
    Pensieve,
}

const INITIAL_WINDOW_MBIT: f64 = 10.0 * PACKET_MBIT;
/// What Linux adds to the round-trip time for a retransmission timeout.
const TIMEOUT_FLOOR_S: f64 = 0.2;
const FIRST_SYN_TIMEOUT_S: f64 = 1.0;
/// How full Cubic keeps a queue on average, between 70% of the path and all of it.
pub(crate) const QUEUE_FILL: f64 = 0.7;

/// The part of its wait behind other flows that a download never makes up, fitted to real labs on training traces.
pub(crate) const WAIT_NOT_MADE_UP: f64 = 0.3;

/// Flows that compete for a queue keep losing packets, and what has come after a lost one cannot be read yet.
/// This much is missing from a download's progress, and is fetched again if it is abandoned. It is fitted likewise.
pub(crate) const BEHIND_LOSSES_MBIT: f64 = 5.0 * PACKET_MBIT;

impl Transport {
    /// The share of IP bytes that is video. TCP with timestamps carries 1,448 bytes in 1,500.
    pub fn payload(self) -> f64 {
        if self == Self::Tcp { 1448.0 / 1500.0 } else { leo_policy::predict::PAYLOAD }
    }

    /// What the link carries for so many bytes of video.
    pub(crate) fn mbit(self, bytes: u64) -> f64 {
        bytes as f64 * 8e-6 / self.payload()
    }

    pub(crate) fn bytes(self, mbit: f64) -> u64 {
        (mbit * self.payload() / 8e-6).round() as u64
    }
}

/// A TCP connection's sending side.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Connection {
    /// What it may send in a round trip; infinite once it has filled the path.
    pub window_mbit: f64,
    /// When it last had anything delivered.
    pub active_s: f64,
    /// The path's round trip with its queue, when it last was full.
    pub loaded_rtt_s: f64,
    /// The window that filled the path.
    pub full_window_mbit: f64,
    /// The responses that it has finished, until one overflows the queue.
    unharmed: Option<u32>,
    /// On a link that loses packets, what limits the window after the first loss.
    pub cubic: Option<Cubic>,
}

impl Connection {
    pub fn new(now_s: f64, rtt_s: f64) -> Self {
        Self {
            window_mbit: INITIAL_WINDOW_MBIT,
            active_s: now_s,
            loaded_rtt_s: rtt_s,
            full_window_mbit: INITIAL_WINDOW_MBIT,
            unharmed: Some(0),
            cubic: None,
        }
    }

    fn timeout_s(&self) -> f64 {
        self.loaded_rtt_s + TIMEOUT_FLOOR_S
    }

    /// The time that a response's last packets cost. Until its first loss a connection's window only
    /// grows, so the first whole response that it sends at once into too little room loses its tail.
    /// A short one has nothing after that to show the loss, and waits for a probe (RFC 8985).
    pub fn finish(&mut self, mbit: f64, room_mbit: f64) -> f64 {
        let Some(finished) = self.unharmed else { return 0.0 };
        let overflows = finished >= 2 && mbit > room_mbit;
        self.unharmed = (!overflows).then_some(finished + 1);
        if overflows && mbit < 2.0 * room_mbit { self.loaded_rtt_s } else { 0.0 }
    }

    /// Slow start after idle (RFC 2861): the window halves for each timeout that passed in silence.
    pub fn wake(&mut self, now_s: f64, rtt_s: f64) {
        self.cubic.iter_mut().for_each(|cubic| cubic.pause(now_s - self.active_s));
        // The sender fell silent when its last packet entered the queue, not when that left it.
        let halvings = ((now_s - self.active_s + self.loaded_rtt_s - rtt_s) / self.timeout_s()).floor();
        if halvings >= 1.0 {
            self.window_mbit =
                (self.window_mbit.min(self.full_window_mbit) / halvings.exp2()).max(INITIAL_WINDOW_MBIT);
        }
    }

    /// All that was in flight is lost. Returns the first retransmission at or after `open_s`, with
    /// the timer doubling since the last progress; the window starts again from one packet.
    pub fn recover(&mut self, progress_s: f64, open_s: f64) -> f64 {
        self.window_mbit = PACKET_MBIT;
        backed_off(progress_s, self.timeout_s(), open_s)
    }

    /// When a SYN first sent at `sent_s` gets through, if the link opens at `open_s`.
    pub fn syn_retry(sent_s: f64, open_s: f64) -> f64 {
        backed_off(sent_s, FIRST_SYN_TIMEOUT_S, open_s)
    }
}

fn backed_off(from_s: f64, timeout_s: f64, open_s: f64) -> f64 {
    let tries = ((open_s - from_s).max(0.0) / timeout_s + 1.0).log2().ceil().max(1.0);
    from_s + timeout_s * (tries.exp2() - 1.0)
}
