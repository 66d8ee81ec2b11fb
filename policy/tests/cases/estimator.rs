//! What the origin makes of sound, reports, probes and the things that it cannot know. Chunks last 2 s.

use leo_policy::estimator::{Assessment, DoubtKind, PlaybackEstimator, PlayerModel, Present, Report, Sound};

use crate::playback::deliver;
use crate::{assert_close, video};

/// With the lowest level of each chunk, delivered at these times.
fn estimator(chunks: usize, arrivals_s: &[f64]) -> PlaybackEstimator {
    let mut estimator = PlaybackEstimator::new(video(chunks).into(), 0, 0.0);
    arrivals_s.iter().enumerate().for_each(|(chunk, &time_s)| deliver(&mut estimator, chunk, 0, time_s));
    estimator
}

fn assess(estimator: &PlaybackEstimator, now_s: f64, is_fetching: bool) -> Assessment {
    estimator.assess(Present { now_s, is_fetching, hears_audio: true }).unwrap()
}

#[track_caller]
fn assert_finds(estimator: &PlaybackEstimator, startup_s: f64, stall_s: f64, doubts: &[DoubtKind]) {
    let found = assess(estimator, 1000.0, false);
    assert_close(found.record.startup_s, startup_s);
    assert_close(found.record.stall_s, stall_s);
    assert_eq!(found.doubts.iter().map(|doubt| doubt.kind).collect::<Vec<_>>(), doubts);
}

#[test]
fn a_report_during_a_stall_keeps_that_stall() {
    for buffer_s in [0.0, 0.1, 1.9] {
        let mut seen = estimator(2, &[1.0, 6.2]);
        seen.told(6.0, buffer_s);
        assert_finds(&seen, 1.0, 3.2, &[]);
    }
}

#[test]
fn a_player_that_is_behind_started_late_or_resumed_late_or_was_paused() {
    let mut late = estimator(3, &[1.0, 2.0, 7.0]);
    late.told(2.5, 3.5);
    assert_finds(&late, 2.0, 1.0, &[]);

    let mut slow = estimator(4, &[1.0, 5.0, 5.5, 7.5]);
    slow.told(7.0, 3.5);
    assert_finds(&slow, 1.0, 3.5, &[]);

    let mut paused = estimator(6, &[1.0, 1.0, 1.0, 1.0, 1.0, 20.0]);
    paused.told(6.0, 5.0);
    paused.was_silent(6.0, 19.0);
    paused.told(19.0, 4.0);
    assert_finds(&paused, 1.0, 0.0, &[DoubtKind::Pause]);
}

#[test]
fn a_report_that_lags_behind_the_downloads_changes_nothing() {
    let mut seen = estimator(4, &[1.0, 1.5, 2.0, 10.0]);
    seen.told(1.6, 1.4);
    seen.told(2.5, 4.5);
    assert_finds(&seen, 1.0, 3.0, &[]);
}

#[test]
fn late_sound_stalls_the_picture_unless_it_is_left_out() {
    let mut seen = estimator(3, &[1.0, 1.1, 1.2]);
    seen.heard(Sound { from_s: 0.0, to_s: 3.0, arrived_s: 1.5 });
    seen.heard(Sound { from_s: 3.0, to_s: 6.0, arrived_s: 7.0 });
    assert_finds(&seen, 1.5, 2.5, &[]);
    assert_eq!(assess(&seen, 9.0, false).record.chunks[1].stall_s, 2.5);
    assert_eq!(
        seen.assess(Present { now_s: 9.0, is_fetching: false, hears_audio: false }).unwrap().record.stall_s,
        0.0
    );
}

#[test]
fn bitrates_that_were_only_probed_are_not_scored() {
    let mut seen = PlaybackEstimator::new(video(4).into(), 0, 0.0);
    seen.set_manner(PlayerModel { plays_partial: true, ..PlayerModel::default() });
    for (at, (chunk, level)) in
        [(0, 0), (1, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 0), (3, 0)].into_iter().enumerate()
    {
        deliver(&mut seen, chunk, level, 1.0 + at as f64 / 10.0);
    }
    assert!(
        seen.record().unwrap().chunks.iter().all(|chunk| (chunk.bitrate_kbps, chunk.retries) == (1000, 0))
    );
}

#[test]
fn what_requests_cannot_tell_is_a_doubt() {
    let waiting = estimator(3, &[1.0, 2.0]);
    assert!(assess(&waiting, 4.9, true).doubts.is_empty());
    let stalled = assess(&waiting, 8.0, true);
    assert_eq!((stalled.record.stall_s, stalled.doubts[0].kind), (3.0, DoubtKind::UnendedStall));
    assert_finds(&waiting, 1.0, 0.0, &[DoubtKind::Stopped]);

    let mut silent = estimator(2, &[1.0, 9.0]);
    silent.was_silent(1.0, 8.5);
    assert_finds(&silent, 1.0, 6.0, &[DoubtKind::Pause]);

    let mut unhurried = estimator(2, &[1.0, 9.0]);
    [4.0, 6.0].into_iter().for_each(|from_s| unhurried.was_silent(from_s, from_s + 0.8));
    assert_finds(&unhurried, 1.0, 6.0, &[]);

    let mut ahead = estimator(9, &[1.0]);
    deliver(&mut ahead, 8, 0, 2.0);
    assert_finds(&ahead, 1.0, 0.0, &[DoubtKind::Seek]);
    let mut back = estimator(3, &[1.0, 1.0, 1.0]);
    deliver(&mut back, 0, 0, 6.5);
    assert_finds(&back, 1.0, 0.0, &[DoubtKind::Seek]);

    let mut fast = estimator(1, &[1.0]);
    fast.reported(Report { speed: Some(2.0), ..Report::default() });
    assert_finds(&fast, 1.0, 0.0, &[DoubtKind::Speed]);
}

#[test]
fn a_browser_plays_its_sound_on_over_a_frozen_picture_for_a_while() {
    // The picture ends 2 s into the video, at 3 s. The sound ends at 4 s or at 8 s.
    for (sound_to_s, frozen_s, stall_s) in [(4.0, 2.0, 6.0), (8.0, 3.0, 5.0)] {
        let mut seen = estimator(4, &[1.0, 10.0, 11.0, 11.0]);
        seen.set_manner(PlayerModel { coast_s: 3.0, ..PlayerModel::default() });
        seen.heard(Sound { from_s: 0.0, to_s: sound_to_s, arrived_s: 1.0 });
        seen.heard(Sound { from_s: sound_to_s, to_s: 8.0, arrived_s: 10.0 });
        assert_finds(&seen, 1.0, stall_s, &[]);
        assert_close(assess(&seen, 20.0, false).frozen_s, frozen_s);
    }
}

#[test]
fn a_browser_whose_sound_ended_with_its_picture_goes_on_with_the_sound_alone() {
    // Both end 2 s into the video, at 3 s. More sound comes at 9 s, and lasts until 13 s. It may play alone until 12 s.
    for (picture_s, frozen_s, stall_s) in [(8.0, 0.0, 6.0), (10.5, 1.5, 6.0), (14.0, 3.0, 8.0)] {
        let mut seen = estimator(3, &[1.0, picture_s, picture_s]);
        seen.set_manner(PlayerModel { coast_s: 3.0, ..PlayerModel::default() });
        seen.heard(Sound { from_s: 0.0, to_s: 2.0, arrived_s: 1.0 });
        seen.heard(Sound { from_s: 2.0, to_s: 6.0, arrived_s: 9.0 });
        assert_finds(&seen, 1.0, stall_s, &[]);
        assert_close(assess(&seen, 20.0, false).frozen_s, frozen_s);
    }
}

#[test]
fn a_player_that_keeps_a_reserve_stalls_that_much_sooner_and_still_plays_to_the_end() {
    let mut seen = estimator(3, &[1.0, 5.0, 5.5]);
    seen.set_manner(PlayerModel { reserve_s: 0.5, ..PlayerModel::default() });
    assert_finds(&seen, 1.0, 2.5, &[]);
}

#[test]
fn a_browser_that_may_hold_its_sound_back_is_known_by_how_far_ahead_it_fetches() {
    // The second picture comes at 2 s, and the third at 11 s. The third sound comes before the second picture, or after.
    for (sound_s, frozen_s, stall_s) in [(1.5, 2.0, 4.0), (2.5, 0.0, 6.0)] {
        let mut seen = estimator(3, &[1.0, 2.0, 11.0]);
        seen.set_manner(PlayerModel { coast_s: 3.0, may_hold_sound: true, ..PlayerModel::default() });
        for (from_s, arrived_s) in [(0.0, 1.0), (2.0, 1.2), (4.0, sound_s)] {
            seen.heard(Sound { from_s, to_s: from_s + 2.0, arrived_s });
        }
        let found = assess(&seen, 20.0, false);
        assert_close(found.frozen_s, frozen_s);
        assert_close(found.record.stall_s, stall_s);
    }
}

#[test]
fn a_chunk_that_was_sampled_at_the_start_counts_only_in_its_turn_and_unless_it_is_fetched_again() {
    for (fetches_again, stall_s) in [(true, 3.0), (false, 1.0)] {
        let mut seen = estimator(7, &[1.0]);
        for (chunk, time_s) in [(3, 1.2), (6, 1.4), (1, 2.0)] {
            deliver(&mut seen, chunk, 0, time_s);
        }
        assert_finds(&seen, 1.0, 0.0, &[DoubtKind::Stopped]);
        deliver(&mut seen, 2, 0, 3.0);
        let rest: &[usize] = if fetches_again { &[3, 4, 5, 6] } else { &[4, 5] };
        rest.iter().for_each(|&chunk| deliver(&mut seen, chunk, 0, 10.0));
        assert_finds(&seen, 1.0, stall_s, &[]);
    }
}

#[test]
fn a_browser_cannot_play_on_with_sound_that_has_yet_to_come() {
    // It has sound until 3 s or until 4 s. The rest comes at 4.5 s, and more picture before that or after it.
    for (sound_to_s, picture_s, frozen_s, stall_s) in
        [(2.0, 2.0, 0.0, 1.5), (2.0, 4.0, 0.0, 1.5), (3.0, 5.0, 1.0, 1.0)]
    {
        let mut seen = estimator(2, &[1.0, picture_s]);
        seen.set_manner(PlayerModel { coast_s: 3.0, ..PlayerModel::default() });
        seen.heard(Sound { from_s: 0.0, to_s: sound_to_s, arrived_s: 1.0 });
        seen.heard(Sound { from_s: sound_to_s, to_s: 4.0, arrived_s: 4.5 });
        assert_finds(&seen, 1.0, stall_s, &[]);
        assert_close(assess(&seen, 20.0, false).frozen_s, frozen_s);
    }
}

#[test]
fn a_player_that_never_stops_asking_fills_its_record_and_is_then_in_doubt() {
    let mut seen = estimator(3, &[1.0, 2.0]);
    for count in 0..20_000 {
        deliver(&mut seen, 1, 0, 2.0 + f64::from(count) * 1e-5);
    }
    let found = assess(&seen, 2.5, false);
    assert_eq!(found.record.chunks[1].retries, 5090);
    assert!(found.doubts.iter().any(|doubt| doubt.kind == DoubtKind::TooManyRequests));
}
