//! Zip archives: NumPy's `.npz`, the sparse matrices that SciPy saves in it, and zipped tables.

use std::io::Cursor;

use zip::ZipArchive;
use zip::result::ZipError;

use super::npy::{self, Array};
use super::numbers::{for_compressed, misplaced};
use crate::call::error::{Error, Result};
use crate::io::feed::Feed;
use crate::io::format::{parse_single, read_rest};
use crate::io::request::START_BYTES;
use crate::io::request::{Request, Stored, quoted};
use crate::numeric::matrix::Placed;

/// The members that mark a workbook of Excel or of LibreOffice.
const WORKBOOK_MEMBERS: [&str; 2] = ["[Content_Types].xml", "mimetype"];

pub fn is_archive(start: &[u8]) -> bool {
    start.starts_with(b"PK\x03\x04") || start.starts_with(b"PK\x05\x06")
}

fn broken(error: ZipError) -> Error {
    let cause = error.to_string().replace(char::is_control, " ");
    Error::format(format!("the zip archive is broken, cut off or of a kind that is not read: {cause}"))
}

struct Archive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    /// Without `.npy`.
    names: Vec<String>,
    /// The index in `zip` for each name.
    members: Vec<usize>,
}

pub fn parse(bytes: &[u8], request: Request<'_>) -> Result<Stored> {
    let mut archive = Archive::open(bytes)?;
    if WORKBOOK_MEMBERS.iter().any(|name| archive.has(name)) {
        return Err(Error::format("the input is a workbook (.xlsx or .ods); save the sheet as CSV"));
    } else if request.name.is_none() && ["format", "shape", "data"].iter().all(|name| archive.has(name)) {
        return archive.sparse(request);
    }
    let name = archive.names[request.choose(&archive.names)?].clone();
    parse_single(&archive.unpack(&name)?, Request { name: None, ..request })
}

impl<'a> Archive<'a> {
    fn open(bytes: &'a [u8]) -> Result<Self> {
        let zip = ZipArchive::new(Cursor::new(bytes)).map_err(broken)?;
        if zip.has_duplicate_names() {
            return Err(Error::format("the zip archive has several members of one name"));
        }
        let (mut names, mut members) = (Vec::new(), Vec::new());
        for (member, name) in zip.file_names().enumerate() {
            let name = name.map_err(broken)?;
            if !name.ends_with('/') && !name.starts_with("__MACOSX/") {
                names.push(name.strip_suffix(".npy").unwrap_or(&name).to_owned());
                members.push(member);
            }
        }
        Ok(Self { zip, names, members })
    }

    fn has(&self, name: &str) -> bool {
        self.names.iter().any(|own| own == name)
    }

    fn feed(&mut self, name: &str) -> Result<(Feed<impl std::io::Read>, u64)> {
        let index = Request { name: Some(name), ..Request::default() }.choose(&self.names)?;
        let member = self.zip.by_index(self.members[index]).map_err(broken)?;
        let size = member.size();
        Ok((Feed::of_member(member), size))
    }

    fn unpack(&mut self, name: &str) -> Result<Vec<u8>> {
        self.feed(name).and_then(|(feed, size)| read_rest(feed, size))
    }

    /// The letters of a short string, in whichever encoding NumPy has stored it.
    fn word(&mut self, name: &str) -> Result<String> {
        let (mut feed, _) = self.feed(name)?;
        feed.wait_for(START_BYTES)?;
        let data = npy::split(&feed.bytes).unwrap_or_default().1;
        Ok(data.iter().filter(|&&byte| byte != 0).map(|&byte| char::from(byte)).collect())
    }

    fn sparse(&mut self, request: Request<'_>) -> Result<Stored> {
        let layout = self.word("format")?;
        let (shape, data) = (self.unpack("shape")?, self.unpack("data")?);
        let (shape, data) = (Array::parse(&shape)?.numbers, Array::parse(&data)?);
        let size = match shape.len() {
            1 => (1, shape.below(0, usize::MAX)?),
            2 => (shape.below(0, usize::MAX)?, shape.below(1, usize::MAX)?),
            axes => {
                return Err(Error::format(format!(
                    "the sparse array has {axes} dimensions, but a matrix has two"
                )));
            }
        };
        request.assemble(size, data.header.is_complex, |placed| {
            let mut sparse = Sparse { size, data: &data, placed };
            match (layout.as_str(), &data.header.shape[..]) {
                ("csr" | "csc", &[count]) => sparse.compressed(self, layout == "csc", [count, 1, 1]),
                ("bsr", &[count, height, width]) if height.min(width) > 0 => {
                    sparse.compressed(self, false, [count, height, width])
                }
                ("coo", &[count]) => sparse.coordinates(self, count),
                ("dia", &[count, length]) => sparse.diagonals(self, count, length),
                _ => Err(Error::format(format!(
                    "the sparse format {} is not known, or its entries do not fit it",
                    quoted(&layout)
                ))),
            }
        })
    }
}

/// One of SciPy's matrices, while its entries are placed.
struct Sparse<'a> {
    size: (usize, usize),
    data: &'a Array<'a>,
    placed: &'a mut Placed,
}

impl Sparse<'_> {
    fn place(&mut self, row: usize, column: usize, coordinates: &[usize]) -> Result<()> {
        let (real, imaginary) = self.data.entry(self.data.index(coordinates));
        if real.is_zero() && imaginary.is_zero() {
            Ok(())
        } else {
            self.placed.push(row, column, real, imaginary)
        }
    }

    /// `count` blocks in compressed rows or columns.
    fn compressed(
        &mut self,
        archive: &mut Archive<'_>,
        by_columns: bool,
        [count, height, width]: [usize; 3],
    ) -> Result<()> {
        let (starts, places) = (archive.unpack("indptr")?, archive.unpack("indices")?);
        let (starts, places) = (Array::parse(&starts)?.numbers, Array::parse(&places)?.numbers);
        let (rows, columns) = (self.size.0 / height, self.size.1 / width);
        let (runs, length) = if by_columns { (columns, rows) } else { (rows, columns) };
        for_compressed((starts, runs), (places, length), count, |run, place, index| {
            let (row, column) = if by_columns { (place, run) } else { (run, place) };
            let mut block = (0..height).flat_map(|i| (0..width).map(move |j| (i, j)));
            block.try_for_each(|(i, j)| self.place(row * height + i, column * width + j, &[index, i, j]))
        })
    }

    fn coordinates(&mut self, archive: &mut Archive<'_>, count: usize) -> Result<()> {
        let (height, width) = self.size;
        if archive.has("coords") {
            let all = archive.unpack("coords")?;
            let all = Array::parse(&all)?;
            let axes = match all.header.shape[..] {
                [axes, own] if own == count && (axes == 2 || (axes, height) == (1, 1)) => axes,
                _ => return Err(misplaced()),
            };
            return (0..count).try_for_each(|k| {
                let along = |axis: usize, end: usize| all.numbers.below(all.index(&[axis, k]), end);
                self.place(if axes == 2 { along(0, height)? } else { 0 }, along(axes - 1, width)?, &[k])
            });
        }
        let (rows, columns) = (archive.unpack("row")?, archive.unpack("col")?);
        let (rows, columns) = (Array::parse(&rows)?.numbers, Array::parse(&columns)?.numbers);
        if rows.len() != count || columns.len() != count {
            return Err(misplaced());
        }
        (0..count).try_for_each(|k| self.place(rows.below(k, height)?, columns.below(k, width)?, &[k]))
    }

    /// Each diagonal has a slot for every column, and those outside the matrix mean nothing.
    fn diagonals(&mut self, archive: &mut Archive<'_>, count: usize, length: usize) -> Result<()> {
        let offsets = archive.unpack("offsets")?;
        let offsets = Array::parse(&offsets)?.numbers;
        if offsets.len() != count {
            return Err(misplaced());
        }
        for diagonal in 0..count {
            let offset = i128::from(offsets.whole(diagonal).ok_or_else(misplaced)?);
            for column in 0..length.min(self.size.1) {
                if let Some(row) =
                    usize::try_from(column as i128 - offset).ok().filter(|&row| row < self.size.0)
                {
                    self.place(row, column, &[diagonal, column])?;
                }
            }
        }
        Ok(())
    }
}
