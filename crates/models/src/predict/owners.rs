//! Reads a partition file: a CPU's number for each piece of the model, as a partitioner or a spreadsheet saves it.
//!
//! A piece is known only by its position, so a row that might be one is never passed over.

use throng_base::text::excerpt;

use super::sheet::{heading, is_blank, localised};

const SEPARATORS: [char; 4] = ['\t', ';', '|', ','];
const HEADINGS: [&str; 7] = ["cpu", "owner", "partition", "part", "rank", "processor", "pe"];
/// What a spreadsheet writes in a cell that has no value.
const ERRORS: [&str; 10] =
    ["#N/A", "#NV", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NULL!", "#NUM!", "#SPILL!", "#ERROR!"];

fn unquoted(field: &str) -> &str {
    field.trim().trim_matches(['"', '\'']).trim()
}

/// `#` starts a comment, unless it starts a spreadsheet's error.
fn without_comment(line: &str) -> &str {
    let Some((data, comment)) = line.split_once('#') else { return line };
    let cell = unquoted(line[data.len()..].split(SEPARATORS).next().unwrap_or_default());
    let is_error = ERRORS.iter().any(|error| cell.eq_ignore_ascii_case(error))
        || (cell.ends_with(['!', '?']) && !comment.contains(|it: char| it.is_lowercase() || it == ' '));
    if is_error { line } else { data }
}

fn number(field: &str) -> Option<u32> {
    let value = field.parse().ok().or_else(|| localised(field, false))?;
    (value.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(&value)).then_some(value as u32)
}

/// A title or a header starts with a word, and has no field that is a figure.
fn is_words(fields: &[&str]) -> bool {
    let is_a_word =
        |field: &&str| !is_blank(field) && field.starts_with(char::is_alphabetic) && field.len() > 1;
    fields.iter().find(|field| !field.is_empty()).is_some_and(is_a_word)
        && fields.iter().all(|field| field.parse::<f64>().is_err() && number(field).is_none())
}

/// An error continues a sentence that starts with the file's name.
pub(super) fn read(text: &str) -> Result<Vec<u32>, String> {
    let (mut owners, mut column, mut header) = (Vec::new(), None, None);
    // An empty cell, or words that end in a figure, may be a spoilt first row, unless a header follows them.
    let (mut is_headed, mut doubt) = (false, None);
    for (line, line_number) in text.lines().zip(1..) {
        let complaint =
            |field: &str, what: &str| format!(", line {line_number}: `{}` {what}", excerpt(field));
        let line = without_comment(line).trim_end();
        let is_one_quotation = line.starts_with('"') && line.ends_with('"') && line.matches('"').count() == 2;
        let separator =
            SEPARATORS.into_iter().find(|&it| line.contains(it) && !is_one_quotation).unwrap_or('\n');
        let fields: Vec<&str> = line.split(separator).map(unquoted).collect();
        let filled: Vec<&str> = fields.iter().copied().filter(|field| !field.is_empty()).collect();
        if (filled.is_empty() && line.trim() != "\"\"") || header == Some(line) {
            continue;
        }
        if owners.is_empty() && !is_headed && filled.is_empty() {
            doubt = Some(complaint(line, "is not a CPU's number"));
            continue;
        }
        if owners.is_empty() && !is_headed && is_words(&fields) {
            let named = |name: &&str| fields.iter().position(|field| heading(field) == *name);
            let found = HEADINGS.iter().find_map(named);
            (is_headed, column, header) = (found.is_some(), found.filter(|_| filled.len() > 1), Some(line));
            let advice = "is not a CPU's number: start a title with #";
            doubt = line
                .ends_with(|it: char| it.is_ascii_digit())
                .then(|| complaint(line, advice))
                .filter(|_| !is_headed);
            continue;
        }
        doubt.take().map_or(Ok(()), Err)?;
        let field = match (column, &filled[..]) {
            (Some(column), _) => fields.get(column).copied().unwrap_or_default(),
            (None, []) => line,
            (None, [only]) => only,
            (None, _) => {
                return Err(complaint(line, "has several columns: keep one, or head the CPUs' column `cpu`"));
            }
        };
        owners.push(number(field).ok_or_else(|| complaint(field, "is not a CPU's number"))?);
    }
    if owners.is_empty() { Err(" names no CPU".to_owned()) } else { Ok(owners) }
}

#[cfg(test)]
mod tests {
    use super::read;

    #[test]
    fn every_spelling_reads_the_same() {
        for text in [
            "0\n2\n1",
            "# made by hand!\n0 # first\n\n2\n1\n#end",
            "My partition 2\n\"\"\ncpu\n\"0\"\n\"2\"\n\"1\"",
            "cpu,\n0.0,\n,\n2.00,\n1e0,",
            ",piece,CPU\n0,7,0\n1,8,2\n,piece,CPU\n2,9,1",
            "piece;cpu\n1;0,0\n2;2,0\n3;1,0",
        ] {
            assert_eq!(read(text), Ok(vec![0, 2, 1]), "{text}");
        }
    }

    #[test]
    fn a_row_without_a_cpu_is_never_dropped() {
        for bad in [
            "#N/A", "\"#N/A\"", "#n/a,", "#WERT!", "NA", "-", "1.5", "-1", "1x", "O", "0,1", "inf",
            "about 2", "\"\"",
        ] {
            assert!(read(&format!("{bad}\n1")).unwrap_err().starts_with(", line 1:"), "{bad}");
            assert!(read(&format!("cpu\n1\n{bad}\n1")).unwrap_err().starts_with(", line 3:"), "{bad}");
        }
        assert!(read("piece,cpu\n1,0\n2,\n").unwrap_err().starts_with(", line 3:"));
        assert!(read("0\ntotal").is_err() && read("cpu").is_err());
    }
}
