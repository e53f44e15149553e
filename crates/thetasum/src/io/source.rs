//! Where an input comes from: a file, one array in a file, or a pipe.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::binary::fortran;
use super::feed::{Feed, unreadable};
use super::format;
use super::pipe::Pipe;
use super::request::{Decimals, Request, Shape, Stored};
use super::rows::{PIECE_BYTES, Rows};
use crate::call::error::{Error, Result};
use crate::numeric::matrix::Matrix;

/// An input that has been opened, and can be read as a matrix or as a stream of rows.
///
/// ```
/// use thetasum::{Shape, Source};
/// let third = Source::from_reader(&b"0.33333333333333333333"[..]).exactly().matrix(Shape::Any)?;
/// assert!(third.exceeds_doubles());
/// # Ok::<(), thetasum::Error>(())
/// ```
pub struct Source {
    origin: Origin,
    /// What messages call it.
    place: Option<String>,
    /// Which of several arrays is meant.
    name: Option<String>,
    decimals: Decimals,
}

enum Origin {
    /// With its size.
    File(File, u64),
    /// Anything that may block for long.
    Pipe(Box<dyn Read + Send>),
}

impl Source {
    /// Opens a file. `FILE:NAME` picks one of the arrays in `FILE`, unless a file has that whole name.
    ///
    /// # Errors
    /// If it cannot be opened. This message and all later ones name the file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let (file, name) = locate(path).unwrap_or((path, None));
        let opened = File::open(file).and_then(|file| Ok((file.metadata()?, file)));
        let (metadata, file) = opened.map_err(|error| unreadable(error).at(path.display()))?;
        Ok(Self {
            origin: if metadata.is_file() {
                Origin::File(file, metadata.len())
            } else {
                Origin::Pipe(Box::new(file))
            },
            place: Some(path.display().to_string()),
            name: name.map(str::to_owned),
            decimals: Decimals::Printed,
        })
    }

    /// The file that [`open`](Self::open) would read, if there is one.
    pub fn file_of(path: &Path) -> Option<&Path> {
        locate(path).map(|(file, _)| file)
    }

    /// Takes a reader such as standard input.
    pub fn from_reader(reader: impl Read + Send + 'static) -> Self {
        Self { origin: Origin::Pipe(Box::new(reader)), place: None, name: None, decimals: Decimals::Printed }
    }

    /// Keeps every decimal exact, as [`Matrix::from_reader_exactly`] does.
    #[must_use]
    pub fn exactly(self) -> Self {
        Self { decimals: Decimals::Exact, ..self }
    }

    /// Reads it whole, as [`Matrix::from_bytes`] does.
    ///
    /// # Errors
    /// As there, and if reading fails.
    pub fn matrix(self, shape: Shape) -> Result<Matrix> {
        self.read(shape.into())?.into_dense()
    }

    /// Reads vectors of this length, as [`Rows::read`] does. This waits for the first of them. From then on the
    /// rows of a pipe are used as they come, and a call that waits for more still heeds its time limit and its
    /// progress hook. The reader stays on a thread of its own until its last read returns.
    ///
    /// # Errors
    /// As there.
    pub fn rows(self, length: usize) -> Result<Rows<'static>> {
        let request = Request { decimals: self.decimals, name: self.name.as_deref(), ..Request::default() };
        let reader = match self.origin {
            Origin::File(file, size) => fortran::by_rows(file, size, length),
            Origin::Pipe(reader) => Pipe::new(reader).map(|pipe| Box::new(pipe) as _),
        };
        let rows =
            reader.map_err(unreadable).and_then(|reader| Rows::start(reader, length, request, PIECE_BYTES));
        Ok(rows.map_err(at(&self.place))?.named(self.place))
    }

    /// The request's name and decimals are replaced by this source's own.
    pub(crate) fn read(self, request: Request<'_>) -> Result<Stored> {
        let request = Request { decimals: self.decimals, name: self.name.as_deref(), ..request };
        let (reader, size): (Box<dyn Read + Send>, _) = match self.origin {
            Origin::File(file, size) => (Box::new(file), size),
            Origin::Pipe(reader) => (reader, 0),
        };
        let bytes = Feed::new(reader).and_then(|feed| format::read_rest(feed, size));
        bytes.and_then(|bytes| format::parse(&bytes, request)).map_err(at(&self.place))
    }
}

impl std::fmt::Debug for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Source").field("place", &self.place).finish_non_exhaustive()
    }
}

impl Matrix {
    /// Reads a file, as [`from_bytes`](Self::from_bytes) does. `FILE:NAME` picks one of several arrays.
    ///
    /// # Errors
    /// As there, and if the file cannot be read. The message names the file.
    pub fn read(path: impl AsRef<Path>, shape: Shape) -> Result<Self> {
        Source::open(path)?.matrix(shape)
    }
}

pub(super) fn at(place: &Option<String>) -> impl Fn(Error) -> Error {
    move |error| place.iter().fold(error, Error::at)
}

/// The file, and the name after it. The longest file name that exists wins.
fn locate(path: &Path) -> Option<(&Path, Option<&str>)> {
    /// No system has longer paths, and a literal full of colons should not cost a look for each.
    const MOST_PATH_BYTES: usize = 1 << 15;
    if path.exists() {
        return Some((path, None));
    }
    let text = path.to_str().filter(|text| text.len() <= MOST_PATH_BYTES)?;
    let mut splits = text.rmatch_indices(':').map(|(at, _)| (Path::new(&text[..at]), Some(&text[at + 1..])));
    splits.find(|(file, _)| file.metadata().is_ok_and(|metadata| !metadata.is_dir()))
}
