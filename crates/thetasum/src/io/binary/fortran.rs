//! Shows a `.npy` file in Fortran order as one in C order, so that its rows can be streamed.

use std::io::{self, Cursor, Read, Seek, SeekFrom};

use super::npy::{Header, MAGIC, split};
use crate::io::request::START_BYTES;

/// Each block of rows costs a seek for every column, so blocks are larger than pieces.
const BLOCK_BYTES: usize = if cfg!(test) { 64 } else { 4 << 20 };

/// A file of this size as it is, unless it is a whole array in Fortran order with this many columns.
pub fn by_rows<'a>(
    mut file: impl Read + Seek + Send + 'a,
    size: u64,
    columns: usize,
) -> io::Result<Box<dyn Read + Send + 'a>> {
    let mut start = Vec::new();
    file.by_ref().take(START_BYTES as u64).read_to_end(&mut start)?;
    let is_turned = |header: &Header| {
        let data =
            header.shape.iter().try_fold(header.entry_bytes(), |size, &length| size.checked_mul(length));
        header.is_fortran
            && matches!(header.shape[..], [rows, own] if own == columns && rows.min(own) > 0)
            && data.map(|data| data as u64) == size.checked_sub(header.length as u64)
    };
    let Some((header, (text, _))) = Header::parse(&start).ok().filter(is_turned).zip(split(&start)) else {
        return Ok(Box::new(Cursor::new(start).chain(file)));
    };
    let text = text.replace("True", "False");
    let block = [MAGIC, &[2, 0], &(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
    Ok(Box::new(Turned { file, header, rows_done: 0, block: Cursor::new(block) }))
}

struct Turned<F> {
    file: F,
    header: Header,
    rows_done: usize,
    block: Cursor<Vec<u8>>,
}

impl<F: Read + Seek> Turned<F> {
    fn next_block(&mut self) -> io::Result<Vec<u8>> {
        let (rows, columns, size) = (self.header.shape[0], self.header.shape[1], self.header.entry_bytes());
        let count = BLOCK_BYTES.div_ceil(columns * size).min(rows - self.rows_done);
        let mut block = vec![0; count * columns * size];
        let mut entries = vec![0; count * size];
        for column in 0..columns {
            let offset = (column * rows + self.rows_done) * size;
            self.file.seek(SeekFrom::Start((self.header.length + offset) as u64))?;
            self.file.read_exact(&mut entries)?;
            for (row, entry) in block.chunks_exact_mut(columns * size).zip(entries.chunks_exact(size)) {
                row[column * size..][..size].copy_from_slice(entry);
            }
        }
        self.rows_done += count;
        Ok(block)
    }
}

impl<F: Read + Seek> Read for Turned<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_used_up = self.block.position() == self.block.get_ref().len() as u64;
        if is_used_up && self.rows_done < self.header.shape[0] {
            self.block = Cursor::new(self.next_block()?);
        }
        self.block.read(buffer)
    }
}
