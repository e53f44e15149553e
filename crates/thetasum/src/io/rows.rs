//! The rows of a long table, a megabyte at a time.

use std::borrow::Cow;
use std::io::Read;

use super::text::{Shape, io_error, npy};
use crate::call::error::{Error, Result};
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;

const PIECE_BYTES: u64 = 1 << 20;

type Pieces<'a> = Box<dyn Iterator<Item = Result<Cow<'a, Matrix>>> + Send + 'a>;

/// Vectors of one length: the rows of a matrix, or of a file that may be too long to hold.
pub struct Rows<'a> {
    pub(crate) pieces: Pieces<'a>,
    notes: Vec<String>,
}

impl<'a> From<&'a Matrix> for Rows<'a> {
    fn from(matrix: &'a Matrix) -> Self {
        Self { pieces: Box::new(std::iter::once(Ok(Cow::Borrowed(matrix)))), notes: Vec::new() }
    }
}

impl From<Matrix> for Rows<'static> {
    fn from(matrix: Matrix) -> Self {
        Self { pieces: Box::new(std::iter::once(Ok(Cow::Owned(matrix)))), notes: Vec::new() }
    }
}

impl<'a> Rows<'a> {
    /// Reads vectors of this length in any format of [`Matrix::from_bytes`]. A long `.npy` file, or a long table
    /// of plain numbers with or without a header, is read piece by piece while it is used.
    ///
    /// # Errors
    /// As for [`Matrix::from_reader`]. An error further on in a long file is reported by the call that uses it.
    pub fn read(mut reader: impl Read + Send + 'a, length: usize) -> Result<Self> {
        let mut start = Vec::new();
        let is_long = refill(&mut reader, &mut start)?;
        let stream = |pieces: Box<dyn Iterator<Item = Result<Matrix>> + Send + 'a>| {
            Ok(Self { pieces: Box::new(pieces.map(|piece| piece.map(Cow::Owned))), notes: Vec::new() })
        };
        if let Some((header, row_bytes, rows)) = npy::layout(&start, length).filter(|_| is_long) {
            let data = start.split_off(header);
            return stream(Box::new(npy_pieces(
                start,
                std::io::Cursor::new(data).chain(reader),
                row_bytes,
                rows,
                length,
            )));
        }
        if let Some(header) = is_long.then(|| plain_start(&start, length)).flatten() {
            let lines = start[..header].iter().filter(|&&byte| byte == b'\n').count();
            return stream(Box::new(Table { reader, rest: start.split_off(header), length, lines }));
        }
        let matrix = Matrix::from_reader(start.chain(reader), Shape::Any)?;
        let is_one =
            (matrix.columns() == 1 && matrix.rows() == length) || (length == 1 && matrix.rows() == 1);
        let notes = matrix.notes().to_vec();
        Ok(Self {
            notes,
            ..stream(Box::new(std::iter::once(Ok(if is_one { matrix.transposed() } else { matrix }))))?
        })
    }

    /// Remarks on how the text was read, where it could have meant something else.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }
}

impl std::fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Rows").finish_non_exhaustive()
    }
}

/// Appends a piece, and says whether more may follow.
fn refill(reader: &mut impl Read, bytes: &mut Vec<u8>) -> Result<bool> {
    Ok(reader.take(PIECE_BYTES).read_to_end(bytes).map_err(io_error)? as u64 == PIECE_BYTES)
}

fn npy_pieces(
    header: Vec<u8>,
    mut data: impl Read,
    row_bytes: usize,
    rows: u64,
    length: usize,
) -> impl Iterator<Item = Result<Matrix>> {
    let most = PIECE_BYTES.div_ceil(row_bytes as u64);
    (0..rows).step_by(most as usize).map(move |first| {
        let count = most.min(rows - first);
        let mut bytes = Vec::new();
        // One byte more at the end shows data that the shape does not account for.
        let wanted = count * row_bytes as u64 + u64::from(first + count == rows);
        data.by_ref().take(wanted).read_to_end(&mut bytes).map_err(io_error)?;
        npy::parse_rows(&header, &bytes, count as usize, length)
    })
}

/// How many numbers a line holds, if it holds nothing else.
fn plain_cells(line: &[u8]) -> Option<usize> {
    let cells = line.split(|byte| b" \t\r\n,".contains(byte)).filter(|cell| !cell.is_empty());
    cells.map(|cell| fast_float2::parse::<f64, _>(cell).ok().map(|_| 1)).sum()
}

fn whole_lines(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1)]
}

/// Where the rows start, if all lines from there on are plain and the reader takes those before for a header.
fn plain_start(start: &[u8], length: usize) -> Option<usize> {
    let text = whole_lines(start);
    let lines = text.split_inclusive(|&byte| byte == b'\n');
    let header: usize = lines.take_while(|line| plain_cells(line) != Some(length)).map(<[u8]>::len).sum();
    let whole = Matrix::from_bytes(text, Shape::Any).ok().filter(|matrix| matrix.notes().is_empty())?;
    (plain_rows(&text[header..], length, 0).ok()? == whole).then_some(header)
}

/// Lines of `length` plain numbers each, after `before` other lines.
fn plain_rows(text: &[u8], length: usize, before: usize) -> Result<Matrix> {
    let mut entries = Vec::new();
    for (line, number) in text.split(|&byte| byte == b'\n').zip(before + 1..) {
        if !plain_cells(line).is_some_and(|cells| cells == length || cells == 0) {
            return Err(Error::format(format!(
                "line {number} does not hold {length} plain numbers, as the lines before it do"
            )));
        }
        for cell in
            String::from_utf8_lossy(line).split([' ', '\t', '\r', ',']).filter(|cell| !cell.is_empty())
        {
            entries.push(cell.parse::<Number>().map_err(|error| error.at(format!("line {number}")))?);
        }
    }
    let mut matrix = Matrix::new(entries.len() / length, length, entries)?;
    matrix.from_text = true;
    Ok(matrix)
}

struct Table<R> {
    reader: R,
    rest: Vec<u8>,
    length: usize,
    /// The number of lines that have been read.
    lines: usize,
}

impl<R: Read> Table<R> {
    fn piece(&mut self) -> Result<Option<Matrix>> {
        let has_more = refill(&mut self.reader, &mut self.rest)?;
        // A line that is longer than a piece is not plain, and is refused as it stands.
        let end =
            Some(whole_lines(&self.rest).len()).filter(|&end| has_more && end > 0).unwrap_or(self.rest.len());
        let text: Vec<u8> = self.rest.drain(..end).collect();
        let before = self.lines;
        self.lines += text.iter().filter(|&&byte| byte == b'\n').count();
        (!text.is_empty()).then(|| plain_rows(&text, self.length, before)).transpose()
    }
}

impl<R: Read> Iterator for Table<R> {
    type Item = Result<Matrix>;

    fn next(&mut self) -> Option<Self::Item> {
        self.piece().transpose()
    }
}
