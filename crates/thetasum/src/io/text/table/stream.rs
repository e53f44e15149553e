//! Reads a table piece by piece, with the grammar of a whole one.
//!
//! Each piece is read as a table, below those earlier lines that settle the layout: the titles, the header, the
//! first rows, and the rows that show what a comma means. A piece that would change the reading of these is refused.

use encoding_rs::UTF_8;

use super::cells::Place;
use super::{Excerpt, Reading, is_table, lines_in_one};
use crate::call::error::{Error, Result};
use crate::io::request::{Decimals, Shape};
use crate::io::text::brackets::start_of_matrix;
use crate::io::text::decode::{decode_as, encoding, whole_lines};
use crate::io::text::directives::octave;
use crate::io::text::with_own_layout;
use crate::numeric::matrix::Matrix;

/// So much of the top is read again with each piece. It has the rows whose alignment counts, and costs little.
const RECALLED_BYTES: usize = if cfg!(test) { 256 } else { 16 << 10 };

pub struct Stream {
    decimals: Decimals,
    /// The lines that are read again, with their places, and how many of them are rows.
    recalled: String,
    places: Vec<Place>,
    recalled_rows: usize,
    next: Place,
    /// With its line's number.
    first_row: (usize, Matrix),
}

impl Stream {
    /// `None` unless these bytes plainly start a table with this many columns. Comes with the notes on them.
    pub fn new(start: &[u8], columns: usize, decimals: Decimals) -> Option<(Self, Vec<String>)> {
        let is_ascii_based = encoding(start).is_ok_and(|encoding| encoding == UTF_8);
        let text = decode_as(&start[..whole_lines(start)], UTF_8).ok().filter(|_| is_ascii_based)?;
        let is_plain_table = !octave::has_header(&text)
            && with_own_layout(&text, Shape::Any, decimals).is_none()
            && is_table(&text)
            && lines_in_one(&text, Shape::Any).is_none();
        let next = Place { number: 1, rank: 0 };
        let excerpt = Excerpt { text: &text, recalled: &[], next, shape: Shape::Any, decimals };
        let Reading { matrix, first_row, is_doubtful, .. } =
            is_plain_table.then(|| excerpt.read().ok())??;
        // The rows may stand in a bracket that a title has opened.
        let opens_bracket = text.lines().take(first_row.number).any(|line| start_of_matrix(line).is_some());
        if matrix.columns() != columns || columns == 0 || is_doubtful || opens_bracket {
            return None;
        }
        let first_row = (first_row.number, matrix.subrows(0, 1));
        let stream =
            Self { decimals, recalled: String::new(), places: Vec::new(), recalled_rows: 0, next, first_row };
        Some((stream, matrix.typed_in(&text).notes().to_vec()))
    }

    /// The rows in the whole lines of the next bytes, and how many of the bytes that uses. The first call gets at
    /// least the bytes that [`new`](Self::new) saw.
    pub fn read(&mut self, bytes: &[u8], is_end: bool) -> Result<(Matrix, usize)> {
        let used = if is_end { bytes.len() } else { whole_lines(bytes) };
        if used == 0 {
            return Ok((Matrix::default(), 0));
        }
        let own = decode_as(&bytes[..used], UTF_8)?;
        let text = [&self.recalled, &*own].concat();
        let places = std::mem::take(&mut self.places);
        let excerpt = Excerpt {
            text: &text,
            recalled: &places,
            next: self.next,
            shape: Shape::Any,
            decimals: self.decimals,
        };
        let reading = excerpt.read()?;
        if (reading.first_row.number, reading.matrix.subrows(0, 1)) != self.first_row {
            return Err(Error::format(format!(
                "lines {} to {}: these rows change what is a header or an index in those before them",
                self.next.number, reading.last_line.number
            )));
        }
        let known = self.recalled_rows;
        let mut rows = reading.matrix.subrows(known, reading.matrix.rows().saturating_sub(known));
        rows.from_text = true;
        self.recall(&excerpt, &reading);
        let line_ends = own.bytes().filter(|&byte| byte == b'\n').count();
        let rank = self.next.rank.max(reading.last_line.rank + 1);
        self.next = Place { number: self.next.number + line_ends, rank };
        Ok((rows, used))
    }

    /// Chooses the lines that are read again with the next piece.
    fn recall(&mut self, excerpt: &Excerpt<'_>, reading: &Reading) {
        let Reading { first_row, last_row, last_line, witnesses, .. } = reading;
        // A footer is one only if no row follows it.
        let footer = Some(last_line.number).filter(|&number| number > last_row.number);
        let singled_out: Vec<usize> = witnesses.iter().copied().chain(footer).collect();
        self.recalled.clear();
        self.recalled_rows = 0;
        for (line, place) in excerpt.lines() {
            let is_unbroken = place.rank == self.places.len();
            let is_at_top =
                is_unbroken && (place.rank <= first_row.rank + 1 || self.recalled.len() < RECALLED_BYTES);
            if is_at_top || singled_out.contains(&place.number) {
                self.recalled.extend([line, "\n"]);
                self.places.push(place);
                self.recalled_rows += usize::from((first_row.rank..=last_row.rank).contains(&place.rank));
            } else if singled_out.iter().all(|&number| number < place.number) {
                break;
            }
        }
    }
}
