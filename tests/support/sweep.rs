//! Random settings, far from those that `joint-rescue` was tuned on, and how far behind simple policies it is in each.

use std::path::{Path, PathBuf};

use clap::Parser;
use leo_run::flags::SimFlags;
use leo_run::{RunSettings, Silent, simulate};
use leo_traces::prepare::Source;
use leo_traces::{NS_PER_S, Satellite};
use rand::Rng;
use rand::seq::IndexedRandom;
use rayon::prelude::*;

pub const SIMPLE_POLICIES: &str = "bola-mb,bb-mb,mpc-mb,mpc-mrss";
const MODELLED: [&str; 5] = ["noaa", "london", "obstructed", "starlink-home", "starlink-driving"];
const MEASURED: [&str; 4] =
    ["starlink/fixed", "starlink/driving-maine", "starlink/driving-us", "joint-leo/starlink-train"];

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Words {
    #[command(flatten)]
    flags: SimFlags,
}

pub struct Setting {
    pub sky: Option<PathBuf>,
    pub flags: String,
    pub top_mbps: f64,
}

impl Setting {
    pub fn run(&self, policies: &str) -> (RunSettings, Source) {
        let words = self.flags.split_whitespace().chain(["--no-timing", "--policy", policies]);
        (Words::parse_from(words).flags.run(), self.sky.clone().map_or(Source::Default, Source::File))
    }

    pub fn scores(&self, policies: &str) -> Vec<f64> {
        let (run, source) = self.run(policies);
        let results =
            simulate(&run, &[source], &Silent).unwrap_or_else(|error| panic!("{}: {error}", self.command()));
        results.sessions.iter().map(|session| session.qoe).collect()
    }

    pub fn command(&self) -> String {
        let sky = self.sky.as_ref().map_or(String::new(), |sky| format!(" {}", sky.display()));
        format!("leo-netem sim{sky} {} --policy joint-rescue,{SIMPLE_POLICIES}", self.flags)
    }
}

/// `None` for a sky that is gone for longer than the outages that are tried here. Sessions give up there by chance.
fn mean_mbps(sky: &Path) -> Option<f64> {
    let trace = RunSettings::default().load_trace(&Source::File(sky.into())).unwrap().trace;
    let means: Vec<f64> =
        trace.satellites.iter().filter_map(|each| each.downlink_mbps.mean(trace.duration_ns)).collect();
    let gaps = |each: &Satellite| {
        each.downlink_mbps.stretches(trace.duration_ns, |mbps| mbps.is_nan() || mbps < 0.01)
    };
    let is_gone =
        |each: &Satellite| gaps(each).iter().any(|(from_ns, to_ns)| to_ns - from_ns > 20 * NS_PER_S);
    let is_lone_and_gone = matches!(&trace.satellites[..], [only] if is_gone(only));
    (!is_lone_and_gone).then(|| means.iter().sum::<f64>() / means.len() as f64)
}

/// A third are steady and a third modelled. The rest are measured, or with no `data` modelled too.
pub fn settings(seed: u64, count: u64, data: Option<&Path>) -> Vec<Setting> {
    let with_means = |skies: Vec<PathBuf>| -> Vec<(PathBuf, f64)> {
        skies.into_iter().filter_map(|sky| Some((sky.clone(), mean_mbps(&sky)?))).collect()
    };
    let modelled = with_means(MODELLED.map(PathBuf::from).into());
    let measured = data.map_or(modelled.clone(), |data| {
        let entries = MEASURED.iter().flat_map(|folder| data.join(folder).read_dir().unwrap());
        let mut files: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
        files.sort();
        with_means(files)
    });
    let setting = |number: u64| {
        let mut random = leo_traces::random(seed, number);
        let mut spread = |least: f64, most: f64| random.random_range(least.ln()..most.ln()).exp();
        let (lowest_kbps, top_kbps, rtt_ms) =
            (spread(150.0, 600.0), spread(2000.0, 25_000.0), spread(25.0, 220.0));
        let mbps = spread(0.5, 20.0) * top_kbps / 1e3;
        let levels = random.random_range(3..=8);
        let kbps =
            |level| lowest_kbps * (top_kbps / lowest_kbps).powf(f64::from(level) / f64::from(levels - 1));
        let ladder: Vec<String> = (0..levels).map(|level| format!("{:.0}", kbps(level))).collect();
        let (chunk_s, chunks) = (2 * random.random_range(1..=2), random.random_range(30..=200));
        let mut flags = format!(
            "--failover on --ladder {} --chunk {chunk_s}s --chunks {chunks} --rtt {rtt_ms:.0}ms",
            ladder.join(",")
        );
        let sky = [&[][..], &modelled, &measured][number as usize % 3].choose(&mut random);
        flags += &match sky {
            Some((_, own_mbps)) => format!(" --scale {:.4}", mbps / own_mbps),
            None => format!(" --rate {mbps:.2}M --satellites {}", random.random_range(1..=4)),
        };
        // They start early enough to fall within the shortest trace, and often before a buffer has filled.
        for latest_s in &[20, 50][..random.random_range(0..=2)] {
            flags += &format!(
                " --obstruct best@{}s+{}s",
                random.random_range(1..*latest_s),
                random.random_range(2..=20)
            );
        }
        Setting { sky: sky.map(|sky| sky.0.clone()), flags, top_mbps: top_kbps / 1e3 }
    };
    (0..count).map(setting).collect()
}

/// Each setting's command, with how far `joint-rescue` is behind the best simple policy, as a part of the top bitrate.
/// The worst is first.
pub fn shortfalls(settings: &[Setting]) -> Vec<(f64, String)> {
    let shortfall = |setting: &Setting| {
        let scores = setting.scores(&format!("joint-rescue,{SIMPLE_POLICIES}"));
        let best = scores[1..].iter().copied().fold(f64::MIN, f64::max);
        ((best - scores[0]) / setting.top_mbps, setting.command())
    };
    let mut all: Vec<_> = settings.par_iter().map(shortfall).collect();
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    all
}
