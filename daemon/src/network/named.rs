//! The namespaces that have names, and their entries in the lab's record: a name, a space and the kernel's cookie.

use std::collections::HashSet;
use std::fs;

use crate::claim::Claim;
use crate::kernel::netns::{self, Namespace};
use crate::kernel::processes;
use crate::{Error, Result};

/// Names a namespace, having first recorded it.
pub(super) fn name(claim: &mut Claim, name: &str, namespace: &Namespace, cookie: u64) -> Result<()> {
    if fs::symlink_metadata(netns::path_of(name)).is_ok() {
        return Err(Error::Taken(name.into()));
    }
    claim.write(&format!("{name} {cookie}"))?;
    namespace.pin(&netns::path_of(name))
}

/// The recorded names that are still the lab's, each with its namespace if it got as far as having one.
pub(crate) struct Named(Vec<(String, Option<Namespace>)>);

impl Named {
    pub fn of(claim: &Claim) -> Result<Self> {
        let mut own = Vec::new();
        for (name, cookie) in claim.entries()?.iter().filter_map(|line| line.split_once(' ')) {
            let path = netns::path_of(name);
            if !path.exists() {
                continue;
            }
            match Namespace::pinned(&path)? {
                Some(namespace) if cookie.parse() != Ok(namespace.cookie()?) => {}
                namespace => own.push((name.to_owned(), namespace)),
            }
        }
        Ok(Self(own))
    }

    pub fn get(&self, wanted: &str) -> Option<&Namespace> {
        self.0.iter().find(|(name, _)| name == wanted)?.1.as_ref()
    }

    pub fn end_programs(&self) -> Result<()> {
        let identities =
            self.0.iter().filter_map(|(_, namespace)| namespace.as_ref()).map(Namespace::identity);
        identities.collect::<Result<HashSet<_>>>().map(|identities| processes::end_all(&identities))
    }

    pub fn undo(self) -> Result<()> {
        self.0.iter().try_for_each(|(name, _)| netns::unpin(&netns::path_of(name)))
    }
}
