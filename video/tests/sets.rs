//! Manifests with several sets, sound and periods, laid out as packagers write them.

use leo_policy::Video;
use leo_video::{Audio, Manifest, Stream, Tracks, manifest_for};

const TEMPLATE: &str = r#"<SegmentTemplate duration="2" media="$RepresentationID$-$Number$.m4s"/>"#;

fn mpd(seconds: f64, sets: &str) -> String {
    format!(
        r#"<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="PT{seconds}S"><Period>{sets}</Period></MPD>"#
    )
}

fn set(attributes: &str, children: &str, levels: &[(&str, u32)]) -> String {
    let level = |(id, kbps): &(&str, u32)| format!(r#"<Representation id="{id}" bandwidth="{kbps}000"/>"#);
    let template = if children.contains("SegmentTemplate") { "" } else { TEMPLATE };
    format!(
        "<AdaptationSet {attributes}>{children}{template}{}</AdaptationSet>",
        levels.iter().map(level).collect::<String>()
    )
}

/// `files` are the playlists that it may ask for.
fn open(text: &str, tracks: &Tracks, files: &[(&str, &str)]) -> leo_traces::Result<Stream> {
    let mut manifest = Manifest::parse_tracks(text, &"http://ground/a/b".parse().unwrap(), tracks)?;
    while let Some(index) = manifest.missing_index() {
        manifest.read_index(files.iter().find(|file| index.url.path() == file.0).unwrap().1.as_bytes())?;
    }
    manifest.into_stream()
}

fn first_names(stream: &Stream) -> Vec<String> {
    let pieces = [stream.picture(u32::MAX, 0).unwrap()].into_iter().chain(stream.sounds(0).unwrap());
    pieces.map(|piece| piece.segment.url.path().replace("/a/", "")).collect()
}

#[test]
fn the_main_sets_are_taken_and_named_and_a_flag_takes_others() {
    let role = |value: &str| format!(r#"<Role schemeIdUri="urn:mpeg:dash:role:2011" value="{value}"/>"#);
    let trick = r#"<EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode" value="1"/>"#;
    let sets = [
        set(
            r#"mimeType="video/mp4" codecs="avc1.64001f""#,
            &role("sign"),
            &[("s1", 50), ("s2", 60), ("s3", 70)],
        ),
        set(r#"mimeType="video/mp4" codecs="avc1.64001f""#, "", &[("low", 300)]),
        set(r#"mimeType="video/mp4" codecs="avc3.640028""#, "", &[("high", 900)]),
        set(r#"mimeType="video/mp4" codecs="avc1.64001f""#, trick, &[("trick", 9000)]),
        set(r#"id="7" mimeType="video/mp4" codecs="hev1.1.6.L93""#, "", &[("h1", 200), ("h2", 600)]),
        set(r#"mimeType="image/jpeg""#, "", &[("thumbs", 10)]),
        set(r#"mimeType="audio/mp4" lang="de""#, "", &[("de", 96)]),
        set(r#"mimeType="audio/mp4" lang="en""#, &role("main"), &[("en2", 128), ("en1", 64)]),
    ];
    let take = |video: Option<&str>, audio| {
        open(&mpd(6.0, &sets.concat()), &Tracks { video: video.map(Into::into), audio }, &[])
    };
    let usual = take(None, Audio::Main).unwrap();
    assert_eq!((usual.video.bitrates_kbps(), usual.video.audio_bytes(0)), (&[300, 900][..], 16_000));
    assert_eq!(first_names(&usual), ["high-1.m4s", "en1-1.m4s"]);
    assert!(
        usual.notes()[0].contains("took video2 of") && usual.notes()[1].contains("audio1 (de)"),
        "{:?}",
        usual.notes()
    );
    for name in ["hevc", "7", "video3"] {
        assert_eq!(
            first_names(&take(Some(name), Audio::Named("DE".into())).unwrap()),
            ["h2-1.m4s", "de-1.m4s"]
        );
    }
    assert!(!take(None, Audio::LeftOut).unwrap().video.has_audio());
    assert!(take(Some("av1"), Audio::Main).err().unwrap().to_string().contains("video3 (hvc1)"));
}

#[test]
fn each_segment_of_sound_comes_with_the_first_chunk_that_needs_it() {
    for (ticks, expected) in [(5000, [1, 0, 1, 0, 0]), (1984, [1, 1, 1, 1, 2]), (1000, [2; 5])] {
        let template = format!(r#"<SegmentTemplate timescale="1000" duration="{ticks}" media="a$Number$"/>"#);
        let sets = set(r#"contentType="video""#, "", &[("v", 300)])
            + &set(r#"contentType="audio""#, &template, &[("a", 64)]);
        let stream = open(&mpd(10.0, &sets), &Tracks::default(), &[]).unwrap();
        assert_eq!([0, 1, 2, 3, 4].map(|chunk| stream.sounds(chunk).unwrap().len()), expected);
        assert_eq!(open(&manifest_for(&stream.video), &Tracks::default(), &[]).unwrap().video, stream.video);
    }
    assert!(!serde_json::to_string(&Video::paper()).unwrap().contains("audio"));
}

#[test]
fn a_period_shows_only_its_part_of_a_timeline() {
    let stream =
        open(include_str!("../../tests/cases/video/past-its-period.mpd"), &Tracks::default(), &[]).unwrap();
    let names: Vec<String> =
        (0..10).map(|chunk| stream.locate(20, chunk).unwrap().1.url.path().into()).collect();
    assert_eq!(names, (1..=10).map(|number| format!("/a/v20-{number}.m4s")).collect::<Vec<_>>());
}

#[test]
fn hls_is_read_with_its_maps_ranges_and_renditions() {
    let master = "#EXTM3U\r\n\
        #EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"lo\",LANGUAGE=\"de\",NAME=\"Deutsch\",URI=\"de.m3u8\"\r\n\
        #EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"lo\",LANGUAGE=\"en\",NAME=\"English\",DEFAULT=YES,AUTOSELECT=YES,URI=\"en.m3u8\"\r\n\
        #EXT-X-STREAM-INF:BANDWIDTH=900000,CODECS=\"mp4a.40.2,avc1.64001f\",AUDIO=\"lo\"\r\nv/high.m3u8\r\n\
        #EXT-X-STREAM-INF:BANDWIDTH=990000,CODECS=\"ec-3,avc1.64001f\",AUDIO=\"hi\"\r\nv/high.m3u8\r\n\
        #EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS=\"mp4a.40.2\"\r\nen.m3u8\r\n\
        #EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=50000,RESOLUTION=640x360,URI=\"keys.m3u8\"\r\n\
        #EXT-X-STREAM-INF:BANDWIDTH=300000,CODECS=\"avc1.42001e,mp4a.40.2\",AUDIO=\"lo\"\r\nv/low.m3u8";
    let ranged = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MAP:URI=\"all.mp4\",BYTERANGE=\"800@0\"\n\
        #EXTINF:2.002,\n#EXT-X-BYTERANGE:5000@800\nall.mp4\n#EXTINF:2.002,\n#EXT-X-BYTERANGE:6000\nall.mp4\n#EXT-X-ENDLIST";
    let sound = "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n/sound.aac\n#EXT-X-ENDLIST\n";
    let files = [("/a/v/high.m3u8", ranged), ("/a/v/low.m3u8", ranged), ("/a/en.m3u8", sound)];
    let stream = open(master, &Tracks::default(), &files).unwrap();
    assert_eq!((stream.video.bitrates_kbps(), stream.video.duration_s(1)), (&[300, 900][..], 2.002));
    assert_eq!(first_names(&stream), ["v/all.mp4", "/sound.aac"]);
    let (map, segment) = stream.locate(900, 1).unwrap();
    assert_eq!((map.unwrap().range.clone(), segment.range), (Some(0..800), Some(5800..11_800)));

    assert_eq!(open(ranged, &Tracks::default(), &[]).unwrap().video.bitrates_kbps(), [22]);
    assert!(
        open(&ranged.replace("#EXT-X-ENDLIST", ""), &Tracks::default(), &[])
            .err()
            .unwrap()
            .to_string()
            .contains("live")
    );
    for at in 0..ranged.len() {
        let damaged = format!("{}99999999999999999999{}", &ranged[..at], &ranged[at..]);
        let _ = open(
            master,
            &Tracks::default(),
            &[("/a/v/high.m3u8", &damaged), ("/a/v/low.m3u8", &ranged[..at]), files[2]],
        );
    }
}

#[test]
fn a_line_of_a_playlist_that_cannot_be_read_is_named() {
    let media = "#EXTM3U\n#EXT-X-DEFINE:IMPORT=\"x\"\n#EXTINF:2\n{$x}.ts\n#EXT-X-ENDLIST\n";
    let master = |line: &str| format!("#EXTM3U\n#EXT-X-DEFINE:NAME=\"x\",VALUE=\"one\"\n{line}\nv.m3u8\n");
    let read = |line: &str, media: &str| open(&master(line), &Tracks::default(), &[("/a/v.m3u8", media)]);
    let good = "#EXT-X-STREAM-INF:bandwidth=\"5e5\", RESOLUTION=1x1,";
    assert_eq!(first_names(&read(good, media).unwrap()), ["one.ts"]);
    for (line, media, part) in [
        ("#EXT-X-STREAM-INF:BANDWIDTH=fast", media, "line 3"),
        ("#EXT-X-STREAM-INF:CODECS=\"avc1", media, "line 3"),
        ("#EXT-X-STREAM-IMF:BANDWIDTH=1", media, "line 4"),
        (good, &media.replace(":2", ":two"), "v.m3u8, line 3"),
        (good, &media.replace("{$x}", "{$y}"), "\"y\""),
    ] {
        let error = read(line, media).err().unwrap().to_string();
        assert!(error.contains(part), "{error}");
    }
}

#[test]
fn hdr_is_a_set_of_its_own_and_a_further_base_is_a_backup() {
    let pq = r#"<EssentialProperty schemeIdUri="urn:mpeg:mpegB:cicp:TransferCharacteristics" value="16"/>"#;
    let (video, bases) = (r#"contentType="video""#, "<BaseURL>x/</BaseURL><BaseURL>y/</BaseURL>");
    let text = mpd(4.0, &(set(video, pq, &[("hdr", 900)]) + &set(video, bases, &[("sdr", 500)])));
    let mut stream = open(&text, &Tracks::default(), &[]).unwrap();
    assert!(stream.video.bitrates_kbps() == [500] && stream.notes()[0].contains("pq"));
    assert_eq!(first_names(&stream), ["x/sdr-1.m4s"]);
    assert_eq!((stream.fall_back(0), stream.fall_back(0)), (true, false));
    assert_eq!(first_names(&stream), ["y/sdr-1.m4s"]);
}

#[test]
fn an_index_is_found_with_no_index_range() {
    let a_box =
        |kind: &str, body: &[u8]| [&(body.len() as u32 + 8).to_be_bytes(), kind.as_bytes(), body].concat();
    // A timescale of 1, and two segments of 3 s.
    let index: Vec<u8> =
        [0, 1, 1, 0, 0, 2, 700, 3, 0, 900, 3, 0].into_iter().flat_map(u32::to_be_bytes).collect();
    let file = [a_box("ftyp", b"dash"), a_box("moov", &[0; 50]), a_box("sidx", &index)].concat();
    let own = r#"<Representation bandwidth="2000"><BaseURL>v.mp4</BaseURL><SegmentBase/></Representation>"#;
    let text = mpd(6.0, &format!(r#"<AdaptationSet mimeType="video/mp4">{own}</AdaptationSet>"#));
    let mut manifest = Manifest::parse(&text, &"http://ground/".parse().unwrap()).unwrap();
    while let Some(range) = manifest.missing_index().and_then(|index| index.range) {
        manifest.read_index(&file[range.start as usize..range.end as usize]).unwrap();
    }
    let stream = manifest.into_stream().unwrap();
    let (initialization, second) = stream.locate(2, 1).unwrap();
    assert_eq!((initialization.unwrap().range.clone(), second.range), (Some(0..70), Some(826..1726)));
}
