//! A background user's real traffic.

use std::cell::Cell;
use std::convert::Infallible;
use std::time::Duration;

use leo_policy::background::Background;
use leo_video::Resource;
use url::Url;

use crate::fetch::Http;

/// Fetches the model's objects from the lab's origin, each over a new connection, until it is dropped.
pub async fn make_background_traffic(mut model: Background) -> Infallible {
    loop {
        let burst = model.next_burst();
        tokio::time::sleep(Duration::from_secs_f64(burst.wait_s)).await;
        let url =
            Url::parse(&format!("http://{}/bytes/{}", leo_api::Subnet::default().ground(), burst.bytes))
                .expect("the URL is well formed");
        let fetch = async {
            Http::new(&url)?.count(&Resource { url: url.clone(), range: None }, 0, &Cell::new(0)).await
        };
        // Like a person, it carries on after a page that failed to load.
        if let Err(error) = fetch.await {
            tracing::debug!("{error}");
        }
    }
}
