//! Delimited text as spreadsheets and other tools save it: any common separator, titles above the header,
//! comments, empty rows, and decimal commas.

use anyhow::{Result, anyhow, bail};
use csv::StringRecord;
use throng_base::text::excerpt;

const SEPARATORS: [u8; 5] = *b",;\t| ";
const MOST_LINES_ABOVE_HEADER: usize = 100;

pub struct Sheet<'a> {
    /// In lower case, with each run of other signs than letters and digits made one underscore.
    pub headings: Vec<String>,
    pub header_line: u64,
    separator: u8,
    /// Semicolons between fields and commas between digits.
    has_decimal_commas: bool,
    body: &'a str,
}

pub struct Row<'a> {
    pub line: u64,
    sheet: &'a Sheet<'a>,
    fields: Vec<&'a str>,
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes())
}

fn fields(record: &StringRecord, separator: u8) -> Vec<&str> {
    // A quote after a space is not the CSV reader's to remove.
    let fields = record.iter().map(|field| field.trim().trim_matches('"').trim());
    fields.filter(|field| separator != b' ' || !field.is_empty()).collect()
}

/// However a tool writes an empty field.
pub(super) fn is_blank(field: &str) -> bool {
    ["", "-", "na", "n/a", "#n/a", "nan", "null", "none"]
        .iter()
        .any(|blank| field.eq_ignore_ascii_case(blank))
}

pub(super) fn heading(field: &str) -> String {
    let lower = field.to_lowercase().replace(['\u{b5}', '\u{3bc}'], "u");
    Vec::from_iter(lower.split(|sign: char| !sign.is_alphanumeric()).filter(|word| !word.is_empty()))
        .join("_")
}

impl<'a> Sheet<'a> {
    /// The header is the line, and the separator the one, that gives the most of the `known` headings.
    pub fn find(text: &'a str, known: impl Fn(&str) -> bool) -> Option<Sheet<'a>> {
        let (mut best, mut most, mut body) = (None, 1, text);
        for (line, header_line) in text.split_inclusive('\n').take(MOST_LINES_ABOVE_HEADER).zip(1..) {
            body = &body[line.len()..];
            for separator in SEPARATORS {
                let mut reader = reader(line.trim_start_matches('#'), separator);
                let Some(Ok(record)) = reader.records().next() else { continue };
                let headings: Vec<_> = fields(&record, separator).into_iter().map(heading).collect();
                let recognised = headings.iter().filter(|heading| known(heading)).count();
                if recognised > most {
                    let is_decimal = |signs: &[u8]| matches!(signs, [b'0'..=b'9', b',', b'0'..=b'9']);
                    let has_decimal_commas = separator == b';' && body.as_bytes().windows(3).any(is_decimal);
                    best = Some(Sheet { headings, header_line, separator, has_decimal_commas, body });
                    most = recognised;
                }
            }
        }
        best
    }

    /// Visits each row of data. An error gains the row's line.
    pub fn each_row(&self, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<()> {
        let (mut reader, mut record) = (reader(self.body, self.separator), StringRecord::new());
        while reader.read_record(&mut record)? {
            // The reader's position is where it began to look, which is before any empty lines.
            let (line, byte) = record.position().map_or((0, 0), |at| (at.line(), at.byte() as usize));
            let line = self.header_line
                + line
                + self.body[byte..].bytes().take_while(|&byte| byte == b'\n').count() as u64;
            let row = Row { line, sheet: self, fields: fields(&record, self.separator) };
            let is_empty = row.fields.iter().all(|field| field.is_empty());
            let repeats_header =
                || row.fields.iter().zip(&self.headings).all(|(field, name)| heading(field) == *name);
            let is_comment = row.fields[0].starts_with('#') && !is_blank(row.fields[0]);
            if is_empty || is_comment || repeats_header() {
                continue;
            }
            row.check_shape()
                .and_then(|()| visit(&row))
                .map_err(|error| anyhow!("line {}: {error}", row.line))?;
        }
        Ok(())
    }
}

impl Row<'_> {
    fn check_shape(&self) -> Result<()> {
        if ["total", "totals", "subtotal", "grand total"]
            .iter()
            .any(|word| self.fields[0].eq_ignore_ascii_case(word))
        {
            bail!(
                "`{}` looks like a row of totals: delete it, or give that type another name",
                self.fields[0]
            );
        }
        let expected = self.sheet.headings.len();
        if self.fields.iter().skip(expected).any(|field| !field.is_empty()) {
            let separator = char::from(self.sheet.separator);
            bail!(
                "it has more fields than the header's {expected}: quote any value that contains {separator:?}"
            );
        }
        Ok(())
    }

    /// `None` for an empty field, however the tool writes one.
    pub fn text(&self, column: usize) -> Option<&str> {
        self.fields.get(column).copied().filter(|field| !is_blank(field))
    }

    pub fn complaint(&self, column: usize, what: &str) -> anyhow::Error {
        match self.fields.get(column).filter(|field| !field.is_empty()) {
            Some(field) => anyhow!("`{}` in column `{}` {what}", excerpt(field), self.sheet.headings[column]),
            None => anyhow!("column `{}` is empty", self.sheet.headings[column]),
        }
    }

    pub fn number(&self, column: usize) -> Result<Option<f64>> {
        let Some(field) = self.text(column) else { return Ok(None) };
        let plain = field.parse().ok().filter(|_| !self.sheet.has_decimal_commas);
        let value = plain.or_else(|| localised(field, self.sheet.has_decimal_commas));
        let advice = "is not a number, or could be two: use a decimal point and no separator of thousands";
        value.filter(|value| value.is_finite()).map(Some).ok_or_else(|| self.complaint(column, advice))
    }
}

/// Reads `1 250,5`, `1.250,5` or `1,250.5`. It does not guess whether `1,250` is more than a thousand.
pub(super) fn localised(field: &str, has_decimal_commas: bool) -> Option<f64> {
    let text = field.replace([' ', '\u{a0}', '\u{202f}', '\'', '’'], "").replace('−', "-");
    let Some(last) = text.rfind(['.', ',']) else { return text.parse().ok() };
    let (whole, mark, rest) = (&text[..last], char::from(text.as_bytes()[last]), &text[last + 1..]);
    let mut groups = whole.trim_start_matches('-').split(['.', ',']);
    let leads_thousands =
        groups.next().is_some_and(|lead| (1..=3).contains(&lead.len()) && !lead.starts_with('0'));
    let is_group = |digits: &str| digits.len() == 3 && digits.bytes().all(|digit| digit.is_ascii_digit());
    let is_grouped = whole.contains(['.', ',']);
    if is_grouped && !(leads_thousands && groups.all(is_group)) {
        return None;
    }
    let digits = whole.replace(['.', ','], "");
    let is_usual_mark = (mark == ',') == has_decimal_commas;
    if whole.contains(mark) {
        (digits + rest).parse().ok().filter(|_| is_group(rest))
    } else if is_grouped || is_usual_mark || !(leads_thousands && is_group(rest)) {
        format!("{digits}.{rest}").parse().ok()
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::localised;

    #[test]
    fn a_number_is_read_only_if_it_has_one_meaning() {
        for text in ["1,250.5", "1.250,5", "1\u{a0}250,5", "1'250.5", "1250,5", "1,2505E+03"] {
            assert_eq!([localised(text, false), localised(text, true)], [Some(1250.5); 2], "{text}");
        }
        assert_eq!(localised("1,250,000", false), Some(1.25e6));
        assert_eq!([localised("1,250", true), localised("0,250", false)], [Some(1.25), Some(0.25)]);
        assert_eq!(
            [localised("1,250", false), localised("1.250", true), localised("1.2.3", false)],
            [None; 3]
        );
    }
}
