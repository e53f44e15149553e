//! The rows of a long table or array, a piece at a time.

use std::borrow::Cow;
use std::io::Read;

use super::binary::npy;
use super::feed::Feed;
use super::request::Request;
use super::{format, source, text};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::matrix::Matrix;

/// A piece has enough rows to keep all threads busy, and fits in their cache.
pub(super) const PIECE_BYTES: usize = 1 << 20;
/// Steady pieces are cut short only after this many pauses with nothing between them: half a second.
const STEADY_PAUSES: usize = 10;

type Reader<'a> = Box<dyn Read + Send + 'a>;

/// Vectors of one length: the rows of a matrix, or of a file that may be too long to hold.
pub struct Rows<'a> {
    supply: Supply<'a>,
    notes: Vec<String>,
    /// What messages call the input.
    place: Option<String>,
    is_steady: bool,
}

enum Supply<'a> {
    Held(Cow<'a, Matrix>),
    Streamed(Box<Stream<'a>>),
    Spent,
}

struct Stream<'a> {
    feed: Feed<Reader<'a>>,
    layout: Layout,
    piece_bytes: usize,
}

enum Layout {
    Table(text::Stream),
    Array(npy::Stream),
}

impl<'a> From<&'a Matrix> for Rows<'a> {
    fn from(matrix: &'a Matrix) -> Self {
        Self::new(Supply::Held(Cow::Borrowed(matrix)), Vec::new())
    }
}

impl From<Matrix> for Rows<'static> {
    fn from(matrix: Matrix) -> Self {
        Self::new(Supply::Held(Cow::Owned(matrix)), Vec::new())
    }
}

impl<'a> Rows<'a> {
    /// Reads vectors of this length in any format of [`Matrix::from_bytes`]. A long table or `.npy` file is read
    /// piece by piece while it is used. For a pipe that may stall, use [`Source::rows`](crate::Source::rows).
    ///
    /// # Errors
    /// As for [`Matrix::from_reader`]. An error further on in a long file is reported by the call that uses it.
    pub fn read(reader: impl Read + Send + 'a, length: usize) -> Result<Self> {
        Self::start(Box::new(reader), length, Request::default(), PIECE_BYTES)
    }

    /// Remarks on how the text was read, where it could have meant something else.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    fn new(supply: Supply<'a>, notes: Vec<String>) -> Self {
        Self { supply, notes, place: None, is_steady: false }
    }

    /// Streams the input if its start shows how, and else reads it whole.
    pub(super) fn start(
        reader: Reader<'a>,
        length: usize,
        request: Request<'_>,
        piece_bytes: usize,
    ) -> Result<Self> {
        let mut feed = Feed::new(reader)?;
        let mut seen = 0;
        while request.name.is_none() && seen < piece_bytes {
            feed.fill(piece_bytes)?;
            if feed.has_ended {
                break;
            } else if feed.bytes.len() > seen
                && let Some((layout, notes)) = Layout::of(&feed.bytes, length, request)
            {
                return Ok(Self::new(
                    Supply::Streamed(Box::new(Stream { feed, layout, piece_bytes })),
                    notes,
                ));
            }
            seen = feed.bytes.len();
        }
        let matrix = format::parse(&format::read_rest(feed, 0)?, request)?.into_dense()?;
        let is_turned =
            (matrix.columns() == 1 && matrix.rows() == length) || (length == 1 && matrix.rows() == 1);
        let notes = matrix.notes().to_vec();
        Ok(Self::new(Supply::Held(Cow::Owned(if is_turned { matrix.transposed() } else { matrix })), notes))
    }

    pub(super) fn named(self, place: Option<String>) -> Self {
        Self { place, ..self }
    }

    /// For work whose random numbers depend on where pieces end, which a slow pipe should then not change.
    pub(crate) fn steady(self, is_steady: bool) -> Self {
        Self { is_steady, ..self }
    }

    /// Whether it is known that no piece follows. This never waits.
    pub(crate) fn is_spent(&self) -> bool {
        matches!(self.supply, Supply::Spent)
    }

    /// The next rows. If the call is stopped while it waits for them, that is the error.
    pub(crate) fn next_piece(&mut self, control: &Control) -> Result<Option<Cow<'a, Matrix>>> {
        match std::mem::replace(&mut self.supply, Supply::Spent) {
            Supply::Spent => Ok(None),
            Supply::Held(matrix) => Ok(Some(matrix)),
            Supply::Streamed(mut stream) => {
                let piece = stream.next_piece(self.is_steady, control).map_err(source::at(&self.place))?;
                if !stream.feed.has_ended {
                    self.supply = Supply::Streamed(stream);
                }
                Ok(piece.map(Cow::Owned))
            }
        }
    }
}

impl std::fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Rows").finish_non_exhaustive()
    }
}

impl Layout {
    /// With the notes on its start.
    fn of(start: &[u8], length: usize, request: Request<'_>) -> Option<(Self, Vec<String>)> {
        if format::is_binary(start) {
            return npy::Stream::new(start, length).map(|stream| (Self::Array(stream), Vec::new()));
        }
        text::Stream::new(start, length, request.decimals).map(|(stream, notes)| (Self::Table(stream), notes))
    }
}

impl Stream<'_> {
    fn next_piece(&mut self, is_steady: bool, control: &Control) -> Result<Option<Matrix>> {
        let Self { feed, layout, piece_bytes } = self;
        let mut wanted = *piece_bytes;
        let mut idle_pauses = 0;
        loop {
            let held = feed.bytes.len();
            let has_paused = !feed.fill(wanted)?;
            idle_pauses = if feed.bytes.len() > held { 0 } else { idle_pauses + 1 };
            if !(has_paused && is_steady && idle_pauses < STEADY_PAUSES) {
                let (piece, used) = match layout {
                    Layout::Table(table) => table.read(&feed.bytes, feed.has_ended)?,
                    Layout::Array(array) => array.read(&feed.bytes, feed.has_ended)?,
                };
                feed.bytes.drain(..used);
                if piece.rows() > 0 && has_paused && is_steady {
                    control.note("the input stalled, so this seed may give other draws for the same rows");
                }
                if piece.rows() > 0 || feed.has_ended {
                    return Ok(Some(piece).filter(|piece| piece.rows() > 0));
                } else if !has_paused {
                    // One row may be longer than a piece.
                    wanted = wanted.max(2 * feed.bytes.len());
                }
            }
            control.check()?;
        }
    }
}
