//! Playing one session in a lab that is already up.

use leo_api::Client;
use leo_player::Selection;
use leo_report::Results;
use leo_run::{Observer, RunSettings};
use leo_video::Tracks;
use serde_json::json;
use url::Url;

use crate::viewers::{Viewer, origin_manifest};
use crate::{Error, Result};

struct Stream {
    url: Url,
    selection: Selection,
    tracks: Tracks,
}

/// The likeliest manifest that the lab's origin serves.
async fn served_manifest(daemon: &Client, observer: &dyn Observer) -> Result<Url> {
    let (mut url, paths) = (origin_manifest(daemon.sky().await?.subnet), daemon.manifests().await?.paths);
    let [first, others @ ..] = &paths[..] else {
        return Err(Error::Conflict("the lab knows of no .mpd and no .m3u8; give a manifest's URL"));
    };
    if let Some(other) = others.first() {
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
    match url {
        Some(url) if !["http", "https"].contains(&url.scheme()) => Err(Error::Scheme(url.clone())),
        Some(_) if !picks_only => Err(Error::Conflict(
            "--video and --chunk make a video for the lab's origin; leave them out with a URL",
        )),
        Some(url) => Ok(Stream { url: url.clone(), selection, tracks }),
        None if picks_only && daemon.video().await?.is_none_or(|own| choice.cut(&own).is_ok()) => {
            Ok(Stream { url: served_manifest(daemon, observer).await?, selection, tracks })
        }
        None => {
            let served = daemon.serve(&run.load_video(observer)?).await?;
            let url = served.url.parse().expect("the daemon gives a URL");
            Ok(Stream { url, selection: Selection::default(), tracks: Tracks::default() })
        }
    }
}

/// Plays `url`, or with none the lab's own video. The calling thread must be inside a terminal.
pub async fn play_in_lab(run: &RunSettings, url: Option<&Url>, observer: &dyn Observer) -> Result<Results> {
    let [name] = run.policies[..] else {
        return Err(Error::Conflict("`play` takes one policy; `run` and `sim` compare several"));
    };
    run.check()?;
    let (factory, measure) = (run.factory()?, run.qoe.load()?);
    let policies = vec![factory.build(name, None)?];
    let daemon = Client::inside_terminal()?;
    let Stream { url, selection, tracks } = stream(run, url, &daemon, observer).await?;
    let mut settings = json!({ "url": url.as_str(), "player": run.describe_player(run.behaviour()) });
    let terminal = daemon.sky().await?.terminal;
    let viewer = Viewer {
        name,
        terminal,
        policies,
        url,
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
    let mut warnings = factory.warnings(&run.policies, &run.qoe);
    if let Ok(status) = daemon.status().await {
        settings["congestion"] = json!(status.congestion);
        sessions[0].trace = status.trace;
        warnings.extend(status.warnings);
    }
    Ok(Results::new("play", settings, Vec::new(), warnings, sessions))
}
