//! Starting the origin.

use std::io;
use std::sync::Arc;

use leo_api::Manifests;
use leo_video::Catalog;
use leo_video::live::Channel;
use tokio::net::TcpListener;

use crate::live::OnAir;
use crate::routes::{self, Caller, Root, Site};
use crate::steerer::Steerer;
use crate::tracker::{SharedCatalog, Tracker};
use crate::upstream::Proxy;
use crate::{Content, Lab, Policies, Records, Upstream, Videos, http};

const CONNECTIONS: usize = 4096;

pub struct Origin {
    pub content: Content,
    /// It takes the place of the content.
    pub upstream: Option<Upstream>,
    /// It is served beside the content.
    pub channel: Option<Channel>,
    pub lab: Arc<dyn Lab>,
    /// Whether it estimates each terminal's playback.
    pub follows_players: bool,
    /// With these, it also steers them.
    pub policies: Option<Policies>,
    /// Other threads may read the one and add to the other.
    pub records: Records,
    pub videos: Videos,
}

/// Those that the catalog knows come first.
fn manifests_of(content: &Content) -> Manifests {
    let (mut paths, mut faults) = (vec![routes::MANIFEST.into()], Vec::new());
    if let Content::Folder(folder, catalog) = content {
        paths = leo_video::manifests_in(folder);
        match catalog {
            Some(catalog) => {
                paths.sort_by_key(|path| !catalog.manifests.contains(path));
                faults = catalog.notes().to_vec();
            }
            None => faults.extend(Catalog::of(folder).err().map(|error| error.to_string())),
        }
    }
    Manifests { paths: paths.iter().map(|path| format!("/{}", path.display())).collect(), faults }
}

impl Origin {
    /// Opens the content with the calling thread's rights, and gives the server, which runs for ever.
    pub fn open(self, listener: std::net::TcpListener) -> io::Result<impl Future<Output = ()>> {
        let Self { content, upstream, channel, lab, follows_players, policies, records, videos } = self;
        let mut manifests = manifests_of(&content);
        let live_paths = channel.iter().flat_map(|_| [Channel::MPD, Channel::MASTER_PLAYLIST]);
        manifests.paths.splice(..0, live_paths.map(|path| format!("/{path}")));
        records.open().manifests = manifests;
        // It has been running for long enough to have all the segments that it keeps.
        let age_s = channel.as_ref().map_or(0.0, Channel::window_s);
        let air = channel.map(|channel| OnAir::open(channel, age_s)).transpose()?.map(Arc::new);
        let live = air.as_ref().map(|air| air.shown()).transpose().map_err(io::Error::other)?;
        let catalog = SharedCatalog::default();
        let (root, known) = match (upstream, content) {
            (Some(upstream), _) => {
                let proxy =
                    Proxy::new(&upstream, catalog.clone(), records.clone()).map_err(io::Error::other)?;
                (Root::Upstream(proxy.into()), None)
            }
            (None, Content::Video(video)) => {
                let known = follows_players.then(|| Catalog::made_up(&video, routes::MANIFEST));
                (Root::Video(Arc::new(video)), known)
            }
            (None, Content::Folder(path, known)) => (Root::Folder(std::fs::File::open(path)?.into()), known),
        };
        known.into_iter().for_each(|known| catalog.set(known));
        let steerer = policies.map(|policies| Arc::new(Steerer::new(policies, records.clone(), lab.clone())));
        let tracker =
            follows_players.then(|| Arc::new(Tracker { catalog, live, records, lab: lab.clone(), steerer }));
        let routes = routes::router(Site { root, air, videos, lab: lab.clone(), tracker });
        listener.set_nonblocking(true)?;
        let listener = TcpListener::from_std(listener)?;
        Ok(http::serve(routes, CONNECTIONS, async move || {
            let (stream, peer) = listener.accept().await?;
            stream.set_nodelay(true)?;
            let terminal = lab.terminal_at(peer.ip().to_canonical());
            let meter =
                terminal.filter(|_| follows_players).and_then(|terminal| lab.meter(terminal, &stream));
            Ok((stream, Caller { terminal, meter }))
        }))
    }
}
