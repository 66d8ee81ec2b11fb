//! Fetching a chunk's sound beside its picture, on a connection of its own.

use std::cell::Cell;
use std::collections::VecDeque;

use leo_video::{Piece, Resource};
use url::Url;

use crate::Error;
use crate::fetch::Http;

/// What has come is kept when a download is abandoned, so the next one carries on.
#[derive(Default)]
pub(crate) struct Sound {
    http: Option<Http>,
    initialization: Option<Resource>,
    wanted: VecDeque<Piece>,
    /// Of the first that is wanted.
    offset: Cell<u64>,
}

impl Sound {
    pub fn want(&mut self, pieces: Vec<Piece>) {
        (self.wanted, self.offset) = (pieces.into(), Cell::new(0));
    }

    pub fn disconnect(&mut self) {
        self.http = None;
    }

    /// Fetches all that is wanted from the servers behind `url`, and returns how many bytes that took.
    pub async fn fetch(&mut self, pictures: &Http, url: &Url) -> Result<u64, Error> {
        let mut bytes = 0;
        while let Some(piece) = self.wanted.front() {
            let http = match &self.http {
                Some(http) => http,
                None => self.http.insert(pictures.another(url)?),
            };
            if let Some(resource) =
                piece.initialization.as_ref().filter(|&own| Some(own) != self.initialization.as_ref())
            {
                http.count(resource, 0, &Cell::new(0)).await?;
                self.initialization = Some(resource.clone());
            }
            let kept = self.offset.get();
            match http.count(&piece.segment, kept, &self.offset).await {
                Err(error) if piece.may_be_missing && error.is_not_found() => {}
                fetched => fetched?,
            }
            bytes += self.offset.take() - kept;
            self.wanted.pop_front();
        }
        Ok(bytes)
    }
}
