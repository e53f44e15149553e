//! Output files. A file is replaced only once its new content is complete, and until then that content has
//! no name, so a run that is killed leaves nothing behind.

use std::fs::{File, Metadata};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

/// Whether a path is `-`, which stands for standard output.
pub fn is_stdout(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// A file under construction.
pub struct Output {
    pub file: BufWriter<File>,
    /// The file that will be made or replaced; `None` for a stream, which gets the content at once.
    target: Option<PathBuf>,
}

impl Output {
    pub fn create(path: &Path) -> io::Result<Self> {
        if is_stdout(path) {
            return Ok(Self { file: BufWriter::new(stdout()?), target: None });
        }
        let existing = std::fs::metadata(path).ok();
        if let Some(stream) = existing.as_ref().and_then(|metadata| stream(path, metadata)) {
            return Ok(Self { file: BufWriter::new(stream?), target: None });
        }
        if existing.is_some() {
            // Renaming would get round a file's protection.
            File::options().append(true).open(path)?;
        }
        // Through a link, the file that it points to is replaced.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let file = tempfile::tempfile_in(folder(&target))?;
        Ok(Self { file: BufWriter::with_capacity(1 << 16, file), target: Some(target) })
    }

    /// Whether finishing would destroy what a file holds.
    pub fn would_replace(&self) -> bool {
        self.target.as_ref().is_some_and(|target| target.exists())
    }

    /// The bytes that the file's disk has left, where that is known.
    pub fn room(&self) -> Option<f64> {
        #[cfg(target_os = "linux")]
        if self.target.is_some() {
            let disk = rustix::fs::fstatvfs(self.file.get_ref()).ok().filter(|disk| disk.f_blocks > 0)?;
            return Some(disk.f_bavail as f64 * disk.f_frsize as f64);
        }
        None
    }

    /// Hands what was written to the reader of a stream.
    pub fn pass_on(&mut self) -> io::Result<()> {
        if self.target.is_none() { self.file.flush() } else { Ok(()) }
    }

    /// Goes back to the start, which a stream cannot.
    pub fn rewind(&mut self) -> io::Result<()> {
        if self.target.is_none() {
            return Err(io::Error::other("the run ended early, and a stream's header cannot be corrected"));
        }
        self.file.rewind()
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.file.flush()?;
        let Some(target) = self.target else { return Ok(()) };
        let named = tempfile::Builder::new()
            .prefix(".thetasum")
            .make_in(folder(&target), |name| give_name(self.file.get_ref(), name))?;
        if let Ok(old) = std::fs::metadata(&target) {
            std::fs::set_permissions(named.path(), old.permissions())?;
        }
        named.into_temp_path().persist(target).map_err(|failure| failure.error)
    }
}

fn stdout() -> io::Result<File> {
    #[cfg(unix)]
    let own = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
    #[cfg(windows)]
    let own = std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned();
    own.map(File::from)
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Links the nameless file where the system can, and else copies it.
fn give_name(mut file: &File, name: &Path) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        use std::os::fd::AsRawFd;

        use rustix::fs::{AtFlags, CWD, linkat};
        let source = format!("/proc/self/fd/{}", file.as_raw_fd());
        if linkat(CWD, source, CWD, name, AtFlags::SYMLINK_FOLLOW).is_ok() {
            return Ok(());
        }
    }
    let mut copy = File::create_new(name)?;
    file.rewind().and_then(|()| io::copy(&mut file, &mut copy)).map(drop).inspect_err(|_| {
        std::fs::remove_file(name).ok();
    })
}

/// The stream that a path stands for: a device, a pipe, or a file that the shell has opened for this process.
fn stream(path: &Path, metadata: &Metadata) -> Option<io::Result<File>> {
    #[cfg(unix)]
    {
        use std::os::fd::AsFd;
        use std::os::unix::fs::MetadataExt;
        // Sharing the descriptor shares its position, so that `>` and `>>` both keep their meaning.
        let standard = [io::stdout().as_fd().try_clone_to_owned(), io::stderr().as_fd().try_clone_to_owned()];
        let is_same = |file: &File| {
            file.metadata().is_ok_and(|own| (own.dev(), own.ino()) == (metadata.dev(), metadata.ino()))
        };
        if let Some(file) = standard.into_iter().flatten().map(File::from).find(is_same) {
            return Some(Ok(file));
        }
    }
    let is_descriptor = path.starts_with("/dev/fd") || path.starts_with("/proc");
    (is_descriptor || !metadata.is_file()).then(|| File::options().append(true).open(path))
}
