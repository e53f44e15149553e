//! Reads a pipe on a thread of its own, so that waiting for it can be broken off.

use std::io::{self, Cursor, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

/// A pause is reported whenever the waits add up to this. Nobody notices so short a delay.
const PAUSE: Duration = Duration::from_millis(50);
/// What a pipe of Linux holds.
const CHUNK_BYTES: usize = 1 << 16;
/// The thread reads ahead by about one piece of rows.
const MOST_CHUNKS: usize = 16;

#[derive(Debug)]
struct Pause;

impl std::fmt::Display for Pause {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the input has paused")
    }
}

impl std::error::Error for Pause {}

/// Says that nothing has come for now. Decompression resumes after an error of this kind.
pub fn pause() -> io::Error {
    io::Error::new(io::ErrorKind::WouldBlock, Pause)
}

pub fn is_pause(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<Pause>())
}

/// A reader that fails with [`pause`] where another would block.
pub struct Pipe {
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
    waited: Duration,
}

impl Pipe {
    /// The thread ends with the input, or at its first read that returns after the pipe is dropped.
    pub fn new(mut reader: impl Read + Send + 'static) -> io::Result<Self> {
        let (sender, chunks) = sync_channel(MOST_CHUNKS);
        std::thread::Builder::new().spawn(move || {
            let mut buffer = vec![0; CHUNK_BYTES];
            loop {
                let chunk = match reader.read(&mut buffer) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    other => other.map(|length| buffer[..length].to_vec()),
                };
                let has_more = chunk.as_ref().is_ok_and(|chunk| !chunk.is_empty());
                if sender.send(chunk).is_err() || !has_more {
                    return;
                }
            }
        })?;
        Ok(Self { chunks, current: Cursor::new(vec![]), waited: Duration::ZERO })
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64 {
            let started = Instant::now();
            let received = self.chunks.recv_timeout(PAUSE.saturating_sub(self.waited));
            self.waited += started.elapsed();
            match received {
                Ok(chunk) => self.current = Cursor::new(chunk?),
                Err(RecvTimeoutError::Disconnected) => {}
                Err(RecvTimeoutError::Timeout) => {
                    self.waited = Duration::ZERO;
                    return Err(pause());
                }
            }
        }
        self.current.read(buffer)
    }
}
