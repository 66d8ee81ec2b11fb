//! Small modelled traces that are built in, and usable by name wherever a trace file is.

pub struct Sample {
    pub name: &'static str,
    /// The arguments of `leo-netem trace generate` that make it.
    pub arguments: &'static str,
    pub csv: &'static str,
}

pub const SAMPLES: [Sample; 3] = [
    Sample {
        name: "london",
        arguments: "simulated --city london --duration 2min",
        csv: include_str!("../samples/london.csv"),
    },
    Sample {
        name: "noaa",
        arguments: "noaa --city chicago --duration 2min",
        csv: include_str!("../samples/noaa.csv"),
    },
    Sample {
        name: "obstructed",
        arguments: "noaa --city seoul --duration 2min --obstruct best@15s+25s",
        csv: include_str!("../samples/obstructed.csv"),
    },
];
