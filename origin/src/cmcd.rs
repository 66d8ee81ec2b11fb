//! What a player says of itself by CMCD (CTA-5004), and what it is told by CMSD (CTA-5006).

use axum::http::HeaderMap;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Cmcd {
    /// All of it, decoded.
    pub text: String,
    /// `sid`.
    pub session: Option<String>,
    /// `bl`, of the picture.
    pub buffer_s: Option<f64>,
    /// `bs`.
    pub was_starved: bool,
    /// `pr`.
    pub speed: Option<f64>,
}

/// The keys of a list, each with its value if it has one. A comma between quotation marks parts nothing.
fn pairs(text: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let parts = text.split(move |letter| {
        is_quoted ^= letter == '"' && !is_escaped;
        is_escaped = is_quoted && letter == '\\' && !is_escaped;
        letter == ',' && !is_quoted
    });
    parts.map(|part| {
        part.split_once('=').map_or((part.trim(), None), |(key, value)| (key.trim(), Some(value.trim())))
    })
}

/// Version 2 writes a list, such as `(500;a 30000;v)`. This is its number for the picture.
fn number(value: &str) -> Option<f64> {
    let items = || {
        value
            .trim_matches(['(', ')'])
            .split_whitespace()
            .map(|item| item.split_once(';').unwrap_or((item, "")))
    };
    let tagged = |tag: &str| items().find(|(_, tags)| tags.split(';').any(|own| own == tag));
    let (number, _) = tagged("v").or_else(|| tagged("av")).or_else(|| tagged(""))?;
    number.parse().ok().filter(|number| (0.0..1e9).contains(number))
}

impl Cmcd {
    /// `None` if the request has no CMCD. A value that makes no sense is left out.
    pub fn of(query: Option<&str>, headers: &HeaderMap) -> Option<Self> {
        let in_query: Vec<(String, String)> =
            serde_urlencoded::from_str(query.unwrap_or("")).unwrap_or_default();
        let in_query = in_query.iter().filter(|(name, _)| name == "CMCD").map(|(_, value)| value.as_str());
        let in_headers = headers
            .iter()
            .filter(|(name, _)| name.as_str().starts_with("cmcd-"))
            .filter_map(|(_, value)| value.to_str().ok());
        let lists: Vec<&str> = in_query.chain(in_headers).collect();
        let find = |key: &str| {
            lists.iter().flat_map(|list| pairs(list)).find(|pair| pair.0 == key).map(|pair| pair.1)
        };
        (!lists.is_empty()).then(|| Self {
            text: lists.join(","),
            session: find("sid").flatten().map(|id| id.trim_matches('"').to_owned()),
            buffer_s: find("bl").flatten().and_then(number).map(|ms| ms / 1e3),
            was_starved: find("bs").is_some_and(|value| !matches!(value, Some("?0" | "false" | "0"))),
            speed: find("pr").flatten().and_then(number),
        })
    }
}

/// The value of `CMSD-Dynamic`: the throughput to expect, and the highest bitrate to take next.
pub(crate) fn cmsd(throughput_kbps: u64, bitrate_kbps: u32) -> String {
    format!("\"leo-netem\";etp={throughput_kbps};mb={bitrate_kbps}")
}

#[test]
fn cmcd_is_read_from_the_query_and_from_headers() {
    let mut headers = HeaderMap::new();
    let query = |text: &str| Cmcd::of(Some(text), &HeaderMap::new());
    assert_eq!(query("a=1"), None);
    let quoted =
        query("a=1&CMCD=cid%3D%22x%5C%22%2Cbl%3D5%2Cbs%22%2Cbl%3D21300%2Csid%3D%22a%2Cb%22%2Csu").unwrap();
    assert_eq!(
        (quoted.buffer_s, quoted.session.as_deref(), quoted.was_starved),
        (Some(21.3), Some("a,b"), false)
    );
    for (text, buffer_s) in [
        ("bl=-1,tbl=9", None),
        ("bl=NaN", None),
        ("bl=(500;a%2030000;v)", Some(30.0)),
        ("bl=(30000;v+500;a)", Some(30.0)),
        ("bl=(500;a)", None),
        ("bl=(700)", Some(0.7)),
        ("bl=(800;av)", Some(0.8)),
    ] {
        assert_eq!(query(&format!("CMCD={text}")).unwrap().buffer_s, buffer_s, "{text}");
    }
    headers.insert("CMCD-Request", "bl=(21300;v),dl=1".parse().unwrap());
    headers.insert("CMCD-Status", "rtp=1, bs".parse().unwrap());
    headers.insert("CMCD-Session", "pr=1.5".parse().unwrap());
    let spread = Cmcd::of(None, &headers).unwrap();
    assert_eq!((spread.buffer_s, spread.was_starved, spread.speed), (Some(21.3), true, Some(1.5)));
}
