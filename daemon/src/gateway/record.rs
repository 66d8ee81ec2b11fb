//! What each lab has borrowed of the host's forwarding. It is written before the host is changed.

use std::fs;
use std::path::PathBuf;

use crate::error::Context;
use crate::kernel::netns;
use crate::{LabName, Result};

const WAS_ON: &str = "ip_forward was on";
const HOST: &str = "host ";

#[derive(Default)]
pub(super) struct Record {
    /// The indices of the borrowed links.
    pub links: Vec<u32>,
    /// Whether `ip_forward` was on when they were borrowed.
    pub was_on: bool,
}

fn path(lab: &LabName) -> PathBuf {
    lab.folder().join("forwarding")
}

/// Labs that were started in different network namespaces have different hosts.
fn line_of_this_host() -> Result<String> {
    Ok(format!("{HOST}{}", netns::cookie_here()?))
}

impl Record {
    fn parse(text: &str) -> Self {
        Self {
            links: text.lines().filter_map(|line| line.parse().ok()).collect(),
            was_on: text.contains(WAS_ON),
        }
    }

    pub fn of(lab: &LabName) -> Self {
        Self::parse(&fs::read_to_string(path(lab)).unwrap_or_default())
    }

    /// Those of this host's other labs. A dead one counts, since its firewall table is still there.
    pub fn of_others(own: &LabName) -> Result<Vec<Self>> {
        let host = line_of_this_host()?;
        let others = LabName::all().into_iter().filter(|lab| lab != own);
        let texts = others.filter_map(|lab| fs::read_to_string(path(&lab)).ok());
        Ok(texts
            .filter(|text| text.lines().any(|line| line == host))
            .map(|text| Self::parse(&text))
            .collect())
    }

    pub fn write(&self, lab: &LabName) -> Result<()> {
        let mut lines: Vec<String> = self.links.iter().map(u32::to_string).collect();
        lines.extend(self.was_on.then(|| WAS_ON.to_owned()));
        lines.push(line_of_this_host()?);
        let draft = path(lab).with_extension("new");
        fs::write(&draft, lines.join("\n"))
            .and_then(|()| fs::rename(draft, path(lab)))
            .doing("record the gateway's changes")
    }

    pub fn remove(lab: &LabName) -> Result<()> {
        match fs::remove_file(path(lab)) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
            removed => removed.doing("remove the record of the gateway's changes"),
        }
    }
}
