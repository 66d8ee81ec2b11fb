//! A client for the control API.

use std::path::Path;
use std::time::Duration;

use leo_policy::dish::MeasurementError;
use leo_policy::results::{HandoffRecord, SessionRecord};
use leo_policy::{HandoffRule, Peer, Video};
use reqwest::{Method, RequestBuilder};
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::{
    Attachment, Capture, Change, Failover, Failure, Guest, Handoff, Hold, LinkChange, LinkHistory, Manifests,
    Observed, ObservedSession, Obstruct, Offered, Port, Queueing, Requests, Reset, Seek, Served,
    SessionState, Sky, Status, TERMINAL_API, Weight,
};

const PATIENCE: Duration = Duration::from_secs(10);
/// A handoff answers when its blackout ends, which may be a minute away.
const HANDOFF_PATIENCE: Duration = Duration::from_secs(75);
/// Longer than any capture.
const CAPTURE_PATIENCE: Duration = Duration::from_secs(365 * 86_400);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No daemon answered.
    #[error("the daemon does not answer: {0}")]
    Unreachable(String),
    /// The daemon refused the request, and said why.
    #[error("{message}")]
    Refused { status: u16, message: String },
}

impl From<reqwest::Error> for Error {
    fn from(error: reqwest::Error) -> Self {
        Self::Unreachable(crate::tls::cause_of(&error))
    }
}

/// A capture under way, as a pcapng stream. Dropping it ends the capture.
pub struct Packets(reqwest::Response);

impl Packets {
    /// The next bytes, which need not end with a block; `None` at the end.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.0.chunk().await?.map(Vec::from))
    }
}

#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    base: String,
    /// A number, or `self`.
    terminal: String,
}

impl Client {
    fn builder() -> reqwest::ClientBuilder {
        reqwest::Client::builder()
            .no_proxy()
            .tls_built_in_root_certs(false)
            .timeout(PATIENCE)
            .pool_idle_timeout(Duration::from_secs(5))
    }

    /// For a lab's control socket.
    pub fn at_socket(path: &Path) -> Result<Self, Error> {
        Ok(Self {
            http: Self::builder().unix_socket(path).build()?,
            base: "http://localhost".into(),
            terminal: "self".into(),
        })
    }

    /// For the terminal whose network namespace the calling thread is in.
    pub fn inside_terminal() -> Result<Self, Error> {
        Ok(Self {
            http: Self::builder().build()?,
            base: format!("http://{TERMINAL_API}"),
            terminal: "self".into(),
        })
    }

    /// The same client, speaking for terminal `number`. Unset means the caller's own, or else 0.
    pub fn terminal(self, number: Option<usize>) -> Self {
        Self { terminal: number.map_or(self.terminal, |number| number.to_string()), ..self }
    }

    fn lab(&self, method: Method, route: &str) -> RequestBuilder {
        self.http.request(method, format!("{}/v1/{route}", self.base))
    }

    fn own(&self, method: Method, route: &str) -> RequestBuilder {
        self.lab(method, &format!("terminals/{}/{route}", self.terminal))
    }

    async fn send(request: RequestBuilder) -> Result<reqwest::Response, Error> {
        let response = request.send().await?;
        match response.status().as_u16() {
            200 => Ok(response),
            status => Err(Error::Refused { status, message: response.json::<Failure>().await?.error }),
        }
    }

    async fn ask<T: DeserializeOwned>(request: RequestBuilder) -> Result<T, Error> {
        Ok(Self::send(request).await?.json().await?)
    }

    async fn tell(request: RequestBuilder, body: &impl Serialize) -> Result<(), Error> {
        Self::ask::<IgnoredAny>(request.json(body)).await.map(drop)
    }

    pub async fn status(&self) -> Result<Status, Error> {
        Self::ask(self.lab(Method::GET, "status")).await
    }

    /// What stands in for the trace, oldest first. A status has only a part of each. A terminal is not told.
    pub async fn changes(&self) -> Result<Vec<LinkChange>, Error> {
        Self::ask(self.lab(Method::GET, "changes")).await
    }

    /// The sizes of the origin's made-up video; `None` if it serves a folder.
    pub async fn video(&self) -> Result<Option<Video>, Error> {
        Self::ask(self.lab(Method::GET, "video")).await
    }

    /// What the origin has seen of each terminal's players.
    pub async fn results(&self) -> Result<Vec<SessionRecord>, Error> {
        Self::ask(self.lab(Method::GET, "results")).await
    }

    /// The same, with what is not known of each. Without `audio`, sound cannot cause a stall.
    pub async fn observed(&self, audio: bool) -> Result<Vec<Observed>, Error> {
        let each = self.sessions(audio).await?.into_iter();
        Ok(each.map(|session| Observed { record: session.result.record, remarks: session.remarks }).collect())
    }

    /// The same, with what only a live session has.
    pub async fn sessions(&self, audio: bool) -> Result<Vec<ObservedSession>, Error> {
        Self::ask(self.lab(Method::GET, if audio { "results" } else { "results?audio=false" })).await
    }

    pub async fn requests(&self) -> Result<Requests, Error> {
        Self::ask(self.lab(Method::GET, "requests")).await
    }

    pub async fn manifests(&self) -> Result<Manifests, Error> {
        Self::ask(self.lab(Method::GET, "manifests")).await
    }

    pub async fn seek(&self, time_s: f64, restart: bool) -> Result<(), Error> {
        Self::tell(self.lab(Method::POST, "seek"), &Seek { time_s, restart }).await
    }

    pub async fn obstruct(&self, satellite: &str, duration_s: f64) -> Result<(), Error> {
        Self::tell(self.lab(Method::POST, "obstruct"), &Obstruct { satellite: satellite.into(), duration_s })
            .await
    }

    /// Returns when the change is in force.
    pub async fn set(&self, change: &LinkChange) -> Result<(), Error> {
        Self::tell(self.lab(Method::POST, "set"), change).await
    }

    /// The same, for a [`Change`].
    pub async fn change(&self, change: &Change) -> Result<(), Error> {
        Self::tell(self.lab(Method::POST, "set"), change).await
    }

    /// Gives a satellite its trace back, or with `None` all of them.
    pub async fn reset(&self, satellite: Option<String>) -> Result<(), Error> {
        Self::tell(self.lab(Method::POST, "reset"), &Reset { satellite }).await
    }

    pub async fn set_queueing(&self, queueing: Queueing) -> Result<(), Error> {
        Self::tell(self.lab(Method::PUT, "queueing"), &queueing).await
    }

    /// Returns when the capture has started.
    pub async fn capture(&self, capture: Capture) -> Result<Packets, Error> {
        Self::send(self.own(Method::GET, "capture").query(&capture).timeout(CAPTURE_PATIENCE))
            .await
            .map(Packets)
    }

    pub async fn attach(&self, guest: &Guest) -> Result<Attachment, Error> {
        Self::ask(self.own(Method::PUT, "attachment").json(guest)).await
    }

    pub async fn detach(&self) -> Result<(), Error> {
        Self::tell(self.own(Method::DELETE, "attachment"), &()).await
    }

    pub async fn attachments(&self) -> Result<Vec<Attachment>, Error> {
        Self::ask(self.lab(Method::GET, "attachments")).await
    }

    /// Adds to the reasons to distrust the lab's measurements, which its status repeats.
    pub async fn set_warnings(&self, warnings: &[String]) -> Result<(), Error> {
        Self::tell(self.lab(Method::PUT, "warnings"), &warnings).await
    }

    /// Returns when the lab is gone.
    pub async fn down(&self) -> Result<(), Error> {
        Self::tell(self.lab(Method::POST, "down").timeout(2 * PATIENCE), &()).await
    }

    pub async fn sky(&self) -> Result<Sky, Error> {
        Self::ask(self.own(Method::GET, "sky")).await
    }

    /// The sky as a terminal that measures other satellites with `blur` sees it.
    pub async fn sky_through(&self, blur: MeasurementError) -> Result<Sky, Error> {
        let request = self.own(Method::GET, "sky");
        Self::ask(if blur.is_exact() { request } else { request.query(&blur) }).await
    }

    pub async fn set_failover(&self, on: bool) -> Result<(), Error> {
        Self::tell(self.own(Method::PUT, "failover"), &Failover { on }).await
    }

    /// Returns when the blackout is over.
    pub async fn handoff(&self, satellite: &str) -> Result<(), Error> {
        Self::tell(
            self.own(Method::POST, "handoff").timeout(HANDOFF_PATIENCE),
            &Handoff { satellite: satellite.into() },
        )
        .await
    }

    /// The terminal's latest handoffs, oldest first.
    pub async fn handoffs(&self) -> Result<Vec<HandoffRecord>, Error> {
        Self::ask(self.own(Method::GET, "handoffs")).await
    }

    /// The lab's trace as results record it, with its capacities during the sessions that the origin has seen.
    #[doc(hidden)]
    pub async fn trace_record<T: serde::de::DeserializeOwned>(&self) -> Result<T, Error> {
        Self::ask(self.lab(Method::GET, "trace")).await
    }

    pub async fn offered(&self) -> Result<Offered, Error> {
        Self::ask(self.own(Method::GET, "offered")).await
    }

    /// The terminal's link so far, without its first `skipped` intervals.
    pub async fn history(&self, skipped: usize) -> Result<LinkHistory, Error> {
        Self::ask(self.own(Method::GET, "history").query(&[("skip", skipped)])).await
    }

    pub async fn ports(&self) -> Result<Vec<Port>, Error> {
        Self::ask(self.lab(Method::GET, "ports")).await
    }

    pub async fn open_port(&self, port: &Port) -> Result<(), Error> {
        Self::tell(self.lab(Method::POST, "ports"), port).await
    }

    /// Its connections end with it.
    pub async fn close_port(&self, port: &Port) -> Result<(), Error> {
        Self::tell(self.lab(Method::DELETE, "ports"), port).await
    }

    /// Takes or renews the hold on the terminal's handoffs.
    pub async fn steer(&self, rule: impl Into<HandoffRule>) -> Result<(), Error> {
        Self::tell(self.own(Method::PUT, "steering"), &Hold { rule: rule.into() }).await
    }

    pub async fn release(&self) -> Result<(), Error> {
        Self::tell(self.own(Method::DELETE, "steering"), &()).await
    }

    pub async fn set_weight(&self, weight: f64) -> Result<(), Error> {
        Self::tell(self.own(Method::PUT, "weight"), &Weight { weight }).await
    }

    /// Reports this viewer's state, and returns the other viewers'.
    pub async fn exchange(&self, state: &Peer) -> Result<Vec<Peer>, Error> {
        Self::ask(self.own(Method::PUT, "state").json(state)).await
    }

    /// Reports one session's state, and returns every other session's, on this terminal too.
    pub async fn exchange_session(&self, session: u8, state: Peer) -> Result<Vec<Peer>, Error> {
        Self::ask(self.own(Method::PUT, "session").json(&SessionState { session, state })).await
    }

    /// Has the origin serve a made-up video with these sizes.
    pub async fn serve(&self, video: &Video) -> Result<Served, Error> {
        Self::ask(self.own(Method::PUT, "video").json(video)).await
    }
}
