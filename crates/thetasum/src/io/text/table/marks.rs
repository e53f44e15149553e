//! Tells decimal commas from those that separate thousands or cells.

use super::cells::Line;
use crate::call::error::Result;

/// Refuses commas inside cells that could be something other than decimal marks. Returns the numbers of
/// the lines on which that verdict rests.
pub fn check_decimal_marks(
    rows: &[Line<'_>],
    delimiter: Option<char>,
    columns: usize,
    is_one_line: bool,
) -> Result<Vec<usize>> {
    // The digits around each `mark` that stands inside a cell.
    let marked = |line: &Line<'_>, mark: char| -> Vec<(usize, usize, bool)> {
        let numbers = &line.text
            [line.label.and_then(|label| Some(line.text.find(label)? + label.len())).unwrap_or(0)..];
        // The quote that closes a label opens no cell.
        let numbers = numbers.strip_prefix('"').filter(|_| line.label.is_some()).unwrap_or(numbers);
        let numbers = numbers.split(['#', '%']).next().unwrap_or_default();
        let cells = numbers
            .split('"')
            .enumerate()
            .filter(|(index, _)| mark == '.' || delimiter != Some(',') || index % 2 == 1);
        let digits = |bytes: &mut dyn Iterator<Item = u8>| bytes.take_while(u8::is_ascii_digit).count();
        let around = |(_, cell): (usize, &str)| {
            let at = |(at, _): (usize, &str)| {
                let before = digits(&mut cell[..at].bytes().rev());
                (before, digits(&mut cell[at + 1..].bytes()), cell[at - before..].starts_with('0'))
            };
            cell.match_indices(mark).map(at).filter(|&(_, after, _)| after > 0).collect::<Vec<_>>()
        };
        cells.flat_map(around).collect()
    };
    let first_with = |mark: char| {
        // Where commas separate cells, only one in quotes can be a mark.
        let sign = if mark == ',' && delimiter == Some(',') { '"' } else { mark };
        rows.iter().find(|line| line.text.contains(sign) && !marked(line, mark).is_empty())
    };
    let with_point = first_with('.');
    let Some(line) = first_with(',') else {
        return Ok(with_point.iter().map(|line| line.number).collect());
    };
    let may_group = |&(before, after, has_zero): &(usize, usize, bool)| {
        (1..=3).contains(&before) && after == 3 && !has_zero
    };
    let plainly_decimal = rows.iter().find(|line| !marked(line, ',').iter().all(may_group));
    if let Some(other) = with_point {
        Err(other.error("numbers have both points and commas, so one of them may separate thousands; use only one decimal mark"))
    } else if delimiter != Some(';') && plainly_decimal.is_none() {
        Err(line.error(
            "a comma here may be a decimal mark or a thousands separator; write decimals with a point",
        ))
    } else if delimiter.is_none() && columns == 1 {
        Err(line.error("a comma here may be a decimal mark or a separator, and other rows have none; check the rows, or use a point"))
    } else if is_one_line && delimiter == Some(';') && marked(line, ',').len() == columns {
        Err(line.error("commas here may be decimal marks or separators; put brackets around a matrix, or use decimal points"))
    } else {
        Ok([line].into_iter().chain(plainly_decimal).map(|line| line.number).collect())
    }
}
