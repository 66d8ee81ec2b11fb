//! The JSON documents in a tool's output, among its other lines, of which the last may be cut short.

use serde::de::DeserializeOwned;

use crate::error::line_of;
use crate::{Error, Result};

/// The start of `text` up to the last whole item of a list at its top, closed so that it parses.
fn mended(text: &str) -> Option<String> {
    let (mut depth, mut is_quoted, mut is_escaped, mut whole, mut in_list) = (0, false, false, None, false);
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = is_quoted,
            b'"' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            b'{' | b'[' => {
                depth += 1;
                in_list = if depth == 2 { byte == b'[' } else { in_list };
            }
            b'}' | b']' => {
                depth -= 1;
                whole = (depth == 2 && in_list).then_some(at).or(whole);
            }
            _ => {}
        }
    }
    Some(format!("{}]}}", &text[..=whole?]))
}

/// Each document with its first line, and whether the last was cut short. A list of documents gives each of them.
pub(super) fn read<T: DeserializeOwned>(text: &str, cure: &str) -> Result<(Vec<(u64, T)>, bool)> {
    let (mut documents, mut at, mut line) = (Vec::new(), 0, 1);
    while let Some(skipped) = text[at..].find('{') {
        line += line_of(&text[at..], skipped) - 1;
        let rest = &text[at + skipped..];
        let mut stream = serde_json::Deserializer::from_str(rest).into_iter::<T>();
        match stream.next() {
            Some(Ok(document)) => documents.push((line, document)),
            Some(Err(error)) => {
                let saved = error.is_eof().then(|| serde_json::from_str(&mended(rest)?).ok()).flatten();
                if saved.is_none() && (documents.is_empty() || !error.is_eof()) {
                    let error = Error::json(&error, cure);
                    return Err(Error { line: error.line.map(|own| line + own - 1), ..error });
                }
                documents.extend(saved.map(|document| (line, document)));
                return Ok((documents, true));
            }
            None => break,
        }
        line += line_of(rest, stream.byte_offset()) - 1;
        at += skipped + stream.byte_offset();
    }
    Ok((documents, false))
}

pub(super) const CUT_SHORT: &str = "the JSON is cut short: read it up to its last whole entry";
