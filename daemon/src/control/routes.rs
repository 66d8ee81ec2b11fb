//! The control API's routes. `docs/api.md` describes them.

use std::sync::Arc;

use axum::extract::State;
use axum::middleware::from_fn_with_state;
use axum::response::Response;
use axum::routing::{get, post, put};
use axum::{Extension, Router};
use leo_api::{Failover, Guest, Handoff, Hold, Obstruct, Port, Reset, Seek, Served, SessionState, Weight};
use leo_origin::http::{self, Json, Query, Refusal, json};
use leo_policy::Video;
use leo_policy::dish::MeasurementError;
use leo_traces::{Warning, WarningKind};
use tokio::net::{TcpListener, UnixListener};

use super::callers::{self, Caller, Terminal};
use super::running::{Control, locked};
use super::status;

const MAX_VIDEO_BYTES: usize = 16 << 20;
const MOST_WARNINGS: usize = 1000;
const CONNECTIONS_PER_TERMINAL: usize = 64;
const CONTROL_CONNECTIONS: usize = 256;

type Lab = State<Arc<Control>>;
type Asker = Extension<Caller>;
type Answer = Result<Response, Refusal>;

/// The only routes that a program inside a terminal may use.
fn for_terminals() -> Router<Arc<Control>> {
    Router::new()
        .route(
            "/v1/status",
            get(async |control: Lab, asker: Asker| {
                Answer::Ok(json(&status::status(&control, asker.only()).await?))
            }),
        )
        .route("/v1/results", get(results))
        .route(
            "/v1/requests",
            get(async |control: Lab, asker: Asker| json(&control.records.requests(asker.only()))),
        )
        .route("/v1/manifests", get(async |control: Lab| json(&control.records.manifests())))
        .route("/v1/video", get(async |control: Lab| json(&control.video)))
        .route("/v1/attachments", get(async |control: Lab| json(&control.attachments())))
        .route("/v1/terminals/{n}/sky", get(sky))
        .route(
            "/v1/terminals/{n}/handoffs",
            get(async |control: Lab, Terminal(number)| json(&control.lab().terminals[number].log)),
        )
        .route(
            "/v1/terminals/{n}/offered",
            get(async |control: Lab, Terminal(number)| json(&control.lab().offered(number))),
        )
        .route("/v1/terminals/{n}/handoff", post(handoff))
        .route("/v1/terminals/{n}/steering", put(steer).delete(release))
        .route("/v1/terminals/{n}/state", put(state))
        .route("/v1/terminals/{n}/session", put(session))
        .route("/v1/terminals/{n}/failover", put(failover))
        .route("/v1/terminals/{n}/video", put(video))
}

/// Those that the owner may use from inside `shell` too, so that a test can cause its own trouble.
fn for_tests() -> Router<Arc<Control>> {
    Router::new()
        .route("/v1/trace", get(trace))
        .route("/v1/seek", post(seek))
        .route("/v1/obstruct", post(obstruct))
        .route(
            "/v1/set",
            post(async |control: Lab, Json(change): Json<_>| control.change(&change).await.map(done)),
        )
        .route("/v1/changes", get(async |control: Lab| json(&control.lab().changes())))
        .route("/v1/reset", post(reset))
        .route("/v1/terminals/{n}/history", get(history))
        .route(
            "/v1/terminals/{n}/capture",
            get(async |control: Lab, Terminal(number), Query(capture)| {
                control.capture(number, capture).await
            }),
        )
}

fn for_the_host() -> Router<Arc<Control>> {
    Router::new()
        .route(
            "/v1/queueing",
            put(async |control: Lab, Json(queueing): Json<_>| control.set_queueing(queueing).await.map(done)),
        )
        .route("/v1/warnings", put(warn))
        .route("/v1/down", post(down))
        .route(
            "/v1/ports",
            get(async |control: Lab| json(&control.ports.lock().await.list()))
                .post(open_port)
                .delete(close_port),
        )
        .route("/v1/terminals/{n}/weight", put(weight))
        .route("/v1/terminals/{n}/attachment", put(attach).delete(detach))
}

impl Control {
    pub fn router(self: &Arc<Self>) -> Router {
        for_the_host()
            .route_layer(from_fn_with_state(false, callers::refuse_terminals))
            .merge(for_tests().route_layer(from_fn_with_state(true, callers::refuse_terminals)))
            .merge(for_terminals())
            .method_not_allowed_fallback(async || {
                Refusal::new(405, "this route has no such method; see docs/api.md")
            })
            .fallback(async || Refusal::new(404, "there is no such route; see docs/api.md"))
            .layer(from_fn_with_state(self.clone(), callers::admit))
            .with_state(self.clone())
    }

    pub async fn serve_socket(self: Arc<Self>, routes: Router, listener: UnixListener) {
        http::serve(routes, CONTROL_CONNECTIONS, async || {
            let (stream, _) = listener.accept().await?;
            let caller = self.identify(&stream);
            Ok((stream, caller))
        })
        .await;
    }

    pub async fn serve_terminal(number: usize, routes: Router, listener: TcpListener) {
        http::serve(routes, CONNECTIONS_PER_TERMINAL, async || {
            let (stream, _) = listener.accept().await?;
            stream.set_nodelay(true).map(|()| (stream, Caller::Inside(number)))
        })
        .await;
    }
}

fn done((): ()) -> Response {
    json(&serde_json::Map::new())
}

#[derive(serde::Deserialize)]
struct Hearing {
    audio: Option<String>,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Skipping {
    skip: Option<usize>,
}

async fn history(control: Lab, Terminal(number): Terminal, Query(skipping): Query<Skipping>) -> Answer {
    Ok(json(&control.history(number, skipping.skip.unwrap_or(0)).await?))
}

async fn open_port(control: Lab, Json(port): Json<Port>) -> Answer {
    let opened = control.ports.lock().await.open(port, &control.endpoints).await;
    opened.map(done).map_err(|error| Refusal::new(409, error))
}

async fn close_port(control: Lab, Json(port): Json<Port>) -> Answer {
    let closed = control.ports.lock().await.close(&port, &control.endpoints).await;
    closed.map(done).map_err(|error| Refusal::new(404, error))
}

async fn trace(State(control): Lab) -> Answer {
    Ok(tokio::task::spawn_blocking(move || json(&status::trace(&control))).await?)
}

/// Replaying long sessions takes a while, and the lab's clock must not wait for that.
async fn results(State(control): Lab, asker: Asker, Query(hearing): Query<Hearing>) -> Answer {
    let hears_audio = hearing.audio.as_deref() != Some("false");
    Ok(tokio::task::spawn_blocking(move || json(&status::sessions(&control, asker.only(), hears_audio)))
        .await?)
}

async fn sky(control: Lab, Terminal(number): Terminal, Query(error): Query<MeasurementError>) -> Answer {
    error.check().map_err(|limits| Refusal::new(400, limits))?;
    Ok(json(&control.lab().sky(number, error)))
}

async fn handoff(control: Lab, Terminal(number): Terminal, Json(handoff): Json<Handoff>) -> Answer {
    control.hand_off(number, &handoff.satellite).await.map(done)
}

async fn steer(control: Lab, Terminal(number): Terminal, Json(steering): Json<Hold>) -> Response {
    control.lab().lease(number, Some(steering.rule));
    done(())
}

async fn release(control: Lab, Terminal(number): Terminal) -> Response {
    control.lab().lease(number, None);
    done(())
}

async fn state(control: Lab, Terminal(number): Terminal, Json(state): Json<leo_policy::Peer>) -> Answer {
    Ok(json(&control.lab().exchange(number, state)?))
}

async fn session(control: Lab, Terminal(number): Terminal, Json(own): Json<SessionState>) -> Answer {
    Ok(json(&control.lab().exchange_session(number, own.session, own.state)?))
}

async fn failover(control: Lab, Terminal(number): Terminal, Json(failover): Json<Failover>) -> Response {
    control.lab().terminals[number].fails_over = failover.on;
    done(())
}

async fn video(
    control: Lab,
    Terminal(number): Terminal,
    Json(video): Json<Video, MAX_VIDEO_BYTES>,
) -> Answer {
    let path = control.videos.put(number, video)?;
    Ok(json(&Served { url: format!("http://{}{path}", control.lab().subnet.ground()) }))
}

async fn seek(control: Lab, Json(seek): Json<Seek>) -> Answer {
    control.lab().seek(seek.time_s, seek.restart).map(done)
}

async fn obstruct(control: Lab, Json(obstruct): Json<Obstruct>) -> Answer {
    control.lab().obstruct(&obstruct.satellite, obstruct.duration_s).map(done)
}

async fn reset(control: Lab, Json(reset): Json<Reset>) -> Answer {
    control.reset(reset.satellite.as_deref()).await.map(done)
}

async fn warn(control: Lab, Json(messages): Json<Vec<String>>) -> Answer {
    let mut warnings = locked(&control.warnings);
    if warnings.len() + messages.len() > MOST_WARNINGS {
        return Err(Refusal::new(409, format!("a lab keeps {MOST_WARNINGS} warnings at most")));
    }
    for message in messages {
        if warnings.iter().all(|known| known.message != message) {
            warnings.push(Warning::new(WarningKind::Remark, message));
        }
    }
    Ok(done(()))
}

async fn down(control: Lab) -> Answer {
    let mut gone = control.gone.subscribe();
    control.down_wanted.notify_one();
    let outcome = gone.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
    outcome.unwrap_or(Ok(())).map(done).map_err(|error| Refusal::new(500, error))
}

async fn weight(control: Lab, Terminal(number): Terminal, Json(weight): Json<Weight>) -> Answer {
    control.lab().set_weight(number, weight.weight).map(done)
}

async fn attach(
    control: Lab,
    Extension(caller): Asker,
    Terminal(number): Terminal,
    Json(guest): Json<Guest>,
) -> Answer {
    let root = if let Caller::Root(pid) = caller { Some(pid) } else { None };
    Ok(json(&control.attach(number, guest, root).await?))
}

async fn detach(control: Lab, Terminal(number): Terminal) -> Answer {
    control.detach(number).await.map(done)
}
