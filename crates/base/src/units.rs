//! Durations, bandwidths, sizes and counts as people write them.
//!
//! Each `parse_*` function fits clap's `value_parser`. Spaces and capitals never matter, except that `b` is
//! a bit and `B` a byte; a spelling that could be either is refused.

use std::fmt;

use crate::Time;

/// Why a figure could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` {cause}")]
pub struct UnitError {
    text: String,
    cause: String,
}

fn refuse<T>(text: &str, cause: impl Into<String>) -> Result<T, UnitError> {
    Err(UnitError { text: crate::text::excerpt(text.trim()), cause: cause.into() })
}

/// A positive rate of transfer, possibly infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bandwidth {
    bytes_per_second: f64,
    picos_per_byte: f64,
}

impl Bandwidth {
    pub const INFINITE: Bandwidth = Bandwidth::from_bytes_per_second(f64::INFINITY);

    pub const fn from_bytes_per_second(bytes_per_second: f64) -> Bandwidth {
        Bandwidth { bytes_per_second, picos_per_byte: 1e12 / bytes_per_second }
    }

    pub fn bytes_per_second(self) -> f64 {
        self.bytes_per_second
    }

    /// The time that `bytes` take, to the nearest picosecond.
    #[inline]
    pub fn transfer(self, bytes: u64) -> Time {
        // Signed conversions are the short ones, and no message has 2^63 bytes or takes 106 days.
        Time::from_picos(((bytes & i64::MAX as u64) as i64 as f64 * self.picos_per_byte + 0.5) as i64 as u64)
    }
}

/// Always in bytes, and [`parse_bandwidth`] reads it back.
impl fmt::Display for Bandwidth {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rate = self.bytes_per_second;
        if rate.is_infinite() {
            return out.pad("inf");
        }
        let units = [(1e12, "TB/s"), (1e9, "GB/s"), (1e6, "MB/s"), (1e3, "kB/s")];
        let (size, unit) = units.into_iter().find(|(size, _)| rate >= *size).unwrap_or((1.0, "B/s"));
        out.pad(&format!("{}{unit}", rate / size))
    }
}

/// Splits a figure into its number and its unit, the latter without spaces.
fn split(text: &str, example: &str) -> Result<(f64, String), UnitError> {
    let figure = text.trim();
    if figure.starts_with(['-', '\u{2212}']) {
        return refuse(text, "is negative");
    }
    let bytes = figure.as_bytes();
    let in_number = |at: usize| match bytes[at] {
        b'0'..=b'9' | b'.' | b'_' | b',' => true,
        b'e' | b'E' => matches!(bytes.get(at + 1), Some(b'0'..=b'9' | b'+' | b'-')),
        b'+' | b'-' => at == 0 || bytes[at - 1].eq_ignore_ascii_case(&b'e'),
        _ => false,
    };
    let (number, unit) = figure.split_at((0..bytes.len()).find(|&at| !in_number(at)).unwrap_or(bytes.len()));
    if number.contains(',') {
        return refuse(text, "has a comma: write decimals with a point, and no thousands separator");
    }
    match number.replace('_', "").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok((value, unit.split_whitespace().collect())),
        Ok(_) => refuse(text, "is too large"),
        Err(_) => refuse(text, format!("is not a figure such as {example}")),
    }
}

/// The factor of a lower-case decimal or binary prefix.
fn multiplier(prefix: &str) -> Option<f64> {
    let (letter, base) = match prefix.strip_suffix('i') {
        Some(letter) => (letter, 1024f64),
        None if prefix.is_empty() => return Some(1.0),
        None => (prefix, 1000f64),
    };
    let power = ["k", "m", "g", "t", "p"].iter().position(|known| *known == letter)?;
    Some(base.powi(power as i32 + 1))
}

fn whole(text: &str, value: f64) -> Result<u64, UnitError> {
    if value >= u64::MAX as f64 { refuse(text, "is too large") } else { Ok(value.round() as u64) }
}

/// Reads `50us`, `1.5 ms`, `2µs` or `0`.
pub fn parse_time(text: &str) -> Result<Time, UnitError> {
    let (value, unit) = split(text, "50us")?;
    let unit = unit.to_lowercase().replace(['\u{b5}', '\u{3bc}'], "u");
    let picos = match unit.as_str() {
        "" if value == 0.0 => 0.0,
        "" => return refuse(text, "needs a unit: ps, ns, us, ms, s, min or h"),
        "ps" | "psec" | "picosecond" | "picoseconds" => 1.0,
        "ns" | "nsec" | "nanosecond" | "nanoseconds" => 1e3,
        "us" | "usec" | "microsecond" | "microseconds" => 1e6,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e9,
        "s" | "sec" | "second" | "seconds" => 1e12,
        "min" | "minute" | "minutes" => 60e12,
        "h" | "hour" | "hours" => 3600e12,
        _ => return refuse(text, "has an unknown unit of time: use ps, ns, us, ms, s, min or h"),
    };
    whole(text, value * picos).map(Time::from_picos)
}

/// Writes a time without rounding, so that [`parse_time`] reads it back.
pub fn exact_time(time: Time) -> String {
    let picos = time.picos();
    let units = [(12, "s"), (9, "ms"), (6, "us"), (3, "ns"), (0, "ps")];
    let Some((digits, unit)) = units.into_iter().find(|(digits, _)| picos >= 10u64.pow(*digits)) else {
        return "0".to_owned();
    };
    let (size, width) = (10u64.pow(digits), digits as usize);
    let number = format!("{}.{:0width$}", picos / size, picos % size);
    format!("{}{unit}", number.trim_end_matches('0').trim_end_matches('.'))
}

/// Reads `1Gbps`, `100 Gbit/s`, `12.5GB/s`, `2GiB/s` or `inf`.
pub fn parse_bandwidth(text: &str) -> Result<Bandwidth, UnitError> {
    const UNITS: &str = "such as Gbps (bits) or GB/s (bytes)";
    if ["inf", "infinite", "infinity", "\u{221e}"].contains(&text.trim().to_lowercase().as_str()) {
        return Ok(Bandwidth::INFINITE);
    }
    let (value, unit) = split(text, "100Gbps, 12.5GB/s or inf")?;
    if value == 0.0 {
        return refuse(text, "is a bandwidth at which nothing arrives: for free transfers use `inf`");
    }
    if unit.is_empty() {
        return refuse(text, format!("needs a unit, {UNITS}"));
    }
    let unknown = || refuse(text, format!("has an unknown unit of bandwidth: use one {UNITS}"));
    let lower = unit.to_ascii_lowercase();
    let amount = ["/s", "/sec", "ps"].iter().find_map(|per_second| lower.strip_suffix(per_second));
    let Some((prefix, rest)) = amount.and_then(|amount| amount.split_once('b')) else { return unknown() };
    let Some(factor) = multiplier(prefix) else { return unknown() };
    let (written_prefix, from_b) = unit.split_at(prefix.len());
    // `GBPS` and `gb/s` are what both `Gb` and `GB` become when a whole line changes case.
    let case_is_lost =
        from_b == "BPS" || (from_b.starts_with("b/") && written_prefix.starts_with(['m', 'g', 't']));
    let bits = match rest {
        "it" | "its" => true,
        "yte" | "ytes" => false,
        "" if case_is_lost => return refuse(text, format!("could be bits or bytes: write a unit {UNITS}")),
        "" => from_b.starts_with('b'),
        _ => return unknown(),
    };
    let rate = value * factor / if bits { 8.0 } else { 1.0 };
    if rate < 1e-3 {
        return refuse(text, "is too small");
    }
    Ok(Bandwidth::from_bytes_per_second(rate))
}

/// Reads a number of bytes: `4096`, `8MiB`, `1.5 GB`. A lone prefix (`64k`) is binary, as for `dd`.
pub fn parse_size(text: &str) -> Result<u64, UnitError> {
    let (value, unit) = split(text, "8MiB")?;
    let lower = unit.to_ascii_lowercase();
    if lower.contains("bit") || (unit.ends_with('b') && unit != lower) {
        return refuse(text, "is in bits: give a size in bytes, with a capital B");
    }
    let factor = match ["bytes", "byte", "b"].iter().find_map(|bytes| lower.strip_suffix(bytes)) {
        Some(prefix) => multiplier(prefix),
        None if lower.len() == 1 => multiplier(&format!("{lower}i")),
        None => multiplier(&lower),
    };
    match factor {
        Some(1.0) if value.fract() != 0.0 => refuse(text, "is not a whole number of bytes"),
        Some(factor) => whole(text, value * factor),
        None => refuse(text, "has an unknown unit of size: use B, KiB, MiB, GiB, kB, MB or GB"),
    }
}

/// Writes a size without rounding, so that [`parse_size`] reads it back.
pub fn exact_size(bytes: u64) -> String {
    let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
    let fits = |(shift, _): &(u32, &str)| bytes != 0 && bytes.trailing_zeros() >= *shift;
    let (shift, unit) = units.into_iter().find(fits).unwrap_or((0, "B"));
    format!("{}{unit}", bytes >> shift)
}

/// Writes a size to three or four digits, for people.
pub fn rounded_size(bytes: u64) -> String {
    let units = [(40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units.into_iter().find(|(shift, _)| bytes >> shift != 0) {
        Some((shift, unit)) => format!("{:.1} {unit}", bytes as f64 / (1u64 << shift) as f64),
        None => format!("{bytes} B"),
    }
}

/// Reads a whole number: `1048576`, `1,048,576`, `1_000`, `1e6`, `2^20`, `1M` (10^6) or `1Mi` (2^20).
pub fn parse_count(text: &str) -> Result<u64, UnitError> {
    let figure = text.trim();
    let grouped = figure.split(',').skip(1).all(|group| group.len() == 3);
    if let (true, Ok(count)) = (grouped, figure.replace(',', "").parse()) {
        return Ok(count);
    }
    if let Some((Ok(base), Ok(power))) =
        figure.split_once('^').map(|(base, power)| (base.trim().parse::<u64>(), power.trim().parse()))
    {
        return base.checked_pow(power).map_or_else(|| refuse(text, "is too large"), Ok);
    }
    let (value, unit) = split(text, "1024")?;
    match multiplier(&unit.to_ascii_lowercase()).map(|factor| value * factor) {
        Some(count) if (count - count.round()).abs() < 1e-6 => whole(text, count),
        _ => refuse(text, "is not a whole number such as 1024, 2^20 or 1M"),
    }
}

/// Reads a count from 1 to 2^31 - 1, the most that MPI's `int` can number.
pub fn parse_positive(text: &str) -> Result<u32, UnitError> {
    match parse_count(text)? {
        0 => refuse(text, "must be at least 1"),
        count if count > i32::MAX as u64 => refuse(text, format!("is more than the most, {}", i32::MAX)),
        count => Ok(count as u32),
    }
}

/// Reads the number of a rank, which may be 0.
pub fn parse_rank(text: &str) -> Result<u32, UnitError> {
    if parse_count(text)? == 0 { Ok(0) } else { parse_positive(text) }
}

/// Reads a finite number that is not negative and has no unit.
pub fn parse_factor(text: &str) -> Result<f64, UnitError> {
    match split(text, "0.5")? {
        (value, unit) if unit.is_empty() => Ok(value),
        _ => refuse(text, "should be a plain number such as 0.5"),
    }
}

/// Reads `2.4GHz`, in events a second.
pub fn parse_frequency(text: &str) -> Result<f64, UnitError> {
    let (value, unit) = split(text, "2.4GHz")?;
    match unit.to_ascii_lowercase().strip_suffix("hz").and_then(multiplier) {
        Some(_) if value == 0.0 => refuse(text, "must be more than zero"),
        Some(factor) => Ok(value * factor),
        None => refuse(text, "needs a unit of frequency: Hz, kHz, MHz or GHz"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cause<T: fmt::Debug>(result: Result<T, UnitError>) -> String {
        result.unwrap_err().to_string()
    }

    #[test]
    fn times_read_in_every_spelling() {
        for text in ["50us", " 50 US ", "50\u{b5}s", "50\u{a0}\u{3bc}s", "0.05ms", "5e-5s", "50_000 nsec"] {
            assert_eq!(parse_time(text), Ok(Time::from_nanos(50_000)), "{text}");
        }
        assert_eq!(parse_time("0"), Ok(Time::ZERO));
        for (text, why) in [
            ("50", "needs a unit"),
            ("-1us", "negative"),
            ("1,5us", "comma"),
            ("5 parsecs", "unknown unit"),
            ("inf", "not a figure"),
            ("", "not a figure"),
            ("1e30s", "too large"),
        ] {
            assert!(cause(parse_time(text)).contains(why), "{text}");
        }
    }

    #[test]
    fn bits_and_bytes_are_never_confused() {
        let rate = |text| parse_bandwidth(text).unwrap().bytes_per_second();
        for text in ["8Gbps", "8 gbps", "8Gb/s", "8 GBIT/S", "1GB/s", "1 GBps", "1 gbyte/sec", "1000 MB/S"] {
            assert_eq!(rate(text), 1e9, "{text}");
        }
        assert_eq!(rate("1KiB/s"), 1024.0);
        for text in ["8GBPS", "8gb/s"] {
            assert!(cause(parse_bandwidth(text)).contains("bits or bytes"), "{text}");
        }
        assert!(cause(parse_bandwidth("8GB")).contains("unknown unit"));
        assert!(cause(parse_bandwidth("0")).contains("inf"));
        assert!(cause(parse_size("8Mb")).contains("bits"));
    }

    #[test]
    fn transfers_round_to_a_picosecond() {
        assert_eq!(parse_bandwidth("1Gbps").unwrap().transfer(125_000), Time::from_nanos(1_000_000));
        assert_eq!(parse_bandwidth("3GB/s").unwrap().transfer(2), Time::from_picos(667));
        assert_eq!(parse_bandwidth("INF").unwrap().transfer(1 << 40), Time::ZERO);
    }

    #[test]
    fn sizes_and_counts_take_prefixes() {
        for (text, bytes) in
            [("8MiB", 8 << 20), ("8m", 8 << 20), ("1.5 kB", 1500), ("12", 12), ("1 KIB", 1024)]
        {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
        }
        for text in ["1048576", "1,048,576", "2^20", "1Mi", "1.048576M"] {
            assert_eq!(parse_count(text), Ok(1 << 20), "{text}");
        }
        for text in ["1.5", "1,5", "2^64", "-4", "four"] {
            assert!(parse_count(text).is_err(), "{text}");
        }
        assert!(parse_positive("0").is_err() && parse_positive("2^31").is_err());
    }

    #[test]
    fn what_is_written_reads_back() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let number = random.u64(..1 << 20) << random.u32(..30);
            assert_eq!(parse_time(&exact_time(Time::from_picos(number))), Ok(Time::from_picos(number)));
            assert_eq!(parse_size(&exact_size(number)), Ok(number));
        }
    }
}
