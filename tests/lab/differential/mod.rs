//! Random scenarios in a real lab, against a plain model of when each probe must arrive.

mod model;

use std::collections::{BTreeMap, HashMap};
use std::io::{Read, Write};
use std::net::UdpSocket;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use leo_daemon::Node;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::command::Scratch;
use crate::flood::{receive_stamped, socket_in, stamp_arrivals, wall_s};
use crate::lab::{Lab, at_once};
use crate::{is_emulated, slack_s, turns};
use model::{Command, Fate, Model, PROBE_BYTES, Probe, STEP_S, Satellite, Scenario, Window};

const SEEDS: u64 = 6;
const STEPS: usize = 40;
const RUN_S: f64 = 6.0;
const PORT: u16 = 9000;
const UDP_HEADERS: usize = 28;

fn scenario(random: &mut ChaCha8Rng, holds: bool) -> Scenario {
    let mut satellite = |index: usize| {
        let (usual, mut mbps) = (Some(f64::from(random.random_range(8..40))), Vec::new());
        while mbps.len() < STEPS {
            mbps.extend(vec![usual; random.random_range(2..6)]);
            mbps.extend(vec![random.random_bool(0.75).then_some(0.0); random.random_range(1..4)]);
        }
        mbps.truncate(STEPS);
        mbps.push(usual);
        // Neighbours are far apart.
        let delay_ms =
            if index.is_multiple_of(2) { random.random_range(250..500) } else { random.random_range(5..60) };
        Satellite { delay_s: f64::from(delay_ms) / 1e3, mbps }
    };
    let mut satellites: Vec<Satellite> = (0..4).map(&mut satellite).collect();
    satellites.truncate(random.random_range(2..=4));
    Scenario {
        satellites,
        terminals: random.random_range(2..=3),
        blackout_s: f64::from(random.random_range(3..8)) / 10.0,
        holds,
    }
}

fn start_lab(scenario: &Scenario, scratch: &Scratch) -> Lab {
    let mut text = "time".to_owned();
    for index in 0..scenario.satellites.len() {
        text += &format!(",S{index},S{index}:delay_ms");
    }
    for step in 0..=STEPS {
        text += &format!("\n{}", step as f64 * STEP_S);
        for satellite in &scenario.satellites {
            let rate = satellite.mbps[step].map_or(String::new(), |mbps| mbps.to_string());
            text += &format!(",{rate},{}", satellite.delay_s * 1e3);
        }
    }
    Lab::up(&format!(
        "{} --end hold --handoff manual --queue 10MB --terminals {} --blackout {}s --blackout-mode {}",
        scratch.write("sky.csv", text + "\n"),
        scenario.terminals,
        scenario.blackout_s,
        if scenario.holds { "hold" } else { "drop" }
    ))
}

/// Sends probes and gives commands from one thread, so that their order is known.
struct Driver<'a> {
    lab: &'a Lab,
    scenario: &'a Scenario,
    ground: UdpSocket,
    terminals: Vec<UdpSocket>,
    /// Each terminal's satellite.
    serving: Vec<usize>,
    /// The wall time at which the lab's clock read 0.
    epoch_s: f64,
    commands: Vec<(Window, Command)>,
    probes: Vec<Probe>,
    /// Handoffs, which are answered only when their blackouts end.
    unanswered: Vec<UnixStream>,
}

impl<'a> Driver<'a> {
    fn new(lab: &'a Lab, scenario: &'a Scenario) -> Self {
        let socket = |node| stamp_arrivals(socket_in(lab, node, PORT));
        Self {
            lab,
            scenario,
            ground: socket(Node::Ground),
            terminals: (0..scenario.terminals).map(Node::Terminal).map(socket).collect(),
            serving: vec![0; scenario.terminals],
            epoch_s: 0.0,
            commands: Vec::new(),
            probes: Vec::new(),
            unanswered: Vec::new(),
        }
    }

    fn request(&self, method: &str, route: &str, body: Value) -> UnixStream {
        let mut stream = UnixStream::connect(format!("/run/leo-netem/{}/control.sock", self.lab.0)).unwrap();
        let (body, head) = (body.to_string(), format!("{method} /v1/{route} HTTP/1.1\r\nConnection: close"));
        stream
            .write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
            .unwrap();
        stream
    }

    fn ask(&self, method: &str, route: &str, body: Value) -> Value {
        let mut answer = String::new();
        self.request(method, route, body).read_to_string(&mut answer).unwrap();
        assert!(answer.starts_with("HTTP/1.1 200"), "{route}: {answer}");
        serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    fn give(&mut self, command: Command) {
        let from_s = wall_s();
        match command {
            Command::Seek { time_s } => {
                self.ask("POST", "seek", json!({ "time_s": time_s }));
                self.epoch_s = from_s - time_s;
            }
            Command::Obstruct { satellite, duration_s } => {
                self.ask(
                    "POST",
                    "obstruct",
                    json!({ "satellite": format!("S{satellite}"), "duration_s": duration_s }),
                );
            }
            Command::Handoff { terminal, satellite } => {
                let body = json!({ "satellite": format!("S{satellite}") });
                self.unanswered.push(self.request("POST", &format!("terminals/{terminal}/handoff"), body));
                while self.ask("GET", &format!("terminals/{terminal}/sky"), json!({}))["satellite_index"]
                    != satellite
                {
                    assert!(wall_s() < from_s + 10.0, "{command:?} was not made");
                }
                self.serving[terminal] = satellite;
            }
        }
        self.commands.push((Window { from_s, to_s: wall_s() }, command));
    }

    /// The same numbers are drawn whatever the time, so that a seed is one scenario.
    fn give_any(&mut self, random: &mut ChaCha8Rng) {
        let count = self.scenario.satellites.len();
        let terminal = random.random_range(0..self.scenario.terminals);
        let satellite = (self.serving[terminal] + random.random_range(1..count)) % count;
        let (kind, duration_s, time_s) =
            (random.random_range(0..6), random.random_range(0.4..1.0), random.random_range(0.0..12.0));
        let now_s = wall_s() - self.epoch_s;
        let is_in_view =
            |ahead_s: f64| self.scenario.satellites[satellite].mbps_at(now_s + ahead_s).is_some();
        self.give(match kind {
            0..4 if [-0.2, 0.0, 0.2, 0.4].into_iter().all(is_in_view) => {
                Command::Handoff { terminal, satellite }
            }
            4 => Command::Obstruct { satellite: self.serving[terminal], duration_s },
            _ => Command::Seek { time_s },
        });
    }

    fn probe(&mut self, terminal: usize, is_down: bool) {
        let mut datagram = [0; PROBE_BYTES - UDP_HEADERS];
        datagram[..8].copy_from_slice(&(self.probes.len() as u64).to_le_bytes());
        let (socket, host) =
            if is_down { (&self.ground, terminal + 1) } else { (&self.terminals[terminal], 254) };
        let from_s = wall_s();
        socket.send_to(&datagram, (format!("100.64.0.{host}"), PORT)).unwrap();
        self.probes.push(Probe { terminal, is_down, sent: Window { from_s, to_s: wall_s() } });
    }

    fn run(&mut self, random: &mut ChaCha8Rng) {
        const PAUSE_S: f64 = 0.02;
        const ROUNDS_PER_COMMAND: usize = 25;
        self.give(Command::Seek { time_s: 0.0 });
        let start_s = wall_s();
        for round in 1..(RUN_S / PAUSE_S) as usize {
            std::thread::sleep(Duration::from_secs_f64(
                (start_s + round as f64 * PAUSE_S - wall_s()).max(0.0),
            ));
            if round.is_multiple_of(ROUNDS_PER_COMMAND) {
                self.give_any(random);
            }
            for terminal in 0..self.scenario.terminals {
                self.probe(terminal, round.is_multiple_of(2));
            }
        }
    }

    /// When each probe that has arrived did so, by its number.
    fn arrivals(&self) -> HashMap<usize, f64> {
        let mut arrivals = HashMap::new();
        for socket in self.terminals.iter().chain([&self.ground]) {
            socket.set_nonblocking(true).unwrap();
            while let Some((head, time_s)) = receive_stamped(socket) {
                let number = u64::from_le_bytes(*head.first_chunk().unwrap()) as usize;
                assert!(arrivals.insert(number, time_s).is_none(), "probe {number} came twice");
            }
        }
        arrivals
    }
}

#[test]
fn random_scenarios_deliver_each_probe_when_a_plain_model_says() {
    let _turn = turns::alone();
    // No probe may be later than this, and 95% must be within a few milliseconds.
    let late_s = if is_emulated() { 0.2 } else { 0.1 };
    let tallies = std::sync::Mutex::new((BTreeMap::<&str, usize>::new(), Vec::new(), 0));
    let try_seed = |seed: u64| {
        let (mut random, scratch) = (ChaCha8Rng::seed_from_u64(seed), Scratch::new());
        let scenario = scenario(&mut random, seed % 2 == 1);
        let lab = start_lab(&scenario, &scratch);
        let mut driver = Driver::new(&lab, &scenario);
        driver.run(&mut random);
        lab.drained();
        let arrivals = driver.arrivals();
        let fates = Model { scenario: &scenario, commands: &driver.commands, late_s }.fates(&driver.probes);
        let (checked, lateness_s, sent) = &mut *tallies.lock().unwrap();
        for (number, fate) in fates.into_iter().enumerate() {
            let (probe, arrival_s) = (driver.probes[number], arrivals.get(&number));
            let story = || {
                format!(
                    "seed {seed}: {probe:?} should be {fate:?}, and arrived at {arrival_s:?}; {:?}",
                    driver.commands
                )
            };
            match (fate, arrival_s) {
                (Err(model::Open), _) => {}
                (Ok(Fate::Lost(cause)), None) => *checked.entry(cause).or_default() += 1,
                (Ok(Fate::Arrives(due)), Some(&arrival_s)) => {
                    assert!((due.from_s - 0.001..due.to_s + late_s).contains(&arrival_s), "{}", story());
                    lateness_s.push(arrival_s - due.to_s);
                    *checked.entry("arrived").or_default() += 1;
                }
                _ => panic!("{}", story()),
            }
        }
        *sent += driver.probes.len();
    };
    match is_emulated() {
        true => (0..SEEDS).for_each(try_seed),
        false => drop(at_once(0..SEEDS, try_seed)),
    }
    let (checked, mut lateness_s, sent) = tallies.into_inner().unwrap();
    lateness_s.sort_by(f64::total_cmp);
    let most_s = crate::lab::quantile(&lateness_s, 0.95);
    println!("{sent} probes, of which {checked:?}; 95% at most {most_s:.4} s late");
    assert!(most_s < 0.003 + slack_s(), "5% were over {most_s} s late");
    assert!(
        checked.len() == 5 && checked.values().all(|&count| count >= 20),
        "a rule was hardly tried: {checked:?}"
    );
    assert!(2 * checked.values().sum::<usize>() > sent, "most of {sent} fates were open: {checked:?}");
}
