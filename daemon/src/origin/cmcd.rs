//! What a player says of itself by CMCD (CTA-5004), and what it is told by CMSD (CTA-5006).

use hyper::HeaderMap;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Cmcd {
    pub buffer_s: Option<f64>,
    pub bitrate_kbps: Option<f64>,
}

impl Cmcd {
    /// `None` if the request has no CMCD. A value that makes no sense is left out.
    pub fn of(query: Option<&str>, headers: &HeaderMap) -> Option<Self> {
        let in_query = query.unwrap_or("").split('&').filter_map(|pair| pair.strip_prefix("CMCD="));
        let in_query =
            in_query.map(|text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned());
        let in_headers = headers
            .iter()
            .filter(|(name, _)| name.as_str().starts_with("cmcd-"))
            .filter_map(|(_, value)| value.to_str().ok());
        let lists: Vec<String> = in_query.chain(in_headers.map(str::to_owned)).collect();
        let number = |key: &str| {
            let unescaped = lists.iter().map(|list| list.replace("\\\\", "").replace("\\\"", ""));
            // Every other part lies between quotation marks, where a comma parts nothing.
            let unquoted: Vec<String> = unescaped.map(|list| list.split('"').step_by(2).collect()).collect();
            let value = unquoted
                .iter()
                .flat_map(|list| list.split(','))
                .find_map(|pair| pair.trim().strip_prefix(key)?.strip_prefix('='))?;
            // Version 2 writes a list, such as (1200;v).
            value
                .trim_start_matches('(')
                .split([';', ' ', ')'])
                .next()?
                .parse::<f64>()
                .ok()
                .filter(|number| (0.0..1e9).contains(number))
        };
        (!lists.is_empty())
            .then(|| Self { buffer_s: number("bl").map(|ms| ms / 1e3), bitrate_kbps: number("br") })
    }
}

/// The value of `CMSD-Dynamic`: the throughput to expect, and the highest bitrate to take next.
pub(super) fn cmsd(throughput_kbps: u64, bitrate_kbps: u32) -> String {
    format!("\"leo-netem\";etp={throughput_kbps};mb={bitrate_kbps}")
}

#[test]
fn cmcd_is_read_from_the_query_and_from_headers() {
    let both = Some(Cmcd { buffer_s: Some(21.3), bitrate_kbps: Some(1200.0) });
    let mut headers = HeaderMap::new();
    assert_eq!(Cmcd::of(Some("a=1"), &headers), None);
    assert_eq!(
        Cmcd::of(Some("a=1&CMCD=cid%3D%22x%5C%22%2Cbl%3D5%22%2Cbl%3D21300%2Cbr%3D1200%2Csu"), &headers),
        both
    );
    assert_eq!(Cmcd::of(Some("CMCD=bl%3D-1%2Cbr%3DNaN%2Ctbl%3D9"), &headers), Some(Cmcd::default()));
    headers.insert("CMCD-Request", "bl=(21300;v),dl=1".parse().unwrap());
    headers.insert("CMCD-Object", "ot=v, br=1200".parse().unwrap());
    assert_eq!(Cmcd::of(None, &headers), both);
}
