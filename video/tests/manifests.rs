//! Published manifests, which are parsed and never followed, and the origin's own.

#[path = "../../tests/support/data.rs"]
mod data;

use leo_policy::Video;
use leo_video::{Choice, Manifest, Stream, manifest_for};

fn parse(text: &str) -> leo_traces::Result<Manifest> {
    Manifest::parse(text, &"http://example.invalid/a/b.mpd".parse().unwrap())
}

fn published(name: &str) -> Option<leo_traces::Result<Manifest>> {
    Some(parse(&std::fs::read_to_string(data::data(&format!("dash/{name}.mpd"))?).unwrap()))
}

fn top_url(stream: &Stream, chunk: usize) -> String {
    stream.locate(*stream.video.bitrates_kbps().last().unwrap(), chunk).unwrap().1.url.into()
}

#[test]
fn published_manifests_give_every_segment() {
    for (name, levels, chunks, last) in [
        ("segment_timeline", 1, 9, "/public/video/segment9.m4f"),
        ("segment_list", 1, 4, "dff7b10f00b8/segment3.m4f"),
        (
            "dash-testcases-5b-1-thomson",
            4,
            45 + 30 + 49,
            "/1b/thomson-networks/1/video_23821738_4000000bps.mp4",
        ),
        ("ad-insertion-testcase1", 1, 15, "_video_5.m4s"),
        ("a2d-tv", 7, 173 + 175 + 106 + 155 + 7, ".dash"),
        ("jurassic-compact-5975", 7, 927, "_926.mp4"),
    ] {
        let Some(manifest) = published(name) else { return };
        let stream = manifest.unwrap().into_stream().unwrap();
        assert_eq!((stream.video.levels(), stream.video.chunks()), (levels, chunks), "{name}");
        assert!(top_url(&stream, chunks - 1).ends_with(last), "{name}: {}", top_url(&stream, chunks - 1));
    }
}

#[test]
fn a_later_period_counts_from_its_own_start_number() {
    let Some(manifest) = published("segment_timeline_multi_period") else { return };
    let stream = manifest.unwrap().into_stream().unwrap();
    let names = [15, 16, 32]
        .map(|chunk| top_url(&stream, chunk).replace("http://example.invalid/a/video/video_1/", ""));
    assert_eq!(names, ["segment16.m4f", "segment1.m4f", "segment17.m4f"]);
}

#[test]
fn a_segment_base_asks_for_its_index() {
    let Some(manifest) = published("ondemand_profile") else { return };
    let index = manifest.unwrap().missing_index().unwrap();
    assert!(index.url.as_str().ends_with("/a/800k/output-video-1.mp4") && index.range.is_some());
}

#[test]
fn live_and_truncated_manifests_are_refused() {
    for (name, cause) in [("dashif-live-atoinf", "live"), ("incomplete", "cut short")] {
        let Some(manifest) = published(name) else { return };
        assert!(manifest.err().unwrap().to_string().contains(cause), "{name}");
    }
}

#[test]
fn the_origins_manifest_reads_back_as_its_video() {
    let uneven = Video::new(vec![100, 200], vec![2.0, 2.0, 0.5], vec![vec![1, 2, 3], vec![4, 5, 6]]).unwrap();
    for video in [Video::paper(), uneven] {
        assert_eq!(parse(&manifest_for(&video)).unwrap().into_stream().unwrap().video, video);
    }
}

#[test]
fn a_damaged_manifest_never_panics() {
    let whole = manifest_for(&Video::paper().cut(None, None, Some(2)).unwrap());
    let mut refused = 0;
    for at in 0..whole.len() {
        for text in [
            whole[..at].to_owned(),
            format!("{}99999999999{}", &whole[..at], &whole[at..]),
            format!("{}0{}", &whole[..at], &whole[at + 1..]),
        ] {
            refused += usize::from(parse(&text).and_then(Manifest::into_stream).is_err());
        }
    }
    assert!(refused > whole.len());
}

#[test]
fn pensieve_and_sabre_videos_are_read_and_rescaled() {
    let (Some(envivio), Some(bunny)) = (data::data("pensieve/envivio"), data::data("sabre/bbb.json")) else {
        return;
    };
    let load = |choice: Choice| choice.load().unwrap().0;
    let whole = load(Choice { path: Some(envivio.clone()), ..Choice::default() });
    assert_eq!(
        (whole.bitrates_kbps(), whole.chunks(), whole.bytes(1, 0)),
        (&leo_policy::FULL_LADDER_KBPS[..], 49, 450_283)
    );
    let half = load(Choice {
        path: Some(envivio),
        ladder_kbps: Some(vec![750]),
        chunk_s: Some(2.0),
        chunks: Some(48),
    });
    assert_eq!((half.bytes(0, 0), half.duration_s(0), half.chunks()), (225_142, 2.0, 48));
    let bunny = load(Choice { path: Some(bunny), ..Choice::default() });
    assert_eq!((bunny.levels(), bunny.chunks(), bunny.duration_s(0)), (10, 199, 3.0));
}
