//! Each flow's next event, in a tournament whose winner is the earliest.

#[derive(Clone, Copy, PartialEq)]
struct Entry {
    time_s: f64,
    flow: usize,
}

/// Entry n is the winner of 2n and 2n + 1, and the flows' own fill the second half.
pub(super) struct Agenda(Vec<Entry>);

impl Agenda {
    pub fn new(flows: usize) -> Self {
        Self(vec![Entry { time_s: f64::INFINITY, flow: 0 }; 2 * flows.next_power_of_two()])
    }

    pub fn set(&mut self, flow: usize, time_s: f64) {
        let (mut at, mut winner) = (self.0.len() / 2 + flow, Entry { time_s, flow });
        while self.0[at] != winner {
            self.0[at] = winner;
            if at == 1 {
                break;
            }
            let (left, right) = (self.0[at & !1], self.0[at | 1]);
            (at, winner) = (at / 2, if right.time_s < left.time_s { right } else { left });
        }
    }

    /// The flow whose event is next, and when. The first flow wins a tie.
    pub fn next(&self) -> (usize, f64) {
        (self.0[1].flow, self.0[1].time_s)
    }
}
