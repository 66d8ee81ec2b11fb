//! Trading states with other viewers through the origin, over the emulated link.

use leo_policy::Peer;
use tokio::sync::watch;
use tokio::task::JoinSet;
use url::Url;

use crate::Error;
use crate::fetch::Http;

pub(crate) struct StateServer {
    http: Http,
    url: Url,
    latest: watch::Sender<Vec<Peer>>,
    /// Dropping it abandons the request.
    pending: JoinSet<()>,
}

impl StateServer {
    pub fn new(ground: std::net::Ipv4Addr) -> Result<Self, Error> {
        let url = Url::parse(&format!("http://{ground}/state")).expect("the URL is well formed");
        Ok(Self { http: Http::new(&url)?, url, latest: watch::Sender::default(), pending: JoinSet::new() })
    }

    /// Returns the server's last answer, and sends `state` beside the chunk's download, which never waits for it.
    pub fn exchange(&mut self, state: Peer) -> Vec<Peer> {
        let (http, url, latest) = (self.http.clone(), self.url.clone(), self.latest.clone());
        self.pending = JoinSet::new();
        self.pending.spawn(async move {
            match http.exchange(url, state).await {
                Ok(peers) => drop(latest.send_replace(peers)),
                Err(error) => tracing::debug!("no states came from the server: {error}"),
            }
        });
        self.latest.borrow().clone()
    }
}
