//! The one place that reads users' text files, however an editor saved them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::units::rounded_size;

const FIRST_LOOK: u64 = 1 << 16;

/// Reads at most `limit` bytes as text with `\n` line ends. Errors name the file.
pub fn read(path: &Path, limit: u64) -> io::Result<String> {
    let text = File::open(path)
        .and_then(|file| read_within(file, limit))
        .and_then(|bytes| decode(&bytes).map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause)));
    text.map_err(|error| io::Error::new(error.kind(), format!("cannot read {}: {error}", path.display())))
}

fn read_within(file: File, limit: u64) -> io::Result<Vec<u8>> {
    let too_large =
        |size| io::Error::other(format!("it is too large{size}: the limit is {}", rounded_size(limit)));
    let size = file.metadata()?.len();
    if size > limit {
        return Err(too_large(format!(" ({})", rounded_size(size))));
    }
    // Also counted as it is read: pipes and devices do not know their size.
    let (mut file, mut bytes) = (file.take(limit.saturating_add(1)), Vec::new());
    file.by_ref().take(FIRST_LOOK).read_to_end(&mut bytes)?;
    // No encoding that is read has these, so the rest need not be waited for.
    if !bytes.windows(4).any(|four| four == [0; 4]) {
        file.read_to_end(&mut bytes)?;
    }
    if bytes.len() as u64 > limit { Err(too_large(String::new())) } else { Ok(bytes) }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and turns every line end into `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err("it is UTF-32: save it as UTF-8".into());
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => from_utf8(bytes)?,
    };
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    match text.find('\0') {
        Some(at) => Err(format!("line {} has a zero byte: this is not a text file", line_at(&text, at))),
        None => Ok(text),
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.ok().filter(|_| odd.is_empty()).ok_or_else(|| "it is damaged UTF-16, or not a text file".into())
}

fn from_utf8(bytes: &[u8]) -> Result<String, String> {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        match chunk.invalid() {
            [] => {}
            // The micro sign in Windows-1252, Latin-1 and Mac Roman alike.
            [0xb5] => text.push('\u{b5}'),
            [byte, ..] => {
                let line = line_at(&text, text.len());
                return Err(format!("line {line} is not UTF-8 (byte {byte:#04x}): save the file as UTF-8"));
            }
        }
    }
    Ok(text)
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// As much of a user's text as an error message should quote.
pub fn excerpt(text: &str) -> String {
    let mut shown: String = text.chars().take(60).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(60).is_some() {
        shown.push_str("...");
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_the_same() {
        let clean = "a = 1\u{b5}s\nb\n";
        let windows = clean.replace('\n', "\r\n");
        let marked = format!("\u{feff}{windows}");
        let wide = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        let saved: [Vec<u8>; 6] = [
            marked.clone().into_bytes(),
            clean.replace('\n', "\r").into_bytes(),
            wide(&marked, u16::to_le_bytes),
            wide(&marked, u16::to_be_bytes),
            wide(&windows, u16::to_le_bytes),
            b"a = 1\xb5s\nb\n".to_vec(),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes).as_deref(), Ok(clean));
        }
    }

    #[test]
    fn what_is_not_text_is_refused() {
        assert!(decode(b"ok\ncaf\xe9\n").unwrap_err().contains("line 2"));
        assert!(decode(b"\x7fELF\0\0").unwrap_err().contains("not a text file"));
        assert!(decode(b"\xff\xfea").unwrap_err().contains("UTF-16"));
        let endless = read(Path::new("/dev/zero"), 1024).unwrap_err().to_string();
        assert!(endless.contains("/dev/zero") && endless.contains("too large"), "{endless}");
    }
}
