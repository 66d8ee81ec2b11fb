//! The captures under way: taking the shaper's copies of packets, and sending them to whoever asked.

mod pcapng;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use leo_api::Capture;
use leo_ebpf::Sighting;
use leo_traces::{MAX_DURATION_S, nanos};
use tokio::sync::{Notify, mpsc};

use super::lab::Lab;
use super::running::Control;
use crate::http::{Refusal, Response};
use crate::kernel::clock::now_ns;
use pcapng::Pcapng;

/// The shaper's ring holds more than a gigabit link copies in this time.
const EVERY: Duration = Duration::from_millis(5);
/// One turn takes no more, so that a flood cannot keep the daemon from its other work.
const MOST_SIGHTINGS: usize = 20_000;
const MOST_UNSENT_BYTES: usize = 32 << 20;
const MOST_CAPTURES: usize = 16;

struct Listener {
    terminal: usize,
    stream: Pcapng,
    sender: mpsc::Sender<Bytes>,
    until_ns: u64,
    /// How many of the terminal's handoffs have been told.
    handoffs: usize,
    /// The shaper's count of missed packets at the last look.
    missed_by_shaper: u64,
    missed: u64,
}

impl Listener {
    /// The handoffs that came before a packet, and have not been told.
    fn news(&mut self, sighting: &Sighting, lab: &Lab) -> Vec<String> {
        let terminal = &lab.terminals[self.terminal];
        let ahead = sighting.epoch.map_or(0, |epoch| epoch.wrapping_sub(self.handoffs as u16) as i16);
        let count = usize::try_from(ahead).unwrap_or(0);
        let first = terminal.log.len().saturating_sub(terminal.handoffs - self.handoffs);
        self.handoffs += count;
        let told = terminal.log.range(first..).take(count);
        told.map(|each| format!("handoff to satellite {} at {:.3} s", each.satellite, each.time_s)).collect()
    }

    fn take(&mut self, sightings: &[Sighting], lab: &Lab) -> crate::Result<()> {
        let total = lab.shaper.missed(self.terminal)?;
        let mut missed = total - std::mem::replace(&mut self.missed_by_shaper, total);
        for sighting in sightings {
            if sighting.terminal != self.terminal
                || sighting.time_ns > self.until_ns
                || !self.stream.wants(sighting)
            {
                continue;
            }
            if self.stream.unsent().len() > MOST_UNSENT_BYTES {
                missed += 1;
                continue;
            }
            let news = self.news(sighting, lab);
            self.stream.add_packet(sighting, lab.id_of(sighting.satellite), news);
        }
        if missed > 0 {
            self.missed += missed;
            self.stream.add_missed(self.missed);
        }
        if let Some(room) = self.sender.try_reserve().ok().filter(|_| !self.stream.unsent().is_empty()) {
            room.send(std::mem::take(self.stream.unsent()).into());
        }
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct Captures {
    listeners: RefCell<Vec<Listener>>,
    started: Notify,
}

impl Captures {
    pub fn are_on(&self) -> bool {
        !self.listeners.borrow().is_empty()
    }

    fn watches(&self, terminal: usize) -> bool {
        self.listeners.borrow().iter().any(|listener| listener.terminal == terminal)
    }
}

impl Control {
    fn watch(&self, terminal: usize, is_on: bool) -> crate::Result<()> {
        self.holder.watch(terminal, is_on);
        Ok(self.lab.borrow_mut().shaper.watch(terminal, is_on)?)
    }

    /// The response's body lasts as long as the capture.
    pub(super) async fn capture(&self, terminal: usize, capture: Capture) -> Result<Response, Refusal> {
        if capture.duration_s.is_some_and(|duration_s| !(0.0..=MAX_DURATION_S).contains(&duration_s)) {
            return Err(Refusal::new(400, "the duration must be from 0 to 31 days"));
        }
        if self.captures.listeners.borrow().len() >= MOST_CAPTURES {
            return Err(Refusal::new(409, format!("{MOST_CAPTURES} captures are under way; end one")));
        }
        if !self.captures.watches(terminal) {
            self.watch(terminal, true)?;
        }
        let (sender, mut receiver) = mpsc::channel(1);
        let missed_by_shaper = self.lab.borrow().shaper.missed(terminal)?;
        self.captures.listeners.borrow_mut().push(Listener {
            terminal,
            stream: Pcapng::new(capture.side),
            sender,
            until_ns: capture.duration_s.map_or(u64::MAX, |duration_s| now_ns() + nanos(duration_s)),
            handoffs: self.lab.borrow().terminals[terminal].handoffs,
            missed_by_shaper,
            missed: 0,
        });
        self.captures.started.notify_one();
        self.retune().await?;
        let frames = futures_util::stream::poll_fn(move |context| {
            receiver.poll_recv(context).map(|bytes| bytes.map(|bytes| Ok(Frame::data(bytes))))
        });
        let mut response = Response::new(StreamBody::new(frames).boxed_unsync());
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/x-pcapng"));
        Ok(response)
    }

    fn pass_on_sightings(&self) -> crate::Result<()> {
        let (taken_ns, mut lab) = (now_ns(), self.lab.borrow_mut());
        let mut sightings: Vec<Sighting> =
            std::iter::from_fn(|| lab.shaper.next_sighting()).take(MOST_SIGHTINGS).collect();
        let mut listeners = self.captures.listeners.borrow_mut();
        for listener in listeners.iter() {
            sightings.extend(self.holder.take_head_drops(listener.terminal));
        }
        sightings.sort_by_key(|sighting| sighting.time_ns);
        listeners.iter_mut().try_for_each(|listener| listener.take(&sightings, &lab))?;
        let is_over = |listener: &mut Listener| listener.sender.is_closed() || listener.until_ns < taken_ns;
        let ended: Vec<Listener> = listeners.extract_if(.., is_over).collect();
        drop((lab, listeners));
        for Listener { terminal, mut stream, sender, .. } in ended {
            tokio::spawn(async move { sender.send(std::mem::take(stream.unsent()).into()).await });
            if !self.captures.watches(terminal) {
                self.watch(terminal, false)?;
            }
            self.changed.notify_one();
        }
        Ok(())
    }

    /// Serves captures for ever.
    pub async fn keep_capturing(self: Rc<Self>) {
        loop {
            if !self.captures.are_on() {
                // What came after the last capture ended belongs to none.
                while self.lab.borrow_mut().shaper.next_sighting().is_some() {}
                self.captures.started.notified().await;
            }
            tokio::time::sleep(EVERY).await;
            if let Err(error) = self.pass_on_sightings() {
                tracing::warn!("a capture failed: {error}");
            }
        }
    }
}
