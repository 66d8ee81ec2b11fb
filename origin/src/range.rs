//! The `Range` header (RFC 9110, 14.1.2).

use std::ops::Range;

/// The bytes asked for: empty if none exists, and `None` if the header is to be ignored.
pub(crate) fn parse(header: &str, length: u64) -> Option<Range<u64>> {
    let (first, last) = header.strip_prefix("bytes=")?.trim().split_once('-')?;
    let number = |text: &str| {
        (!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| text.parse().unwrap_or(u64::MAX))
    };
    match (first, last) {
        ("", count) => Some(length.saturating_sub(number(count)?)..length),
        (first, "") => Some(number(first)?..length),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(length))
        }
    }
}

#[test]
fn ranges_follow_the_standard() {
    for (header, expected) in [
        ("bytes=0-9", 0..10),
        ("bytes=90-", 90..100),
        ("bytes=-5", 95..100),
        ("bytes=-500", 0..100),
        ("bytes=50-99999999999999999999999", 50..100),
    ] {
        assert_eq!(parse(header, 100), Some(expected), "{header}");
    }
    for header in ["bytes=100-", "bytes=200-300", "bytes=-0"] {
        assert!(parse(header, 100).unwrap().is_empty(), "{header}");
    }
    for header in ["bytes=5-2", "bytes=0-1,5-6", "items=0-1", "bytes=-", "bytes=a-b"] {
        assert_eq!(parse(header, 100), None, "{header}");
    }
}
