//! The default policy is never far behind a simple one. `scripts/bench sweep` tries many more settings.

#[path = "../../tests/support/data.rs"]
mod data;
#[path = "../../tests/support/sweep.rs"]
mod sweep;

use sweep::Setting;

#[test]
fn the_default_policy_is_near_the_best_simple_one_in_random_settings() {
    let shortfalls = sweep::shortfalls(&sweep::settings(1, 150, data::data("").as_deref()));
    assert!(shortfalls[1].0 < 0.15 && shortfalls[4].0 < 0.05, "{:#?}", &shortfalls[..5]);
}

fn setting(sky: Option<&str>, flags: &str) -> Setting {
    Setting { sky: sky.map(Into::into), flags: flags.into(), top_mbps: 0.0 }
}

#[test]
fn an_early_outage_does_not_keep_it_low() {
    let steady =
        setting(None, "--rate 50M --satellites 2 --obstruct 0@2s+10s --rtt 40ms --chunks 200 --failover on");
    let modelled = setting(Some("noaa"), "--obstruct best@2s+10s --rtt 115ms --failover on");
    let scores = [steady, modelled].map(|setting| setting.scores("joint-rescue")[0]);
    assert!(scores[0] > 2.76 && scores[1] > 2.5, "{scores:?}");
}

#[test]
fn an_outage_that_a_full_buffer_covers_costs_no_quality() {
    let flags = "--rate 200M --satellites 1 --obstruct 0@19s+4s --preset starlink --chunk 4s --chunks 25 \
        --ladder 235,750,1750,3000,5800,8000,12000,16000";
    let (run, source) = setting(None, flags).run("joint-rescue");
    let results = leo_run::simulate(&run, &[source], &leo_run::Silent).unwrap();
    assert!(results.sessions[0].chunks[2..].iter().all(|chunk| chunk.bitrate_kbps == 16_000), "{results:?}");
}

#[test]
fn its_choices_do_not_depend_on_the_unit_of_rate() {
    let per_unit = |unit: f64| {
        let ladder = [300.0, 1200.0, 2850.0].map(|kbps| (kbps * unit).to_string()).join(",");
        let flags = format!(
            "--transport fluid --ladder {ladder} --scale {} --stall-weight {}",
            0.5 * unit,
            4.3 * unit
        );
        let skies =
            ["noaa", "obstructed", "london"].map(|sky| setting(Some(sky), &flags).scores("joint-rescue")[0]);
        skies.iter().sum::<f64>() / 3.0 / unit
    };
    // Each bitrate has modelled sizes of its own, which differ by a few percent.
    let scores = [0.02, 1.0, 100.0].map(per_unit);
    assert!(scores.iter().all(|score| (score / scores[1] - 1.0).abs() < 0.04), "{scores:?}");
}
