//! A user's choice of ranks.

use std::ops::RangeInclusive;
use std::str::FromStr;

/// World ranks, written as `3`, `0,4-7`, `100-`, `0-1000:10` (every tenth), `all` or `none`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RankList(Vec<(RangeInclusive<u32>, u32)>);

impl RankList {
    pub fn contains(&self, rank: u32) -> bool {
        self.0
            .iter()
            .any(|(range, step)| range.contains(&rank) && (rank - range.start()).is_multiple_of(*step))
    }
}

fn parse_item(item: &str) -> Option<(RangeInclusive<u32>, u32)> {
    let number = |text: &str| u32::try_from(throng_base::units::parse_count(text).ok()?).ok();
    let (range, step) = item.split_once(':').unwrap_or((item, "1"));
    let range = match range.trim().split_once('-') {
        Some((first, "")) => number(first)?..=u32::MAX,
        Some((first, last)) => number(first)?..=number(last)?,
        None if range.trim() == "all" => 0..=u32::MAX,
        None => number(range)?..=number(range)?,
    };
    Some((range, number(step)?)).filter(|(range, step)| !range.is_empty() && *step > 0)
}

impl FromStr for RankList {
    type Err = String;

    fn from_str(text: &str) -> Result<RankList, String> {
        if text.trim() == "none" {
            return Ok(RankList::default());
        }
        let refuse =
            |item| format!("'{item}' is not a rank or a range: write 3, 0,4-7, 0-99:10, all or none");
        text.split(',')
            .map(|item| parse_item(item).ok_or_else(|| refuse(item)))
            .collect::<Result<_, _>>()
            .map(RankList)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_choose_what_they_say() {
        let chosen = |text: &str| {
            let list: RankList = text.parse().unwrap();
            (0..10).filter(|&rank| list.contains(rank)).collect::<Vec<_>>()
        };
        assert_eq!(chosen("0, 4-6"), [0, 4, 5, 6]);
        assert_eq!(chosen("1-8:3,9-"), [1, 4, 7, 9]);
        assert_eq!(chosen("all:5"), [0, 5]);
        assert_eq!(chosen("none"), []);
        for text in ["", "-1", "3-1", "1,,2", "0-4:0", "one", "4294967296"] {
            assert!(text.parse::<RankList>().is_err(), "{text}");
        }
    }
}
