//! Playing one session in a lab that is already up.

use leo_api::Client;
use leo_player::Selection;
use leo_policy::Video;
use leo_policy::live::Live;
use leo_report::Document;
use leo_run::{Observer, RunSettings};
use leo_video::Tracks;
use leo_video::live::Channel;
use serde_json::json;
use url::Url;

use crate::viewers::{Viewer, origin_manifest};
use crate::{Error, Result};

struct Stream {
    url: Url,
    /// In its place, for the origin to start.
    live_video: Option<Video>,
    selection: Selection,
    tracks: Tracks,
}

fn is_live(path: &str) -> bool {
    path.strip_prefix('/') == Some(Channel::MPD)
}

/// The video that a lab with no live channel is to stream live.
async fn live_video(
    run: &RunSettings,
    daemon: &Client,
    picks_only: bool,
    observer: &dyn Observer,
) -> Result<Video> {
    match daemon.video().await? {
        None if picks_only => {
            Err(Error::Conflict("the lab serves its folder on demand; give `up` --live-latency too"))
        }
        Some(own) if picks_only && run.video.cut(&own).is_ok() => Ok(run.fit(run.video.cut(&own)?)?),
        _ => Ok(run.load_video(observer)?),
    }
}

/// The likeliest manifest that the lab's origin serves.
async fn served_manifest(daemon: &Client, observer: &dyn Observer) -> Result<Url> {
    let (mut url, paths) = (origin_manifest(daemon.sky().await?.subnet), daemon.manifests().await?.paths);
    let [first, others @ ..] = &paths[..] else {
        return Err(Error::Conflict("the lab knows of no .mpd and no .m3u8; give a manifest's URL"));
    };
    if let Some(other) = others.first().filter(|_| !is_live(first)) {
        observer.note("the lab", &format!("it serves {} manifests: playing {first}; give a URL for another, such as http://ground{other}", paths.len()));
    }
    url.set_path(&first.replace('%', "%25"));
    Ok(url)
}

/// The run's video picks from the stream. With no URL, where it cannot, it is one for the origin to make up.
async fn stream(
    run: &RunSettings,
    url: Option<&Url>,
    daemon: &Client,
    observer: &dyn Observer,
) -> Result<Stream> {
    let choice = &run.video;
    let selection = Selection { ladder_kbps: choice.ladder_kbps.clone(), chunks: choice.chunks };
    let tracks = run.tracks.clone();
    let picks_only = choice.path.is_none() && choice.chunk_s.is_none();
    let picked = |url: Url| Stream { url, live_video: None, selection, tracks };
    let whole = |url: Url, live_video| Stream {
        url,
        live_video,
        selection: Selection::default(),
        tracks: Tracks::default(),
    };
    match url {
        Some(url) if !["http", "https"].contains(&url.scheme()) => return Err(Error::Scheme(url.clone())),
        Some(_) if !picks_only => {
            return Err(Error::Conflict(
                "--video and --chunk make a video for the lab's origin; leave them out with a URL",
            ));
        }
        Some(url) => return Ok(picked(url.clone())),
        None => {}
    }
    let has_channel = daemon.manifests().await?.paths.first().is_some_and(|first| is_live(first));
    if has_channel && picks_only {
        Ok(picked(served_manifest(daemon, observer).await?))
    } else if run.live.is_some() {
        let video = live_video(run, daemon, picks_only, observer).await?;
        Ok(whole(origin_manifest(daemon.sky().await?.subnet), Some(video)))
    } else if picks_only && daemon.video().await?.is_none_or(|own| choice.cut(&own).is_ok()) {
        Ok(picked(served_manifest(daemon, observer).await?))
    } else {
        let served = daemon.serve(&run.load_video(observer)?).await?;
        Ok(whole(served.url.parse().expect("the daemon gives a URL"), None))
    }
}

/// Plays `url`, or with none the lab's own video. The calling thread must be inside a terminal.
pub async fn play_in_lab(run: &RunSettings, url: Option<&Url>, observer: &dyn Observer) -> Result<Document> {
    let [name] = run.policies[..] else {
        return Err(Error::Conflict("`play` takes one policy; `run` and `sim` compare several"));
    };
    run.check()?;
    let (factory, measure) = (run.factory()?, run.qoe.load()?);
    let policies = vec![factory.build(name, None)?];
    let daemon = Client::inside_terminal()?;
    let Stream { url, live_video, selection, tracks } = stream(run, url, &daemon, observer).await?;
    if live_video.is_none() && run.live.is_some_and(|live| live.part_s != Live::USUAL_PART_S) {
        observer.note("--part", "it has no effect, since the stream's server sets its parts");
    }
    let mut settings = json!({ "url": url.as_str(), "player": run.describe_player(run.behaviour()) });
    let terminal = daemon.sky().await?.terminal;
    let viewer = Viewer {
        name,
        terminal,
        policies,
        url,
        live_video,
        live_latency_s: run.live.map(|live| live.target_s),
        selection,
        tracks,
        behaviour: run.behaviour(),
        adaptation: run.adaptation(),
        measure,
        headers: run.player.headers.clone(),
        certificates: run.player.ca.as_deref().map(crate::lab::read_certificates).transpose()?,
    };
    let mut sessions = viewer.play(observer).await?;
    if sessions[0].startup_s <= 0.0 {
        return Err(Error::NeverStarted(
            sessions[0].error.take().unwrap_or("the player did not start".into()),
        ));
    }
    settings["qoe"] = run.qoe.describe();
    let mut warnings = factory.warnings(&run.policies, &run.qoe, run.live.is_some());
    if let Ok(status) = daemon.status().await {
        settings["congestion"] = json!(status.congestion);
        sessions[0].trace = status.trace;
        warnings.extend(status.warnings);
    }
    Ok(Document::new("play", settings, Vec::new(), warnings, sessions))
}
