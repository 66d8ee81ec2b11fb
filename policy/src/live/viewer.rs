//! A live viewer's way through the stream: the chunk that it is fetching, how long that has taken, and its jumps.

use super::playback::LivePlayback;
use super::settings::Live;
use super::speed::Playhead;

/// A chunk that seems to have taken less has only met a delay below the usual one.
const LEAST_BUSY_S: f64 = 0.002;

pub(crate) struct LiveViewer {
    pub live: Live,
    pub chunk_s: f64,
    /// Half the round trip.
    delay_s: f64,
    pub playback: LivePlayback,
    chunk: usize,
    /// How many of its parts are in the buffer, and how many the present download has reached.
    buffered_parts: usize,
    reached_parts: usize,
    /// The time that the download has taken without its waits for the encoder, as of its last news.
    busy_s: f64,
    news_s: f64,
}

impl LiveViewer {
    pub fn new(live: Live, chunk_s: f64, rtt_s: f64, playback: LivePlayback) -> Self {
        Self {
            live,
            chunk_s,
            delay_s: rtt_s / 2.0,
            playback,
            chunk: 0,
            buffered_parts: 0,
            reached_parts: 0,
            busy_s: 0.0,
            news_s: f64::INFINITY,
        }
    }

    pub fn chunk(&self) -> usize {
        self.chunk
    }

    /// The media time at which the chunk's first `parts` end.
    pub fn media_s(&self, parts: usize) -> f64 {
        self.live.media_s(self.chunk_s, self.chunk, parts)
    }

    /// When the encoder has made them.
    pub fn made_s(&self, parts: usize) -> f64 {
        self.playback.time_of(self.media_s(parts))
    }

    pub fn turn_to(&mut self, chunk: usize) {
        (self.chunk, self.buffered_parts, self.reached_parts) = (chunk, 0, 0);
        (self.busy_s, self.news_s) = (0.0, f64::INFINITY);
    }

    /// Turns to the `next` chunk, or after a jump to a later one up to `last`.
    pub fn keep_up(&mut self, now_s: f64, next: usize, last: usize) {
        let wanted_s = (self.playback.edge_s(now_s) - self.live.target_s).max(0.0);
        let within = |chunk: usize| wanted_s.min((chunk + 1) as f64 * self.chunk_s - self.live.part_s);
        let mut chunk = next;
        if next == 0 {
            self.playback.place(now_s, within(0));
        } else if self.playback.state(now_s).1 > self.live.target_s + Live::JUMP_BEYOND_S {
            chunk = ((wanted_s / self.chunk_s) as usize).clamp(next, last);
            self.playback.jump(now_s, within(chunk));
        }
        self.turn_to(chunk);
    }

    pub fn has_some_of_chunk(&self) -> bool {
        self.buffered_parts > 0
    }

    /// A request goes out. Unless it `resumes`, it starts the chunk over.
    pub fn sent(&mut self, now_s: f64, resumes: bool) {
        self.reached_parts = if resumes { self.reached_parts } else { 0 };
        self.busy_s = 0.0;
        self.expect_more(now_s);
    }

    /// A request goes out for the next part, whose time counts with that of the parts before it.
    pub fn expect_more(&mut self, now_s: f64) {
        self.news_s = now_s + 2.0 * self.delay_s;
    }

    /// A part cannot start to come before it has been made, and has crossed the link.
    fn busy_s(&self, now_s: f64) -> f64 {
        let awaited_s = self.news_s.max(self.made_s(self.reached_parts + 1) + self.delay_s);
        self.busy_s + (now_s - awaited_s).max(0.0)
    }

    /// Of a download that has ended with `bytes`.
    pub fn throughput_mbps(&self, bytes: u64) -> f64 {
        bytes as f64 * 8e-6 / self.busy_s.max(LEAST_BUSY_S)
    }

    /// Notes that the chunk's first `parts` are whole, and gives the media time up to which the picture has come.
    pub fn received(&mut self, now_s: f64, parts: usize) -> f64 {
        let parts = parts.min(self.live.parts(self.chunk_s));
        if parts > self.reached_parts {
            (self.busy_s, self.news_s, self.reached_parts) = (self.busy_s(now_s), now_s, parts);
            self.buffered_parts = self.buffered_parts.max(parts);
        }
        self.media_s(self.buffered_parts)
    }

    pub fn playhead(&self, now_s: f64) -> Playhead {
        let (_, latency_s, speed) = self.playback.state(now_s);
        Playhead {
            latency_s,
            speed,
            parts: self.buffered_parts,
            busy_s: self.busy_s(now_s),
            captured_s: self.playback.edge_s(now_s) - self.media_s(0),
        }
    }
}
