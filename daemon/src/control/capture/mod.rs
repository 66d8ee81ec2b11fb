//! The captures under way: taking the shaper's copies of packets, and sending them to whoever asked.

pub(crate) mod listener;
mod pcapng;

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use leo_api::Capture;
use leo_ebpf::Sighting;
use leo_origin::http::Refusal;
use leo_traces::{MAX_DURATION_S, nanos};
use tokio::sync::mpsc;

use super::running::Control;
use crate::kernel::clock::now_ns;
use listener::Listener;
use pcapng::Pcapng;

/// The shaper's ring holds more than a gigabit link copies in this time.
const EVERY: Duration = Duration::from_millis(5);
/// One turn takes no more, so that a flood cannot keep the daemon from its other work.
const MOST_SIGHTINGS: usize = 20_000;
const MOST_CAPTURES: usize = 16;

impl Control {
    fn watch(&self, terminal: usize, is_on: bool) -> crate::Result<()> {
        self.holder.watch(terminal, is_on);
        Ok(self.lab().shaper.watch(terminal, is_on)?)
    }

    /// The response's body lasts as long as the capture.
    pub(super) async fn capture(&self, terminal: usize, capture: Capture) -> Result<Response, Refusal> {
        if capture.duration_s.is_some_and(|duration_s| !(0.0..=MAX_DURATION_S).contains(&duration_s)) {
            return Err(Refusal::new(400, "the duration must be from 0 to 31 days"));
        }
        if self.captures.listeners().len() >= MOST_CAPTURES {
            return Err(Refusal::new(409, format!("{MOST_CAPTURES} captures are under way; end one")));
        }
        if !self.captures.watches(terminal) {
            self.watch(terminal, true)?;
        }
        let (sender, mut receiver) = mpsc::channel(1);
        let missed_by_shaper = self.lab().shaper.missed(terminal)?;
        let handoffs = self.lab().terminals[terminal].handoffs;
        self.captures.listeners().push(Listener {
            terminal,
            stream: Pcapng::new(capture.side),
            sender,
            until_ns: capture.duration_s.map_or(u64::MAX, |duration_s| now_ns() + nanos(duration_s)),
            handoffs,
            missed_by_shaper,
            missed: 0,
        });
        self.captures.started.notify_one();
        self.retune().await?;
        let frames = futures_util::stream::poll_fn(move |context| {
            receiver.poll_recv(context).map(|bytes| bytes.map(std::io::Result::Ok))
        });
        Ok(([(CONTENT_TYPE, "application/x-pcapng")], Body::from_stream(frames)).into_response())
    }

    fn pass_on_sightings(&self) -> crate::Result<()> {
        let (taken_ns, mut lab) = (now_ns(), self.lab());
        let mut sightings: Vec<Sighting> =
            std::iter::from_fn(|| lab.shaper.next_sighting()).take(MOST_SIGHTINGS).collect();
        let mut listeners = self.captures.listeners();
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
    pub async fn keep_capturing(self: Arc<Self>) {
        loop {
            if !self.captures.are_on() {
                // What came after the last capture ended belongs to none.
                while self.lab().shaper.next_sighting().is_some() {}
                self.captures.started.notified().await;
            }
            tokio::time::sleep(EVERY).await;
            if let Err(error) = self.pass_on_sightings() {
                tracing::warn!("a capture failed: {error}");
            }
        }
    }
}
