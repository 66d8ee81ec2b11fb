//! The frames that a TAP holder has, in order of release. There is no I/O and no clock here.
//!
//! With head-drop, the shaper's stamps are read as slots: so many bytes may leave by this time.
//! A frame that found the queue full has no slot. The oldest waiting frames are dropped to make
//! room, and the rest move up into their slots, so the link carries exactly what it would have.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use leo_ebpf::Stamp;

use super::frame::{Frame, Size};

/// What a TAP holder has done with one terminal's packets in one direction.
#[derive(Default)]
pub(super) struct Tally {
    pub head_dropped: AtomicU64,
    /// `None` unless the terminal's packets are being captured.
    kept: Mutex<Option<Vec<HeadDrop>>>,
}

pub(super) struct HeadDrop {
    pub time_ns: u64,
    pub satellite: usize,
    pub packet: Vec<u8>,
}

impl Tally {
    pub fn kept(&self) -> MutexGuard<'_, Option<Vec<HeadDrop>>> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Room for so many bytes to leave the queue.
struct Slot {
    leaves_ns: u64,
    due_ns: u64,
    bytes: u64,
}

/// One terminal's frames that have not left the queue.
#[derive(Default)]
struct Lane {
    epoch: u8,
    slots: VecDeque<Slot>,
    frames: VecDeque<Frame>,
    /// Bytes of slots that have passed and that no frame has used.
    credit: u64,
    /// All slots' bytes and the credit, less all frames' bytes.
    spare: i64,
}

/// Sorts by time, and then by arrival.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Timed {
    due_ns: u64,
    arrival: u64,
    frame: Frame,
}

/// Frames whose time is fixed.
#[derive(Default)]
struct Line {
    /// Those that came in order, as nearly all do.
    ordered: VecDeque<Timed>,
    others: BinaryHeap<Reverse<Timed>>,
    arrivals: u64,
}

impl Line {
    fn push(&mut self, due_ns: u64, frame: Frame) {
        self.arrivals += 1;
        let timed = Timed { due_ns, arrival: self.arrivals, frame };
        if self.ordered.back().is_none_or(|last| last.due_ns <= due_ns) {
            self.ordered.push_back(timed);
        } else {
            self.others.push(Reverse(timed));
        }
    }

    fn first(&self) -> Option<&Timed> {
        self.ordered.front().into_iter().chain(self.others.peek().map(|Reverse(other)| other)).min()
    }

    fn pop_due(&mut self, now_ns: u64) -> Option<Frame> {
        let arrival = self.first().filter(|first| first.due_ns <= now_ns)?.arrival;
        let ordered = self.ordered.pop_front_if(|front| front.arrival == arrival);
        ordered.or_else(|| self.others.pop().map(|Reverse(other)| other)).map(|timed| timed.frame)
    }
}

impl Lane {
    /// Fixes the time of every frame that has left the queue by `now_ns`.
    fn advance(&mut self, now_ns: u64, line: &mut Line) {
        while let Some(slot) = self.slots.pop_front_if(|slot| slot.leaves_ns <= now_ns) {
            self.credit += slot.bytes;
            while let Some(mut frame) = self.frames.pop_front_if(|frame| frame.size().bytes <= self.credit) {
                self.credit -= frame.size().bytes;
                frame.retime(slot.due_ns);
                line.push(slot.due_ns, frame);
            }
        }
        if self.slots.is_empty() {
            (self.credit, self.spare) = (0, 0);
        }
    }
}

pub(super) struct Schedule {
    line: Line,
    /// By terminal; empty unless queues drop from the head.
    lanes: Vec<Lane>,
    tallies: Arc<[Tally]>,
}

impl Schedule {
    pub fn new(drops_head: bool, tallies: Arc<[Tally]>) -> Self {
        let lanes = tallies.iter().filter(|_| drops_head).map(|_| Lane::default()).collect();
        Self { line: Line::default(), lanes, tallies }
    }

    pub fn push(&mut self, frame: Frame, now_ns: u64) {
        let stamp = Stamp::read(frame.stamp(), now_ns);
        let terminal = usize::from(stamp.terminal);
        let Some(lane) = self.lanes.get_mut(terminal).filter(|_| stamp.is_queued() || stamp.is_overflow())
        else {
            return self.line.push(stamp.due_ns, frame);
        };
        // After a handoff or a jump of the clock, what waits is in another queue than what comes.
        let is_earlier =
            stamp.is_queued() && lane.slots.back().is_some_and(|last| last.due_ns > stamp.due_ns);
        let is_new_queue = std::mem::replace(&mut lane.epoch, stamp.epoch) != stamp.epoch || is_earlier;
        lane.advance(if is_new_queue { u64::MAX } else { now_ns }, &mut self.line);
        let bytes = frame.size().bytes;
        lane.frames.push_back(frame);
        if stamp.is_queued() {
            return lane.slots.push_back(Slot {
                leaves_ns: stamp.due_ns.saturating_sub(stamp.delay_ns),
                due_ns: stamp.due_ns,
                bytes,
            });
        }
        lane.spare -= bytes as i64;
        while lane.spare < 0
            && let Some(oldest) = lane.frames.pop_front()
        {
            let Size { packets, bytes } = oldest.size();
            lane.spare += bytes as i64;
            self.tallies[terminal].head_dropped.fetch_add(packets, Ordering::Relaxed);
            if let Some(kept) = &mut *self.tallies[terminal].kept() {
                kept.push(HeadDrop {
                    time_ns: now_ns,
                    satellite: Stamp::satellite(oldest.stamp()),
                    packet: oldest.packet().to_vec(),
                });
            }
        }
    }

    /// Whether the packets of the frame's terminal are being captured.
    pub fn is_watched(&self, frame: &Frame) -> bool {
        let terminal = usize::from(Stamp::read(frame.stamp(), 0).terminal);
        self.tallies.get(terminal).is_some_and(|tally| tally.kept().is_some())
    }

    pub fn next_due_ns(&self) -> Option<u64> {
        let waiting = self.lanes.iter().filter_map(|lane| Some(lane.slots.front()?.due_ns));
        waiting.chain(self.line.first().map(|first| first.due_ns)).min()
    }

    pub fn pop_due(&mut self, now_ns: u64) -> Option<Frame> {
        if self.line.first().is_none_or(|first| first.due_ns > now_ns) {
            self.lanes.iter_mut().for_each(|lane| lane.advance(now_ns, &mut self.line));
        }
        self.line.pop_due(now_ns)
    }
}

#[cfg(test)]
mod tests {
    use super::super::frame::{ETHERNET_BYTES, OFFLOAD_BYTES};
    use super::*;

    const TICK: u64 = 1024;

    /// A frame of `bytes` marked `mark`, due at a tick or else overflowing.
    fn frame(mark: u8, bytes: usize, due: Option<u8>) -> Frame {
        let mut all = vec![0; OFFLOAD_BYTES + ETHERNET_BYTES + bytes];
        (all[OFFLOAD_BYTES], all[OFFLOAD_BYTES + 11]) = due.map_or((0, 0x20), |due| (due, 0));
        *all.last_mut().unwrap() = mark;
        Frame::new(&all).unwrap()
    }

    /// The tick and the mark of each release.
    fn releases(drops_head: bool, frames: Vec<Frame>) -> (Vec<(u64, u8)>, u64) {
        let tallies: Arc<[Tally]> = Arc::new([Tally::default()]);
        let mut schedule = Schedule::new(drops_head, tallies.clone());
        frames.into_iter().for_each(|frame| schedule.push(frame, 0));
        let mut released = Vec::new();
        while let Some(due_ns) = schedule.next_due_ns() {
            assert!(schedule.pop_due(due_ns - 1).is_none());
            released.extend(
                schedule.pop_due(due_ns).map(|frame| (due_ns / TICK, *frame.bytes().last().unwrap())),
            );
        }
        (released, tallies[0].head_dropped.load(Ordering::Relaxed))
    }

    #[test]
    fn frames_leave_by_time_and_then_by_arrival() {
        let frames =
            [(1, 50), (9, 20), (3, 20), (4, 60), (5, 50)].map(|(mark, due)| frame(mark, 100, Some(due)));
        assert_eq!(releases(false, frames.into()).0, [(20, 9), (20, 3), (50, 1), (50, 5), (60, 4)]);
    }

    #[test]
    fn head_drop_moves_later_frames_into_the_oldest_slots() {
        let frames = vec![
            frame(1, 100, Some(10)),
            frame(2, 100, Some(20)),
            frame(3, 100, Some(30)),
            frame(4, 100, None),
        ];
        assert_eq!(releases(true, frames), (vec![(10, 2), (20, 3), (30, 4)], 1));
    }

    #[test]
    fn head_drop_never_sends_more_bytes_than_the_slots_allow() {
        let frames = vec![
            frame(1, 100, Some(10)),
            frame(2, 100, Some(20)),
            frame(3, 100, Some(30)),
            frame(4, 150, None),
            frame(5, 50, None),
        ];
        assert_eq!(releases(true, frames), (vec![(10, 3), (30, 4), (30, 5)], 2));
    }
}
