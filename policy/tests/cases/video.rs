//! A video's limits, and cutting one.

use leo_policy::{MAX_CHUNKS, Video, VideoError};

use crate::video;

#[test]
fn an_impossible_video_is_refused() {
    let fault = |ladder: &[u32], durations_s: &[f64], sizes: &[&[u64]]| {
        Video::new(ladder.into(), durations_s.into(), sizes.iter().map(|level| level.to_vec()).collect())
            .unwrap_err()
    };
    for ladder in [&[][..], &[0], &[2, 1], &[1, 1]] {
        assert!(matches!(fault(ladder, &[2.0], &[&[1]]), VideoError::Ladder(_)), "{ladder:?}");
    }
    assert!(matches!(fault(&[1], &[], &[&[]]), VideoError::Count(0)));
    assert!(matches!(fault(&[1, 2], &[2.0], &[&[1]]), VideoError::Ragged));
    assert!(matches!(fault(&[1], &[2.0], &[&[1, 1]]), VideoError::Ragged));
    assert!(matches!(fault(&[1], &[2.0, 0.0], &[&[1, 1]]), VideoError::Chunk(2)));
    assert!(matches!(fault(&[1], &[2.0], &[&[0]]), VideoError::Chunk(1)));
    assert!(matches!(Video::modelled(&[1], 2.0, MAX_CHUNKS + 1), Err(VideoError::Count(_))));
}

#[test]
fn a_cut_picks_levels_and_chunks_and_rescales_sizes() {
    let cut = video(5).cut(Some(&[1000, 4000]), Some(0.5), Some(2)).unwrap();
    assert_eq!(
        cut,
        Video::new(vec![1000, 4000], vec![0.5; 2], vec![vec![62_500; 2], vec![250_000; 2]]).unwrap()
    );
    assert!(matches!(video(5).cut(Some(&[1500]), None, None), Err(VideoError::NoLevel(1500, _))));
    assert!(matches!(video(5).cut(None, None, Some(6)), Err(VideoError::TooShort(5))));
}

#[test]
fn modelled_sizes_average_their_bitrate_and_vary_by_an_eighth() {
    let video = Video::modelled(&[800], 3.0, 4000).unwrap();
    let ratios: Vec<f64> = (0..4000).map(|chunk| video.mbit(0, chunk) / 2.4).collect();
    let spread = (ratios.iter().map(|ratio| (ratio - 1.0).powi(2)).sum::<f64>() / 4000.0).sqrt();
    assert!(
        (ratios.iter().sum::<f64>() / 4000.0 - 1.0).abs() < 1e-4 && (0.115..0.135).contains(&spread),
        "{spread}"
    );
}
