//! What questions have prepared for a lattice or a Riemann matrix. It saves time and never changes a result.

use std::any::Any;
use std::sync::{Arc, Mutex};

use crate::call::control::lock;
use crate::call::error::Result;

/// Enough for a few widths of each kind of preparation.
const MOST_KEPT: usize = 12;

type Shared = Arc<dyn Any + Send + Sync>;

/// Values by their type and a key, the latest last. A value must not hold its owner, which would never be freed.
#[derive(Default)]
pub struct Memo(Mutex<Vec<Shared>>);

impl Memo {
    /// The lock is not held while `build` runs, which another thread's call must be able to stop waiting for.
    pub fn get<K: PartialEq + Send + Sync + 'static, T: Send + Sync + 'static>(
        &self,
        key: K,
        build: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let find = |entry: &Shared| {
            entry.downcast_ref::<(K, Arc<T>)>().filter(|known| known.0 == key).map(|known| known.1.clone())
        };
        let mut entries = lock(&self.0);
        if let Some((place, known)) =
            entries.iter().enumerate().rev().find_map(|(place, entry)| Some((place, find(entry)?)))
        {
            entries[place..].rotate_left(1);
            return Ok(known);
        }
        drop(entries);
        let built = Arc::new(build()?);
        let mut entries = lock(&self.0);
        if entries.len() == MOST_KEPT {
            entries.remove(0);
        }
        entries.push(Arc::new((key, built.clone())));
        Ok(built)
    }
}
