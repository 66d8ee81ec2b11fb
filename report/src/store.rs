//! The files that `--out` writes.

use std::io::{self, Write};
use std::path::Path;

use leo_traces::output::{Drafts, spreadsheet_text};

use crate::Document;
use crate::comparison::Comparison;
use crate::link::LinkReport;
use crate::traffic::Traffic;

impl Document {
    /// One row for each pair of policies in each cell: the first's QoE less the second's.
    fn write_comparisons(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(out);
        table.write_record(
            "experiment,dataset,users,emulated,policy,other,qoe,qoe_margin,other_qoe,gain,gain_margin"
                .split(','),
        )?;
        for Comparison { cell, entries } in Comparison::of_results(&self.sessions) {
            let cell = cell.unwrap_or_default();
            for (own, other) in entries.iter().flat_map(|own| entries.iter().map(move |other| (own, other))) {
                let Some(gain) = own.over(other) else { continue };
                let [experiment, dataset, policy, against] =
                    [&cell.experiment, &cell.dataset, &own.summary.policy, &other.summary.policy]
                        .map(|text| spreadsheet_text(text));
                table.serialize((
                    experiment,
                    dataset,
                    cell.users,
                    cell.emulated,
                    policy,
                    against,
                    own.qoe(),
                    other.qoe().mean,
                    gain,
                ))?;
            }
        }
        table.flush()
    }

    /// One row for each policy in each cell, with its gain over that cell's baseline.
    fn write_summary(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = csv::Writer::from_writer(out);
        let names = "experiment,dataset,users,emulated,policy,baseline,sessions,unfinished,qoe,qoe_margin,gain,gain_margin,\
            quality,stall_penalty,smoothness_penalty,stall_s,handoffs,live_latency_s,off_speed_s";
        table.write_record(names.split(','))?;
        for comparison in Comparison::of_results(&self.sessions) {
            let (cell, baseline) = (comparison.cell.clone().unwrap_or_default(), comparison.baseline());
            for entry in &comparison.entries {
                let (own, qoe, gain) = (&entry.summary, entry.qoe(), entry.over(baseline));
                let (users, emulated) = (cell.users.to_string(), cell.emulated.to_string());
                let texts = [
                    &cell.experiment,
                    &cell.dataset,
                    &users,
                    &emulated,
                    &own.policy,
                    &baseline.summary.policy,
                ];
                let means =
                    [own.quality, own.stall_penalty, own.smoothness_penalty, own.stall_s, own.handoffs];
                let figures = [
                    Some(qoe.mean),
                    qoe.margin,
                    gain.map(|gain| gain.mean),
                    gain.and_then(|gain| gain.margin),
                ]
                .into_iter()
                .chain(means.map(Some))
                .chain([entry.live.map(|live| live.live_latency_s), entry.live.map(|live| live.off_speed_s)]);
                let cells = (texts.into_iter().map(|text| spreadsheet_text(text).to_string()))
                    .chain([own.sessions, own.unfinished].map(|count| count.to_string()))
                    .chain(
                        figures.map(|figure| figure.map_or(String::new(), |figure| format!("{figure:.3}"))),
                    );
                table.write_record(cells)?;
            }
        }
        table.flush()
    }

    /// One row for each chunk, numbered from 0.
    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(out);
        let names = "policy,trace,user,session,chunk,satellite,bitrate_kbps,bytes,start_s,download_s,stall_s,buffer_s,decision_us,retries";
        let is_live = self.sessions.iter().any(|session| session.live.is_some());
        table.write_record(names.split(',').chain(is_live.then_some("latency_s")))?;
        for session in &self.sessions {
            let (policy, trace) = (spreadsheet_text(&session.policy), spreadsheet_text(&session.trace));
            for (number, chunk) in session.chunks.iter().enumerate() {
                let who = (
                    &policy,
                    &trace,
                    session.user,
                    session.session,
                    number,
                    spreadsheet_text(&chunk.satellite),
                );
                let times =
                    (chunk.start_s, chunk.download_s, chunk.stall_s, chunk.buffer_s, chunk.decision_us);
                let live = session.live.as_ref().and_then(|live| live.live_chunks.get(number));
                let latency_s = is_live.then(|| live.map(|live| live.latency_s));
                table.serialize((
                    who,
                    chunk.bitrate_kbps,
                    chunk.bytes,
                    times,
                    chunk.retries,
                    latency_s.as_slice(),
                ))?;
            }
        }
        table.flush()
    }

    /// Writes `results.json`, `chunks.csv`, `report.html` and, for a grid, `summary.csv` and `comparisons.csv` into `folder`.
    pub fn save(&self, folder: &Path) -> leo_traces::Result<()> {
        self.save_with(&[(); 0], folder)
    }

    /// The same, with [`remarks`](Self::write_json_with) on the sessions.
    pub fn save_with(&self, remarks: &[impl serde::Serialize], folder: &Path) -> leo_traces::Result<()> {
        self.drafts(remarks, folder)?.commit()
    }

    /// Those files, for a caller that has more to write with them.
    #[doc(hidden)]
    pub fn drafts(&self, remarks: &[impl serde::Serialize], folder: &Path) -> leo_traces::Result<Drafts> {
        let mut drafts = Drafts::default();
        drafts.add(&folder.join("results.json"), |out| self.write_json_with(remarks, out))?;
        drafts.add(&folder.join("chunks.csv"), |out| self.write_csv(out))?;
        if self.sessions.iter().any(|session| session.cell.is_some()) {
            drafts.add(&folder.join("comparisons.csv"), |out| self.write_comparisons(out))?;
            drafts.add(&folder.join("summary.csv"), |out| self.write_summary(out))?;
        }
        drafts.add(&folder.join("report.html"), |out| self.write_html(out))?;
        Ok(drafts)
    }
}

impl LinkReport {
    /// Adds `link.json` and `link.csv` for the first of `all`, `link.2.json` and so on for the rest, and one `page`.
    #[doc(hidden)]
    pub fn draft_all(all: &[Self], folder: &Path, page: &str, drafts: &mut Drafts) -> leo_traces::Result<()> {
        for (number, report) in (1..).zip(all) {
            let stem = if number == 1 { "link".into() } else { format!("link.{number}") };
            drafts.add(&folder.join(format!("{stem}.json")), |out| {
                Ok(serde_json::to_writer_pretty(out, report)?)
            })?;
            drafts.add(&folder.join(format!("{stem}.csv")), |out| report.write_csv(out))?;
        }
        let unnamed: Vec<_> = all.iter().map(|report| ("", report)).collect();
        drafts.add(&folder.join(page), |out| crate::page::write_links(out, &unnamed))
    }

    /// Writes `link.json`, `link.csv` and `report.html` into `folder`.
    pub fn save(&self, folder: &Path) -> leo_traces::Result<()> {
        let mut drafts = Drafts::default();
        Self::draft_all(std::slice::from_ref(self), folder, "report.html", &mut drafts)?;
        drafts.commit()
    }
}

impl Traffic {
    /// As [`LinkReport::save`].
    pub fn save(&self, folder: &Path) -> leo_traces::Result<()> {
        self.report().save(folder)
    }
}
