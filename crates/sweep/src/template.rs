//! Placeholders in a swept command: `{n}`, `{size}`, `{1000*n}`.

use std::collections::BTreeSet;

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::arithmetic::{self, Error};
use crate::document::Settings;

/// The names that a placeholder may use at one point. It remembers which were used.
pub struct Scope<'a> {
    pub ranks: u32,
    pub repeat: u32,
    pub settings: &'a Settings,
    pub used: &'a mut BTreeSet<String>,
}

pub const BUILT_IN: [&str; 2] = ["n", "repeat"];

impl Scope<'_> {
    /// Replaces each `{...}`. Doubled braces stand for themselves.
    pub fn fill(&mut self, word: &str) -> Result<String> {
        let (mut filled, mut rest) = (String::new(), word);
        while let Some(at) = rest.find(['{', '}']) {
            filled += &rest[..at];
            let (brace, after) = rest[at..].split_at(1);
            rest = match (after.strip_prefix(brace), after.split_once('}')) {
                (Some(after), _) => {
                    filled += brace;
                    after
                }
                (None, Some((inside, after))) if brace == "{" => {
                    filled += &self.evaluate(inside.trim()).with_context(|| format!("in `{word}`"))?;
                    after
                }
                _ => bail!("`{word}` has an unmatched `{brace}`; write `{brace}{brace}` for a brace itself"),
            };
        }
        Ok(filled + rest)
    }

    fn text(&mut self, name: &str) -> Option<String> {
        self.used.insert(name.to_owned());
        match name {
            "n" => Some(self.ranks.to_string()),
            "repeat" => Some(self.repeat.to_string()),
            _ => self.settings.get(name).cloned(),
        }
    }

    fn evaluate(&mut self, expression: &str) -> Result<String> {
        if let Some(text) = self.text(expression) {
            return Ok(text);
        }
        let mut variable = |name: &str| self.text(name)?.parse().ok();
        let value = arithmetic::evaluate(expression, &mut variable).map_err(|error| match error {
            Error::Undefined(name) => {
                anyhow!("`{name}` is not n, repeat, a function, or a name that --vary gives numbers to")
            }
            Error::Malformed => anyhow!("`{expression}` is not arithmetic such as 1000*n"),
        })?;
        ensure!(value.is_finite(), "`{expression}` has no value when n is {}", self.ranks);
        // Programs that read an integer would stop at the point of 26.999999999999996.
        let whole = value.round();
        Ok(if (value - whole).abs() <= whole.abs() * 1e-14 { whole + 0.0 } else { value }.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(word: &str) -> Result<String> {
        let settings = Settings::from([("side".into(), "10".into()), ("cpu-scale".into(), "0.50".into())]);
        Scope { ranks: 27, repeat: 2, settings: &settings, used: &mut BTreeSet::new() }.fill(word)
    }

    #[test]
    fn placeholders_take_names_and_arithmetic() {
        for (word, filled) in [
            ("out-{n}-{repeat}.txt", "out-27-2.txt"),
            ("{cpu-scale}", "0.50"),
            ("{side * cbrt(n)}", "30"),
            ("{n^(1/3)}", "3"),
            ("{1e12*n}", "27000000000000"),
            ("{n/2} {floor(n/2)}", "13.5 13"),
            ("{{n}} é", "{n} é"),
        ] {
            assert_eq!(fill(word).unwrap(), filled);
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (word, cause) in [
            ("{m}", "`m` is not"),
            ("{n", "unmatched"),
            ("n}", "unmatched"),
            ("{n*}", "arithmetic"),
            ("{1/(n-27)}", "no value"),
            ("{}", "arithmetic"),
        ] {
            assert!(format!("{:#}", fill(word).unwrap_err()).contains(cause), "{word}");
        }
    }
}
