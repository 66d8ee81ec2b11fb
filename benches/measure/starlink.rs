//! The Starlink samples, measured through labs as the real dishes were, beside those dishes.

use plotters::prelude::*;

use crate::command::Run;
use crate::data::data;
use crate::figures::{self, OF_RATES, OF_ROUND_TRIPS, Rows};
use crate::lab::{Lab, Running};

const SECONDS: u32 = 720;
const PLOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/starlink.svg");

struct Measure {
    title: &'static str,
    /// The folder of real runs.
    real: &'static str,
    sample: &'static str,
    /// iperf3's flags; with none, it is ping.
    iperf: Option<&'static str>,
}

const MEASURES: [Measure; 4] = [
    Measure { title: "home, TCP down (Mbit/s)", real: "fixed", sample: "starlink-home", iperf: Some("-R") },
    Measure {
        title: "driving, UDP down (Mbit/s)",
        real: "driving-maine",
        sample: "starlink-driving",
        iperf: Some("-R -u -b 480M -w 4M"),
    },
    Measure {
        title: "driving, TCP up (Mbit/s)",
        real: "driving-maine-uplink",
        sample: "starlink-driving",
        iperf: Some("--get-server-output"),
    },
    Measure { title: "home, idle round trip (ms)", real: "rtt", sample: "starlink-home", iperf: None },
];

impl Measure {
    fn through_lab(&self) -> Rows {
        let lab = Lab::up(self.sample);
        let rows = match self.iperf {
            None => figures::of_ping(&lab.shell("", &format!("ping -n -D -i 0.01 -w {SECONDS} ground")).ok()),
            Some(flags) => {
                let _server = Running::start(&mut lab.shell("--ground", "exec iperf3 -s -1 -J >/dev/null"))
                    .listening(5201);
                let report = lab.iperf_client(0, 5201, &format!("{flags} -t {SECONDS}")).json();
                // The receiver's figures.
                figures::of_iperf(report.get("server_output_json").unwrap_or(&report))
            }
        };
        println!("  {}: the lab's warnings are {}", self.title, lab.status()["warnings"]);
        rows
    }

    fn print(&self, real: &[Rows], emulated: &[Rows]) {
        let (names, [real, emulated]) = match self.iperf {
            Some(_) => (&OF_RATES[..], [real, emulated].map(figures::of_rates)),
            None => (&OF_ROUND_TRIPS[..], [real, emulated].map(figures::of_round_trips)),
        };
        println!("  {}", self.title);
        for ((name, real), emulated) in names.iter().zip(real).zip(emulated) {
            println!(
                "    {name}: real {real:.3}, emulated {emulated:.3} ({:+.0}%)",
                100.0 * (emulated / real - 1.0)
            );
        }
    }

    /// The value at each percentile.
    fn distribution(&self, runs: &[Rows]) -> Vec<(f64, f64)> {
        let values: Vec<f64> = match self.iperf {
            Some(_) => runs.iter().flat_map(figures::each_second).collect(),
            None => runs.iter().flatten().map(|row| row.1).collect(),
        };
        (0..100).map(|percent| (figures::percentile(&values, percent), percent as f64)).collect()
    }
}

pub fn beside_real() {
    let Some(folder) = data("starlink") else { return };
    let emulated = std::thread::scope(|scope| {
        MEASURES
            .each_ref()
            .map(|measure| scope.spawn(|| measure.through_lab()))
            .map(|thread| thread.join().unwrap())
    });
    let page = SVGBackend::new(PLOT, (860, 560)).into_drawing_area();
    page.fill(&WHITE).unwrap();
    for ((measure, emulated), place) in MEASURES.iter().zip(emulated).zip(page.split_evenly((2, 2))) {
        let (real, emulated) = (figures::read_runs(&folder.join(measure.real)), [emulated]);
        measure.print(&real, &emulated);
        let curves = [
            ("real", BLACK, measure.distribution(&real)),
            ("emulated", RGBColor(213, 94, 0), measure.distribution(&emulated)),
        ];
        let mut builder = ChartBuilder::on(&place);
        builder.margin(12).x_label_area_size(42).y_label_area_size(52);
        let mut chart = builder.build_cartesian_2d(0.0..1.15 * curves[0].2[99].0, 0.0..100.0).unwrap();
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0).bold_line_style(RGBColor(228, 228, 228)).label_style(("sans-serif", 15));
        mesh.x_labels(6).y_labels(5).x_desc(measure.title).y_desc("percentile").draw().unwrap();
        for (name, colour, points) in curves {
            let line = chart.draw_series(LineSeries::new(points, colour.stroke_width(2))).unwrap();
            line.label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2)));
        }
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::LowerRight).label_font(("sans-serif", 15)).draw().unwrap();
    }
    page.present().unwrap();
    println!("  the plot is in docs/starlink.svg");
}
